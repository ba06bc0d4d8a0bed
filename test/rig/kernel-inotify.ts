/** The fake kernel's inotify instances. As real descriptors are, their numbers are used again after a close. */
export class Inotify {
  /** By descriptor: the watch on each file's identity, and the watches that have fired. */
  instances = new Map();
  isExhausted = false;

  /** `fault` hears of a use of a closed descriptor. */
  constructor(fault) {
    this.fault = fault;
  }

  open() {
    if (this.isExhausted) return -1;
    let fd = 3;
    while (this.instances.has(fd)) fd++;
    this.instances.set(fd, { watches: new Map(), lastWatch: 0, fired: [] });
    return fd;
  }

  /** For a task that is starting: the function checks, when the task runs, that the number still means the same. */
  claim(fd) {
    const instance = this.instances.get(fd);
    return () => {
      if (fd >= 0 && (instance === undefined || instance !== this.instances.get(fd)))
        this.fault(`inotify descriptor ${fd} was used after its close`);
    };
  }

  watch(fd, identity) {
    const instance = this.instances.get(fd);
    if (instance === undefined) return -1;
    if (!instance.watches.has(identity)) instance.watches.set(identity, ++instance.lastWatch);
    return instance.watches.get(identity);
  }

  /** Given no watches, it closes the instance. */
  unwatch(fd, numbers) {
    if (numbers.length === 0) this.instances.delete(fd);
    const watches = this.instances.get(fd)?.watches ?? new Map();
    for (const [identity, watch] of watches) if (numbers.includes(watch)) watches.delete(identity);
  }

  accessed(identity) {
    for (const { watches, fired } of this.instances.values())
      if (watches.has(identity)) fired.push(watches.get(identity));
  }

  read(fd) {
    this.claim(fd)();
    return Float64Array.from(this.instances.get(fd)?.fired.splice(0) ?? []);
  }
}
