import { type Credentials, PAGE_BYTES } from "../kernel/addon";
import { type Inspected, inspect } from "../kernel/inspect";
import { mountPointOf } from "../kernel/mounts";
import type { Read } from "../protocol/requests";
import type { Held } from "./locker";
import { PINS_PER_TASK } from "./tuning";

/** A range that one user wants locked in memory. It belongs to the path, so it moves to a file that replaces this one. */
export interface Pin extends Read {
  readonly key: string;
  readonly credentials: Credentials;
  /** What it is charged: whole pages. */
  bytes: number;
  revision: number | undefined;
  held: Held | undefined;
  problem: string | null;
  isBusy: boolean;
}

export function newPin(read: Read, credentials: Credentials): Pin {
  const { uid, rootId, compartment } = credentials;
  const key = [uid, rootId, compartment, read.offset, read.length, read.path].join(" ");
  return { ...read, key, credentials, bytes: 0, revision: undefined, held: undefined, problem: null, isBusy: false };
}

/** Groups pins into tasks for the pool. A task has one set of credentials and one mount. */
export function inTasks(pins: Pin[]): Pin[][] {
  const tasks: Pin[][] = [];
  for (const pin of pins) {
    const last = tasks.at(-1);
    const fits = last !== undefined && last.length < PINS_PER_TASK && last[0].credentials === pin.credentials;
    if (fits && mountPointOf(last[0].path) === mountPointOf(pin.path)) last.push(pin);
    else tasks.push([pin]);
  }
  return tasks;
}

export function look(task: Pin[]): Promise<[Pin, Inspected][]> {
  return new Promise((done) =>
    inspect(task, task[0].credentials, false, (files) => done(files.map((file, at) => [task[at], file]))),
  );
}

export function startOf({ offset }: Pin): number {
  return offset - (offset % PAGE_BYTES);
}

export function chargeFor(pin: Pin, { sizeBytes }: Inspected): number {
  const end = Math.min(sizeBytes, pin.offset + pin.length);
  return end <= pin.offset ? 0 : Math.ceil((end - startOf(pin)) / PAGE_BYTES) * PAGE_BYTES;
}

export function takeLock(pin: Pin): Held[] {
  const { held } = pin;
  pin.held = undefined;
  return held === undefined ? [] : [held];
}

export function sumOf(pins: Pin[]): { files: number; pinnedBytes: number } {
  return { files: pins.length, pinnedBytes: pins.reduce((sum, { bytes }) => sum + bytes, 0) };
}
