import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const PAGE = Number(execFileSync("getconf", ["PAGESIZE"]));
export const NOBODY = 65534;

/** The interpreter itself, past any slow wrapper. */
export const PYTHON = execFileSync("python3", ["-c", "import sys; print(sys.executable)"], { encoding: "utf8" }).trim();

const TMPFS = 0x01021994;
// Files on tmpfs can never be cold.
const BASE = [tmpdir(), "/var/tmp"].find((folder) => statfsSync(folder).type !== TMPFS) ?? tmpdir();

export function scratch() {
  const folder = mkdtempSync(join(BASE, "prefetchd-test-"));
  chmodSync(folder, 0o755);
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function needsRoot(context, why) {
  if (process.geteuid() !== 0) context.skip(`needs root ${why}`);
}

// Python, so that the addon is checked by code that it does not share.
const PAGE_CACHE = `
import ctypes, mmap, os, sys
for path in sys.stdin.buffer.read().split(b"\\0"):
    fd = os.open(path, os.O_RDONLY)
    size = os.fstat(fd).st_size
    if sys.argv[1] == "drop":
        os.fdatasync(fd)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    view = mmap.mmap(fd, size, access=mmap.ACCESS_COPY)
    pages = (ctypes.c_ubyte * -(-size // mmap.PAGESIZE))()
    assert ctypes.CDLL(None).mincore(ctypes.byref(ctypes.c_char.from_buffer(view)), ctypes.c_size_t(size), pages) == 0
    print(sum(page & 1 for page in pages) * mmap.PAGESIZE)
    view.close()
    os.close(fd)
`;

function pageCache(action, paths) {
  const input = Buffer.concat(paths.flatMap((path) => [Buffer.of(0), Buffer.from(path)])).subarray(1);
  return execFileSync(PYTHON, ["-ISc", PAGE_CACHE, action], { input, encoding: "utf8" }).trim().split("\n").map(Number);
}

export const residentEach = (paths) => pageCache("count", paths);
export const resident = (...paths) => residentEach(paths).reduce((sum, bytes) => sum + bytes, 0);

export function makeCold(...paths) {
  if (pageCache("drop", paths).some((bytes) => bytes > 0)) throw new Error("this file system keeps its pages");
}

export function coldFiles(folder, count, bytes, prefix = "file") {
  const paths = Array.from({ length: count }, (_, index) => join(folder, `${prefix}-${index}`));
  for (const path of paths) writeFileSync(path, Buffer.alloc(bytes, "x"));
  makeCold(...paths);
  return paths;
}

/** The private store keeps nothing of a file that was changed a moment ago. */
export const settle = () => sleep(130);

/** A cold file of random bytes, old enough to be cached. */
export async function randomFile(folder, name, length) {
  const [path, bytes] = [join(folder, name), randomBytes(length)];
  writeFileSync(path, bytes);
  if (length > 0) makeCold(path);
  await settle();
  return { path, bytes };
}

export function listOf(folder, paths) {
  writeFileSync(join(folder, "list"), `${paths.join("\n")}\n`);
  return join(folder, "list");
}
