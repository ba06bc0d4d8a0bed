import type { HintQueue } from "../hints/hint-queue";
import type { Read } from "../protocol/requests";
import { Priorities } from "../reads/priorities";
import { type Payload, Reads } from "../reads/reads";
import type { Usage } from "./quotas";

/** One connection's stream in the cache: its hints, and the reads and priorities that go with them. */
export class ClientStream {
  readonly priorities: Priorities;
  private reads: Reads | undefined;

  constructor(
    readonly hints: HintQueue,
    private readonly usage: Usage,
  ) {
    this.priorities = new Priorities(hints.context, hints.accesses, usage);
    hints.onClose = () => this.priorities.close();
  }

  read(read: Read): Promise<Payload> {
    this.reads ??= new Reads(this.hints, this.usage);
    this.hints.readServer = this.reads;
    return this.reads.add(read);
  }
}
