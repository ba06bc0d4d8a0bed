import { readOrEmpty } from "./kernel-text";

/**
 * Whether a process has ended and not gone. One whose thread is waiting for a FUSE server that has taken a request and will
 * never answer cannot be killed, and keeps its descriptors, with their locks and sockets, for as long as that lasts.
 */
export function isZombie(pid: number): boolean {
  return /^State:\s+Z/m.test(readOrEmpty(`/proc/${pid}/status`));
}
