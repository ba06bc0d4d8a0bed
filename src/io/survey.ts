import type { BytePath } from "../protocol/paths";
import { type Credentials, submit } from "./addon";

export interface Surveyed {
  errno: number;
  sizeBytes: number;
  executable: boolean;
  /** First page and pages of each resident run. Empty for a small file, and when unknown or over the limit. */
  resident: number[];
}

/** Sizes files up with a user's rights, and lists the resident pages of those over `smallBytes`. */
export function survey(
  paths: readonly BytePath[],
  credentials: Credentials,
  { smallBytes, maxPages }: { smallBytes: number; maxPages: number },
): Promise<Surveyed[]> {
  const rows = paths.map(() => smallBytes);
  return new Promise((resolve) => {
    submit({ operation: "survey", credentials, paths, rows, argument: maxPages }, (numbers) => {
      let at = 0;
      resolve(
        paths.map(() => {
          const [errno, sizeBytes, executable, count] = numbers.subarray(at, at + 4);
          at += 4 + count;
          return { errno, sizeBytes, executable: executable !== 0, resident: [...numbers.subarray(at - count, at)] };
        }),
      );
    });
  });
}
