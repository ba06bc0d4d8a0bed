import { constants } from "node:os";
import { pack, Unpacker, widthOf } from "../../src/kernel/packing";
import * as records from "../../src/kernel/records";

const PAGE = 4096;
const { ENOENT, EIO, ESTALE, EOVERFLOW } = constants.errno;

export const byteOf = (version, page) => (version * 7 + page) & 255;

/** Stands in for the addon and /proc, so that a seed decides the order of completions and every fault. */
export class Kernel {
  files = new Map();
  stalls = false;
  hungDevice = 0;
  errorRate = 0;
  locks = 0;
  tasks = 0;
  fetchedPages = 0;
  versions = 0;

  constructor(random) {
    this.random = random;
  }

  /** A file's version is unique to it, and decides its bytes. */
  write(path, sizeBytes, inPlace) {
    const version = ++this.versions;
    const identity = (inPlace && this.files.get(path)?.identity) || version;
    this.files.set(path, { identity, version, sizeBytes, device: Number(path[2]), cached: new Set() });
  }

  text(path) {
    if (path === "/proc/meminfo") return "MemTotal: 32768 kB\nMemAvailable: 32768 kB\n";
    if (path === "/proc/pressure/memory") return `some avg10=${this.stalls ? 90 : 0}`;
    const mounts = [1, 2].map((device) => `1 1 0:${device} / /d${device} rw - ext4 none rw\n`);
    return path === "/proc/self/mountinfo" ? mounts.join("") : "";
  }

  mapSlab(frames) {
    [this.links, this.slab] = [new Int32Array(frames), Buffer.alloc(frames * PAGE)];
    return [this.links.buffer, this.slab.buffer];
  }

  discardFrames(runs) {
    for (let at = 0; at < runs.length; at += 2) this.slab.fill(0, runs[at] * PAGE, (runs[at] + runs[at + 1]) * PAGE);
  }

  start(task, onReply) {
    this.tasks++;
    const finish = () => {
      if (task.paths?.some((path) => Number(path[2]) === this.hungDevice)) return setTimeout(finish, 100);
      this.tasks--;
      onReply(Float64Array.from(this.perform(task)), "");
    };
    setTimeout(finish, Math.floor(4 * this.random() ** 2));
  }

  perform({ operation, paths = [], options, rows, targets }) {
    const table = new Unpacker(Float64Array.from(rows));
    if (operation === "unlock") this.locks -= rows.length / widthOf(records.Span);
    if (operation === "load") return this.load(paths, new Unpacker(options).next(records.LoadOptions), table);
    return paths.flatMap((path, at) => this[operation](this.files.get(path), table, targets?.[at]));
  }

  load(paths, options, table) {
    const task = { options, extents: [], spentPages: 0 };
    const files = paths.map((path) => this.loadRow(task, this.files.get(path), table.next(records.LoadRow)));
    // The second device is slow enough for its streams to be swept.
    const lastReadUs = paths[0][2] === "2" ? 50_000 : 1000;
    return [
      ...pack(records.LoadSummary, { lookupSleeps: 4, firstReadUs: 1000, lastReadUs, hitUs: 2, cpuUs: 50 }),
      ...files.flatMap((file) => pack(records.LoadedFile, { watch: -1, resumeOffset: -1, ...file })),
      ...task.extents.flatMap((extent) => pack(records.LoadedExtent, extent)),
    ];
  }

  loadRow(task, file, { offset, length, identity, frame }) {
    if (file === undefined) return { error: ENOENT };
    if (identity !== 0 && identity !== file.identity) return { error: ESTALE };
    const { options, extents } = task;
    const bytes = Math.max(0, Math.min(length, file.sizeBytes - offset));
    const end = bytes === 0 || bytes > options.maxRangeBytes ? 0 : Math.ceil((offset + bytes) / PAGE);
    const before = extents.length;
    for (let firstPage = Math.floor(offset / PAGE); firstPage < end; firstPage += 32 - (firstPage % 32)) {
      const pages = Math.min(end - firstPage, 32 - (firstPage % 32));
      const missing = options.asksResidency ? this.missing(file, firstPage, pages) : 2 ** pages - 1;
      const extent = { firstPage, pages, missing, position: options.asksPositions ? firstPage : -1 };
      extents.push(extent);
      if (bytes > options.maxStartBytes) continue;
      task.spentPages += missing.toString(2).replaceAll("0", "").length;
      if (missing > 0 && task.spentPages <= options.creditPages)
        this.read(file, extent, options.fillsSlab ? frame : -1);
    }
    this.locks += Number(options.locks && length > 0);
    const { device, sizeBytes, version } = file;
    const state = { version, revision: version, stamp: version, isResidencyKnown: options.asksResidency };
    return { identity: file.identity, device, sizeBytes, ...state, address: 1, extents: extents.length - before };
  }

  missing(file, first, pages) {
    let mask = 0;
    for (let page = 0; page < pages; page++) if (!file.cached.has(first + page)) mask += 2 ** page;
    return mask;
  }

  read(file, extent, firstFrame) {
    const { firstPage, pages, missing } = extent;
    Object.assign(extent, { fetched: missing, owned: missing, error: this.random() < this.errorRate ? EIO : 0 });
    for (let page = firstPage, frame = firstFrame; extent.error === 0 && page < firstPage + pages; page++) {
      this.fetchedPages += Number(frame >= 0 || !file.cached.has(page));
      if (frame < 0) file.cached.add(page);
      else {
        this.slab.fill(byteOf(file.version, page), frame * PAGE, (frame + 1) * PAGE);
        frame = this.links[frame];
      }
    }
  }

  drop(file, table) {
    const { offset, length, identity, version } = table.next(records.DropRow);
    if (file?.identity !== identity || file.version !== version) return [];
    for (let page = offset / PAGE; page * PAGE < offset + length; page++) file.cached.delete(page);
    return [];
  }

  copy(file, table, target) {
    const { offset, length: wanted } = table.next(records.Span);
    if (file === undefined || this.random() < this.errorRate) return [file === undefined ? -ENOENT : -EIO, 0, 0];
    const length = Math.max(0, Math.min(wanted, file.sizeBytes - offset));
    if (length > target.length) return [-EOVERFLOW, file.sizeBytes, file.version];
    for (let page = Math.floor(offset / PAGE); page * PAGE < offset + length && length > 0; page++) {
      target.fill(
        byteOf(file.version, page),
        Math.max(0, page * PAGE - offset),
        Math.min(length, (page + 1) * PAGE - offset),
      );
    }
    return [length, file.sizeBytes, file.version];
  }
}
