import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { interleave, report, type Workload } from "../measure";
import { timed } from "../shell";
import { copyCompiler, HEADERS } from "./programs";
import { SETTLE_MS, trainOn, withModel } from "./trial";

const SOURCES = 60;
const HEADERS_EACH = 8;
const MAKEFILE = `all: $(patsubst %.c,%.o,$(wildcard *.c))
%.o: %.c
\t../bin/gcc --sysroot=.. -O1 -pipe -c $< -o $@
`;

/** A build with everything cached, where a daemon that watches has nothing to give and can only cost. */
export const build: Workload = {
  tools: ["make"],
  prepare(contents): void {
    copyCompiler(contents);
    const project = join(contents, "c/project");
    mkdirSync(project);
    writeFileSync(join(project, "Makefile"), MAKEFILE);
    for (let source = 0; source < SOURCES; source++) {
      const headers = Array.from({ length: HEADERS_EACH }, (_, at) => HEADERS[(source + 7 * at) % HEADERS.length]);
      const includes = headers.map((header) => `#include <${header}.h>\n`).join("");
      writeFileSync(
        join(project, `part${source}.c`),
        `${includes}int part${source}(int n) { return n * ${source}; }\n`,
      );
    }
  },
  async run(bench): Promise<void> {
    const { fast } = bench.disks;
    const make = (): Promise<number> => timed('cd "$DISK/c/project" && exec make -sB -j2', { DISK: fast.mount });
    const model = await trainOn(bench, fast, make);
    await make();
    const ms = await interleave(`make -j2 over ${SOURCES} C files, cached`, bench.rounds, {
      alone: () => sleep(SETTLE_MS).then(make),
      watched: () => withModel(bench, model, make),
    });
    report("% slower", 100 * (ms.watched / ms.alone - 1), { atMost: 5 });
  },
};
