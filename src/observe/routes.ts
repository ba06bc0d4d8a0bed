import { observer } from "../kernel/observer";

/** What the addon does with one process's events. See `Route` in kernel/records.ts. */
export interface ProcessRoute {
  group: number;
  drops: boolean;
  isLazy: boolean;
  isHandedDown: boolean;
  patience: number;
}

export const NO_ROUTE: ProcessRoute = { group: 0, drops: false, isLazy: false, isHandedDown: false, patience: 0 };

/** Keeps the addon's routes in step with the processes', and knows whose each group is. */
export class Routes<Process extends { readonly pid: number; route: ProcessRoute; patience: number }> {
  private readonly leaders = new Map<number, Process>();
  private lastGroup = 0;

  leaderOf(group: number): Process | undefined {
    return this.leaders.get(group);
  }

  /** Gives the process a group of its own, in which nothing has been opened yet. */
  lead(process: Process, route: Partial<ProcessRoute> = {}): void {
    this.set(process, { ...NO_ROUTE, ...route, group: ++this.lastGroup });
    this.leaders.set(this.lastGroup, process);
  }

  drop(process: Process, isHandedDown = false): void {
    if (!process.route.drops)
      this.lead(process, { drops: true, isLazy: true, isHandedDown, patience: process.patience });
  }

  set(process: Process, route: ProcessRoute): void {
    const old = process.route;
    if (
      old.group === route.group &&
      old.isLazy === route.isLazy &&
      old.isHandedDown === route.isHandedDown &&
      old.patience === route.patience
    )
      return;
    if (old.group !== route.group && this.leaders.get(old.group) === process) this.leaders.delete(old.group);
    process.route = route;
    // A `run` that has become its command is kept under a negative pid, and has no events of its own.
    if (process.pid > 0) observer.route(process.pid, route);
  }
}
