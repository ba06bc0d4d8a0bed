import { TURN_MS } from "./turns";

interface Pumped {
  pump(): void;
}

/** Pumps one user's feeds in rotation, as many in each turn of the event loop as fit in the user's share of it. */
export class Rota {
  private readonly feeds: Pumped[] = [];
  private next = 0;
  private owed = 0;

  add(feed: Pumped): void {
    this.feeds.push(feed);
  }

  remove(feed: Pumped): void {
    const at = this.feeds.indexOf(feed);
    this.feeds.splice(at, 1);
    if (at < this.next) this.next--;
  }

  /** `anew`: something has happened, so every feed is owed a pump. Returns whether any still is. */
  pump(anew: boolean): boolean {
    const { feeds } = this;
    const deadline = performance.now() + TURN_MS;
    this.owed = anew ? feeds.length : Math.min(this.owed, feeds.length);
    while (this.owed > 0 && feeds.length > 0) {
      this.owed--;
      this.next %= feeds.length;
      feeds[this.next++].pump();
      if (performance.now() > deadline) break;
    }
    return this.owed > 0;
  }
}
