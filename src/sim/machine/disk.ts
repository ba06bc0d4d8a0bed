import type { Arm, MachineModel } from "./model";

export interface DiskRequest {
  block: number;
  position: number;
  bytes: number;
  /** It takes this many times as long as the model says. */
  weight: number;
  issuedAtUs: number;
  doneAtUs: number;
}

/** Demand goes ahead of prefetch. A disk with an arm sweeps one way (CSCAN); any other serves in order. */
export class Disk {
  /** When the next request ends. They end in the order they began, because they share one link. */
  nextDoneUs = Number.POSITIVE_INFINITY;
  outstanding = 0;
  /** What is typical of one read alone. */
  readonly latencyUs: number;
  /** Busy time over requests served. */
  serviceUs: number;

  private readonly urgent: DiskRequest[] = [];
  private readonly waiting: DiskRequest[] = [];
  private readonly serving: DiskRequest[] = [];
  private linkFreeAtUs = 0;
  private head = 0;

  /** `weight` is typical of its blocks. */
  constructor(
    private readonly model: MachineModel,
    weight = 1,
  ) {
    this.latencyUs = weight * model.latencyUs;
    this.serviceUs = this.latencyUs / model.channels;
  }

  submit(request: DiskRequest, urgent: boolean): void {
    this.outstanding++;
    if (this.serving.length < this.model.channels) this.start(request, request.issuedAtUs);
    else (urgent ? this.urgent : this.waiting).push(request);
  }

  complete(): DiskRequest {
    const done = this.serving.shift() as DiskRequest;
    this.outstanding--;
    this.nextDoneUs = this.serving.length > 0 ? this.serving[0].doneAtUs : Number.POSITIVE_INFINITY;
    const queue = this.urgent.length > 0 ? this.urgent : this.waiting;
    if (queue.length > 0) this.start(this.takeNext(queue), done.doneAtUs);
    return done;
  }

  private takeNext(queue: DiskRequest[]): DiskRequest {
    if (this.model.arm === undefined) return queue.shift() as DiskRequest;
    const sweep = ({ position }: DiskRequest): number =>
      position >= this.head ? position - this.head : 2 ** 60 + position;
    let next = 0;
    for (let at = 1; at < queue.length; at++) if (sweep(queue[at]) < sweep(queue[next])) next = at;
    return queue.splice(next, 1)[0];
  }

  private start(request: DiskRequest, nowUs: number): void {
    const { arm, latencyUs, bytesPerUs, channels } = this.model;
    const reachUs = request.weight * (arm === undefined ? latencyUs : this.reachUs(arm, request.position));
    const transferUs = (request.weight * request.bytes) / bytesPerUs;
    request.doneAtUs = this.linkFreeAtUs = Math.max(nowUs + reachUs, this.linkFreeAtUs) + transferUs;
    this.serviceUs += (Math.max(transferUs, (reachUs + transferUs) / channels) - this.serviceUs) / 64;
    this.head = request.position + request.bytes;
    if (this.serving.push(request) === 1) this.nextDoneUs = request.doneAtUs;
  }

  /** A short way ahead is reached by letting it pass under the head. */
  private reachUs({ nearUs, farUs, rotationUs, capacityBytes }: Arm, position: number): number {
    const gap = position - this.head;
    const seekUs = nearUs + (farUs - nearUs) * Math.sqrt(Math.min(1, Math.abs(gap) / capacityBytes)) + rotationUs / 2;
    return gap < 0 ? seekUs : Math.min(seekUs, gap / this.model.bytesPerUs);
  }
}
