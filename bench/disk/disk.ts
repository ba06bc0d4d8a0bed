import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { onExit } from "../cleanup";
import { PROJECT, sh, waitFor } from "../shell";

/** Room, and inodes, for workloads that write their own files. The image is sparse. */
const SPARE_MIB = 3072;
const UNMOUNT =
  'for try in $(seq 100); do mountpoint -q "$1" || exit 0; umount "$1" 2>/dev/null || sleep 0.05; done; exit 1';

/** An ext4 image on a loop device, either straight on the disk beneath or behind a FUSE server that sleeps. */
export class Disk {
  private constructor(
    readonly name: string,
    readonly mount: string,
    readonly device: string,
    readonly usedBytes: number,
    private readonly server: ChildProcess | undefined,
  ) {}

  /** `contents` is a folder that becomes the file system. */
  static async create(name: string, folder: string, mount: string, contents: string, latencyUs: number): Promise<Disk> {
    const image = join(folder, "image");
    for (const path of [folder, mount]) mkdirSync(path);
    const megabytes = Number.parseInt(sh('du -sm "$1"', contents), 10) + SPARE_MIB;
    sh(
      'truncate -s "$1"M "$2"; mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 -d "$3" "$2"; sync "$2"',
      String(megabytes),
      image,
      contents,
    );
    const { backing, server } =
      latencyUs === 0 ? { backing: image, server: undefined } : await serveSlowly(image, latencyUs, folder);
    const loop = sh('losetup --find --show --direct-io=on "$1"', backing);
    onExit(() => sh('losetup -d "$1"', loop));
    onExit(() => sh(UNMOUNT, mount));
    const disk = new Disk(name, mount, loop, (megabytes - SPARE_MIB) * 2 ** 20, server);
    onExit(() => disk.setHung(false));
    disk.makeCold();
    return disk;
  }

  makeCold(): void {
    sh(UNMOUNT, this.mount);
    sh('blockdev --flushbufs "$1"; mount -o noatime "$1" "$2"', this.device, this.mount);
  }

  setHung(isHung: boolean): void {
    this.server?.kill(isHung ? "SIGSTOP" : "SIGCONT");
  }

  /** A narrow disk serves four reads at once, so it is saturated long before the processors are. */
  setNarrow(isNarrow: boolean): void {
    this.server?.kill(isNarrow ? "SIGUSR1" : "SIGUSR2");
  }

  bytesRead(): number {
    return 512 * this.counter(2);
  }

  reads(): number {
    return this.counter(0);
  }

  private counter(field: number): number {
    return Number(
      readFileSync(`/sys/block/${basename(this.device)}/stat`, "utf8")
        .trim()
        .split(/\s+/)[field],
    );
  }
}

/** A folder for mount points, so that a daemon that watches it never marks a file system that is not ours. */
export function makeMountFolder(path: string): string {
  sh('mkdir "$1"; mount -t tmpfs -o size=1M none "$1"', path);
  onExit(() => sh(UNMOUNT, path));
  return path;
}

async function serveSlowly(
  image: string,
  latencyUs: number,
  folder: string,
): Promise<{ backing: string; server: ChildProcess }> {
  const [server, mount] = [join(folder, "slow-disk"), join(folder, "fuse")];
  mkdirSync(mount);
  sh('cc -O2 -Wall -o "$1" "$2" $(pkg-config --cflags --libs fuse3)', server, join(PROJECT, "bench/disk/slow-disk.c"));
  // Its own session, so that Ctrl-C does not pull it from under the loop device.
  const child = spawn(server, [image, String(latencyUs), mount], { stdio: "inherit", detached: true });
  onExit(() => child.kill());
  onExit(() => sh(UNMOUNT, mount));
  await waitFor("the FUSE server", () => existsSync(join(mount, "disk")));
  return { backing: join(mount, "disk"), server: child };
}
