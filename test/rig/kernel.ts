import { constants } from "node:os";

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

  start(batch, onReply) {
    this.tasks++;
    const finish = () => {
      if (batch.paths.some((path) => Number(path[2]) === this.hungDevice)) return setTimeout(finish, 100);
      this.tasks--;
      onReply(Float64Array.from(this.perform(batch)), "");
    };
    setTimeout(finish, Math.floor(4 * this.random() ** 2));
    return 1;
  }

  perform({ operation, paths, rows, targets }) {
    if (operation === "unlock") this.locks -= rows.length / 2;
    const width = rows.length / paths.length;
    const each = paths.flatMap((path, at) =>
      this[operation](this.files.get(path), rows.slice(at * width, (at + 1) * width), targets?.[at]),
    );
    const header = { resolve: [1], resolvePrivate: [1], fetch: [1000, 50, 2, -1], fill: [1000, 50, 0, -1] };
    return [...(header[operation] ?? []), ...each];
  }

  spans(file, offset, length) {
    const spans = [];
    const end =
      offset >= file.sizeBytes || length === 0 ? 0 : Math.ceil(Math.min(file.sizeBytes, offset + length) / PAGE);
    for (let page = Math.floor(offset / PAGE); page < end; page += 32 - (page % 32)) {
      const pages = Math.min(end - page, 32 - (page % 32));
      spans.push({ page, pages, missing: this.missing(file, page, pages) });
    }
    return spans;
  }

  missing(file, first, pages) {
    let mask = 0;
    for (let page = 0; page < pages; page++) if (!file.cached.has(first + page)) mask += 2 ** page;
    return mask;
  }

  resolve(file, [offset, length]) {
    if (file === undefined) return [ENOENT, 0, 0, 0, -1, -1, 0, 0];
    const spans = this.spans(file, offset, length);
    const extents = spans.flatMap(({ page, pages, missing }) => [page, pages, Number(missing > 0), 1 + page]);
    return [0, file.identity, file.device, file.sizeBytes, -1, -1, file.version, spans.length, ...extents];
  }

  resolvePrivate(file, row) {
    return this.resolve(file, row);
  }

  inspect(file, [offset, length]) {
    if (file === undefined) return [ENOENT, 0, 0, 0, 0, 0, 0, 0];
    const masks = this.spans(file, offset, length).map(({ page, missing }) => missing * 2 ** (page % 32));
    return [0, file.identity, file.device, file.sizeBytes, file.version, file.version, 0, masks.length, ...masks];
  }

  errorIn(file, identity, page) {
    if (file?.identity !== identity || page * PAGE >= file.sizeBytes) return ESTALE;
    return this.random() < this.errorRate ? EIO : 0;
  }

  fetch(file, [tag, identity, first, pages]) {
    const errno = this.errorIn(file, identity, first);
    const mask = errno === 0 ? this.missing(file, first, pages) : 0;
    for (let page = first; errno === 0 && page < first + pages; page++) {
      this.fetchedPages += Number(!file.cached.has(page));
      file.cached.add(page);
    }
    return [tag, errno, mask, mask, file?.version ?? 0];
  }

  fill(file, [tag, identity, first, pages, , firstFrame]) {
    const errno = this.errorIn(file, identity, first);
    for (let page = first, frame = firstFrame; errno === 0 && page < first + pages; page++, frame = this.links[frame]) {
      this.slab.fill(byteOf(file.version, page), frame * PAGE, (frame + 1) * PAGE);
      this.fetchedPages++;
    }
    return [tag, errno, 2 ** pages - 1, 2 ** pages - 1, file?.version ?? 0];
  }

  drop(file, [identity, version, first, mask]) {
    if (file?.identity !== identity || file.version !== version) return [];
    for (let page = 0; page < 32; page++) if ((mask >>> page) & 1) file.cached.delete(first + page);
    return [];
  }

  copy(file, [offset, wanted], target) {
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

  lock(file, [, length, identity]) {
    if (file?.identity !== identity) return [ESTALE, 0];
    this.locks += Number(length > 0);
    return [0, 1];
  }
}
