import { readlink } from "node:fs";
import { basename } from "node:path";
import type { Device } from "../../cache/device";
import type { BytePath } from "../../protocol/paths";
import { type Batch, type Credentials, type OnReply, submit } from "../addon";
import type { KnownFile } from "./file-table";

/** One plug of the block layer covers a task, so its neighbours on the disk merge. */
const BLOCK_DEVICE_TASK_ROWS = 64;
/** A network or FUSE file system may do each read in the caller, so depth must come from threads. */
const OTHER_TASK_ROWS = 4;

/** After this many batches in a row whose pages vanished, none is fetched for a while. */
const VANISHING = { batches: 4, restMs: 300_000 };

export type FetchOperation = "fetch" | "fill";

interface Rows {
  paths: BytePath[];
  rows: number[];
}

interface Queue {
  operation: FetchOperation;
  urgent: boolean;
  batches: Map<Credentials, Rows>;
}

/** One device's outgoing batches, each of one kind and one user. */
export class Disk {
  name: string;
  /** `major:minor` */
  readonly number: string;
  private readonly taskRows: number;
  private readonly drops = new Map<Credentials, Rows>();
  /** Demand before prefetch. */
  private readonly queues: Queue[] = [true, false].flatMap((urgent) =>
    (["fill", "fetch"] as const).map((operation) => ({ operation, urgent, batches: new Map() })),
  );
  private dropping = 0;
  private vanishings = 0;
  private restsUntilMs = 0;

  constructor(
    readonly device: Device,
    deviceNumber: number,
    private readonly onFetched: OnReply,
  ) {
    const major = (deviceNumber >>> 8) & 0xfff;
    const minor = (deviceNumber & 0xff) | ((deviceNumber >>> 20) << 8);
    this.name = this.number = `${major}:${minor}`;
    this.taskRows = major === 0 ? OTHER_TASK_ROWS : BLOCK_DEVICE_TASK_ROWS;
    readlink(`/sys/dev/block/${this.name}`, (error, target) => {
      if (error === null) this.name = basename(target);
    });
  }

  /** False for a file system on which a prefetched page is gone before anyone can read it. */
  get keepsPages(): boolean {
    return this.restsUntilMs === 0 || performance.now() > this.restsUntilMs;
  }

  checked(werePagesKept: boolean): void {
    this.vanishings = werePagesKept ? 0 : this.vanishings + 1;
    if (this.vanishings >= VANISHING.batches) this.restsUntilMs = performance.now() + VANISHING.restMs;
  }

  drop(file: KnownFile, row: number[]): void {
    append(this.drops, file, row);
  }

  fetch(operation: FetchOperation, urgent: boolean, file: KnownFile, row: number[]): void {
    append(this.queues[(urgent ? 0 : 2) + (operation === "fill" ? 0 : 1)].batches, file, row);
  }

  /** Fetches wait for earlier drops, so that memory is freed before it is reused and no drop undoes a later fetch. */
  submit(): void {
    if (this.dropping > 0) return;
    const fetches: Batch[] = [];
    for (const { operation, urgent, batches } of this.queues) {
      if (batches.size === 0) continue;
      for (const [credentials, batch] of batches) {
        fetches.push({ operation, credentials, ...batch, argument: this.taskRows, urgent });
      }
      batches.clear();
    }
    const fetchAll = (): void => {
      for (const batch of fetches) submit(batch, this.onFetched);
    };
    if (this.drops.size === 0) {
      fetchAll();
      return;
    }
    for (const [credentials, batch] of this.drops) {
      this.dropping++;
      submit({ operation: "drop", credentials, ...batch, argument: 0, urgent: true }, () => {
        if (--this.dropping > 0) return;
        fetchAll();
        this.submit();
      });
    }
    this.drops.clear();
  }
}

function append(batches: Map<Credentials, Rows>, { credentials, path }: KnownFile, row: number[]): void {
  const batch = batches.get(credentials);
  if (batch === undefined) {
    batches.set(credentials, { paths: [path], rows: row });
    return;
  }
  batch.paths.push(path);
  batch.rows.push(...row);
}
