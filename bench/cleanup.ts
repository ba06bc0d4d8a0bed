const undos: (() => void)[] = [];

/** Registers something to release, last first, however the benchmark ends. */
export function onExit(undo: () => void): void {
  undos.push(undo);
}

/** Runs `work`, and then releases what it registered. */
export async function releasingAfter(work: () => Promise<void>): Promise<void> {
  const kept = undos.length;
  await work();
  release(kept);
}

function release(kept: number): void {
  for (const undo of undos.splice(kept).reverse()) {
    try {
      undo();
    } catch (error) {
      console.error(`could not clean up: ${(error as Error).message}`);
    }
  }
}

process.on("exit", () => release(0));
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));
process.stdout.on("error", () => process.exit(1));
