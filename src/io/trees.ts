import type { BytePath } from "../protocol/paths";
import { type Credentials, submit } from "./addon";

/** As in native/list.cc. */
export enum EntryKind {
  File,
  Folder,
  Other,
}

export interface Listed {
  errno: number;
  identity: number;
  fileSystem: number;
  entries: { name: string; kind: EntryKind; inode: number }[];
}

export function list(
  paths: readonly BytePath[],
  credentials: Credentials,
  follow: boolean,
  done: (found: Listed[]) => void,
): void {
  submit({ operation: "list", credentials, paths, rows: [], argument: Number(follow) }, (numbers, text) => {
    const names = text.split("\0");
    let [at, named] = [0, 0];
    const next = (): Listed => {
      const listed: Listed = {
        errno: numbers[at],
        identity: numbers[at + 1],
        fileSystem: numbers[at + 2],
        entries: [],
      };
      const end = at + 4 + 2 * numbers[at + 3];
      for (at += 4; at < end; at += 2)
        listed.entries.push({ name: names[named++], kind: numbers[at], inode: numbers[at + 1] });
      return listed;
    };
    done(paths.map(next));
  });
}

const ACTIONS = ["look", "warm", "evict"] as const;
const WANTS_RUNS = 4;

export type Action = (typeof ACTIONS)[number];

export interface VisitRequest {
  path: BytePath;
  offset: number;
  length: number;
  /** A longer range is only measured. */
  maxAtOnce: number;
}

export interface Visited {
  errno: number;
  identity: number;
  sizeBytes: number;
  from: number;
  to: number;
  acted: boolean;
  /** Afterwards; -1 if the kernel will not say. */
  residentBytes: number;
  /** Offset and length of each resident run. */
  runs: Float64Array;
}

export function visit(
  requests: readonly VisitRequest[],
  credentials: Credentials,
  { action, maxSizeBytes, wantsRuns }: { action: Action; maxSizeBytes: number; wantsRuns: boolean },
  done: (found: Visited[]) => void,
): void {
  const rows: number[] = [];
  for (const { offset, length, maxAtOnce } of requests) rows.push(offset, length, maxSizeBytes, maxAtOnce);
  const argument = ACTIONS.indexOf(action) + (wantsRuns ? WANTS_RUNS : 0);
  submit({ operation: "visit", credentials, paths: requests.map(({ path }) => path), rows, argument }, (numbers) => {
    let end = 0;
    const next = (): Visited => {
      const at = end;
      end += 8 + numbers[at + 7];
      return {
        errno: numbers[at],
        identity: numbers[at + 1],
        sizeBytes: numbers[at + 2],
        from: numbers[at + 3],
        to: numbers[at + 4],
        acted: numbers[at + 5] !== 0,
        residentBytes: numbers[at + 6],
        runs: numbers.subarray(at + 8, end),
      };
    };
    done(requests.map(next));
  });
}
