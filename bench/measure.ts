import type { Disk } from "./disk/disk";

export interface Bench {
  scratch: string;
  /** The folder that holds both disks. */
  mounts: string;
  /** For every daemon. */
  flags: string[];
  /** A command that the daemon is started through. */
  launcher?: string[];
  rounds: number;
  slow: Disk;
  fast: Disk;
}

export interface Workload {
  /** Then it needs no root either, and may use only `scratch` and `rounds`. */
  needsNoDisk?: true;
  /** Commands that only this workload needs. */
  tools?: string[];
  /** Puts the workload's files in the folder that becomes both disks. */
  prepare?(contents: string): void;
  run(bench: Bench): Promise<void>;
}

export function median(samples: readonly number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function percentile99(samples: readonly number[]): number {
  return samples.toSorted((a, b) => a - b)[Math.ceil(0.99 * samples.length) - 1];
}

/** Runs every side once a round, each round starting one further on. Prints and returns the medians. */
export async function interleave<Side extends string>(
  title: string,
  rounds: number,
  sides: Record<Side, () => Promise<number>>,
  unit = "ms",
): Promise<Record<Side, number>> {
  console.log(`\n${title}`);
  const names = Object.keys(sides) as Side[];
  const samples = names.map((): number[] => []);
  for (let turn = 0; turn < rounds * names.length; turn++) {
    const side = (turn + Math.floor(turn / names.length)) % names.length;
    samples[side].push(await sides[names[side]]());
  }
  for (const [side, name] of names.entries()) {
    const range = `${figure(Math.min(...samples[side]))} to ${figure(Math.max(...samples[side]))}`;
    console.log(`  ${name.padEnd(36)}${figure(median(samples[side])).padStart(8)} ${unit}   (${range})`);
  }
  return Object.fromEntries(names.map((name, side) => [name, median(samples[side])])) as Record<Side, number>;
}

export function report(what: string, value: number, target?: { atLeast: number } | { atMost: number }): void {
  let verdict = "";
  if (target !== undefined) {
    const met = "atLeast" in target ? value >= target.atLeast : value <= target.atMost;
    const bound = "atLeast" in target ? `at least ${target.atLeast}` : `at most ${target.atMost}`;
    verdict = `   target ${bound}: ${met ? "met" : "MISSED"}`;
  }
  console.log(`  > ${what}: ${figure(value)}${verdict}`);
}

function figure(value: number): string {
  return value.toFixed(Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);
}

/** Numbers in [0, 1), the same on every run. */
export function seededRandom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}
