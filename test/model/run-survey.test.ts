import { closeSync, ftruncateSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ownPeer } from "../../src/kernel/addon";
import { RunSurvey } from "../../src/model/run-survey";
import { symbolOf } from "../../src/predict/names";
import { pairs, totalBytes } from "../../src/predict/ppm/ranges";
import { MIB, scratch } from "../rig/files";
import { openModel, programNamed } from "../rig/model";

test("what a run reads of a real file is learned in its order, beyond 128 MiB", async () => {
  const path = join(scratch(), "weights");
  const fd = openSync(path, "w+");
  onTestFinished(() => closeSync(fd));
  ftruncateSync(fd, 4096 * MIB);
  const { model, train } = openModel();
  train("loader", [path]);
  const [program, symbol] = [model.program(0, programNamed("loader")), symbolOf(path)];
  const run = {
    program,
    taught: new Set([symbol]),
    toSurvey: new Map([[symbol, path]]),
    wasFetched: () => false,
    used() {},
  };
  const survey = new RunSurvey(run, ownPeer().credentials);
  const buffer = Buffer.alloc(48 * MIB);
  for (const gib of [3, 0, 2]) {
    readSync(fd, buffer, { position: gib * 1024 * MIB });
    await survey.sample([path]);
  }
  await survey.survey(true);
  const ranges = pairs(program.find(symbol).ranges);
  expect(totalBytes(ranges)).toBeGreaterThan(128 * MIB);
  expect([...new Set(ranges.map(([offset]) => Math.floor(offset / (1024 * MIB))))]).toEqual([3, 0, 2]);
});
