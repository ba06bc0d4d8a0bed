const undos: (() => void)[] = [];

/** Registers something to release, last first, however the benchmark ends. */
export function onExit(undo: () => void): void {
  undos.push(undo);
}

process.on("exit", () => {
  for (const undo of undos.reverse()) {
    try {
      undo();
    } catch (error) {
      console.error(`could not clean up: ${(error as Error).message}`);
    }
  }
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));
process.stdout.on("error", () => process.exit(1));
