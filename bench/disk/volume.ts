import { sh } from "../shell";

/** A mounted file system that can be made cold. */
export abstract class Volume {
  constructor(
    readonly name: string,
    readonly mount: string,
    /** A shell line that remounts it, which empties its caches. */
    readonly coldLine: string,
  ) {}

  /** A running count, which making it cold may reset. */
  abstract bytesRead(): number;

  makeCold(): void {
    sh(this.coldLine);
  }
}

/** It tries for some seconds, since a process that was just ended may still hold a file there. */
export function unmountLine(mount: string): string {
  const attempt = 'mountpoint -q "$m" || exit 0; umount "$m" 2>/dev/null || sleep 0.05';
  return `(m='${mount}'; for try in $(seq 400); do ${attempt}; done; umount "$m")`;
}

export function unmount(mount: string): void {
  sh(unmountLine(mount));
}
