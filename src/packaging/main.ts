// Lays out the built program in a new folder, for the scripts that package or install it.
// usage: main.js FOLDER [--need-runtime]
import { layOut } from "./layout";
import { runtimeProblem } from "./runtime";

async function main(folder: string, needsRuntime: boolean): Promise<void> {
  const problem = runtimeProblem();
  if (problem !== undefined) {
    if (needsRuntime) throw new Error(`cannot bundle Node: ${problem}. Build with a Node from nodejs.org or nvm`);
    console.error(`prefetchd: Node is not included, so the one on PATH will be used: ${problem}`);
  }
  process.umask(0o022);
  await layOut(folder, problem === undefined);
}

main(process.argv[2], process.argv[3] === "--need-runtime").catch((error: Error) => {
  console.error(`prefetchd: ${error.message}`);
  process.exitCode = 1;
});
