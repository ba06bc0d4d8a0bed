import { expect, test } from "vitest";
import { mountsFor, readMounts } from "../../src/io/mounts";

const MOUNTS = new Map([
  ["/", true],
  ["/proc/", false],
  ["/srv/", true],
  ["/srv/app/data/", true],
  ["/srv/application/", true],
]);

test("a folder needs the mount that holds it and those beneath it", () => {
  expect(mountsFor(["/srv/app/"], MOUNTS).sort()).toEqual(["/srv/", "/srv/app/data/"]);
});

test("the root needs every mount that holds real files", () => {
  expect(mountsFor(["/"], MOUNTS).sort()).toEqual(["/", "/srv/", "/srv/app/data/", "/srv/application/"]);
});

test("this system's root holds real files, and its /proc does not", () => {
  expect([readMounts().get("/"), readMounts().get("/proc/")]).toEqual([true, false]);
});
