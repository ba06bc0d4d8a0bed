import type { Device } from "../cache/device";
import type { Loaded, Totals } from "../kernel/load";
import { LoadSummary } from "../kernel/records";
import { DEVICE_QUEUE, THROUGHPUT_WINDOW_US } from "./tuning";

/** Measures a device by one stream's reads on credit, which the manager never sees in flight. */
export class Throughput {
  private sinceUs = 0;
  private requests = 0;
  private reads = 0;
  private pages = 0;
  private tasks = 0;
  private waitUs = 0;

  /** A task has gone out, and none was out before. */
  begin(nowUs: number): void {
    this.sinceUs = nowUs;
    this.requests = this.reads = this.pages = this.tasks = this.waitUs = 0;
  }

  /** A task is back. `device` is the last that the stream read from. */
  add(device: Device, loaded: Loaded, { reads, fetchedPages }: Totals, nowUs: number, isLast: boolean): void {
    const latencyUs = loaded.summary(LoadSummary.firstReadUs);
    const driverUs = loaded.summary(LoadSummary.cpuUs) / loaded.rows;
    device.observe({ latencyUs, driverUs, hitUs: loaded.summary(LoadSummary.hitUs) }, true);
    this.requests += Math.max(loaded.rows, reads);
    this.reads += reads;
    this.pages += fetchedPages;
    this.tasks++;
    this.waitUs += loaded.summary(LoadSummary.lastReadUs);
    const elapsedUs = nowUs - this.sinceUs;
    if (this.reads < DEVICE_QUEUE.reads || (elapsedUs < THROUGHPUT_WINDOW_US && !isLast)) return;
    const wasQueued = elapsedUs >= THROUGHPUT_WINDOW_US && this.waitUs >= this.tasks * DEVICE_QUEUE.waitUs;
    device.observeRate(elapsedUs / this.requests, this.pages / this.reads, wasQueued);
    this.begin(nowUs);
  }
}
