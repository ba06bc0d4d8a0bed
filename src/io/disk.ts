import { readlink } from "node:fs";
import { basename } from "node:path";
import type { Device } from "../cache/device";
import type { BytePath } from "../protocol/paths";
import { type Credentials, type OnReply, submit } from "./addon";

/** One plug of the block layer covers a task, so its neighbours on the disk merge. */
const BLOCK_DEVICE_TASK_ROWS = 64;
/** A network or FUSE file system may do each read in the caller, so depth must come from threads. */
const OTHER_TASK_ROWS = 4;

interface Rows {
  paths: BytePath[];
  rows: number[];
}

/** One device's outgoing batches: a batch of drops and one of fetches for each user. */
export class Disk {
  name: string;
  private readonly taskRows: number;
  private readonly drops = new Map<Credentials, Rows>();
  private readonly fetches = new Map<Credentials, Rows>();
  private dropping = 0;

  constructor(
    readonly device: Device,
    deviceNumber: number,
    private readonly onFetched: OnReply,
  ) {
    const major = (deviceNumber >>> 8) & 0xfff;
    const minor = (deviceNumber & 0xff) | ((deviceNumber >>> 20) << 8);
    this.name = `${major}:${minor}`;
    this.taskRows = major === 0 ? OTHER_TASK_ROWS : BLOCK_DEVICE_TASK_ROWS;
    readlink(`/sys/dev/block/${this.name}`, (error, target) => {
      if (error === null) this.name = basename(target);
    });
  }

  drop(credentials: Credentials, path: BytePath, row: number[]): void {
    append(this.drops, credentials, path, row);
  }

  fetch(credentials: Credentials, path: BytePath, row: number[]): void {
    append(this.fetches, credentials, path, row);
  }

  /** Fetches wait for drops, so that memory is freed before it is reused and no drop undoes a later fetch. */
  submit(): void {
    for (const [credentials, batch] of this.drops) {
      this.dropping++;
      submit({ operation: "drop", credentials, ...batch, argument: 0 }, () => {
        this.dropping--;
        this.submit();
      });
    }
    this.drops.clear();
    if (this.dropping > 0) return;
    for (const [credentials, batch] of this.fetches) {
      submit({ operation: "fetch", credentials, ...batch, argument: this.taskRows }, this.onFetched);
    }
    this.fetches.clear();
  }
}

function append(batches: Map<Credentials, Rows>, credentials: Credentials, path: BytePath, row: number[]): void {
  const batch = batches.get(credentials);
  if (batch === undefined) {
    batches.set(credentials, { paths: [path], rows: row });
    return;
  }
  batch.paths.push(path);
  batch.rows.push(...row);
}
