import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { PROJECT } from "./shell";

const CHECKOUT = resolve(process.env.BENCH_PREFETCHD ?? PROJECT);

/** The command under test: the file that the checkout's package.json names as `bin`. */
export const PREFETCHD: string = resolve(
  CHECKOUT,
  JSON.parse(readFileSync(resolve(CHECKOUT, "package.json"), "utf8")).bin.prefetchd,
);
