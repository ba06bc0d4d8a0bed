import type { Random } from "../random";
import { NONE } from "../trace/trace";

/** A set of pages from which one can be drawn at random in constant time. */
export class PageSet {
  private readonly pages: number[] = [];
  private readonly place = new Map<number, number>();

  get size(): number {
    return this.pages.length;
  }

  /** Some member, or `NONE`. */
  get any(): number {
    return this.pages.at(-1) ?? NONE;
  }

  has(page: number): boolean {
    return this.place.has(page);
  }

  add(page: number): void {
    if (!this.has(page)) this.place.set(page, this.pages.push(page) - 1);
  }

  delete(page: number): void {
    const at = this.place.get(page);
    if (at === undefined) return;
    const last = this.pages.pop() as number;
    this.place.delete(page);
    if (last === page) return;
    this.pages[at] = last;
    this.place.set(last, at);
  }

  /** Each member but `except` is equally likely. `NONE` if there is no such member. */
  draw(random: Random, except: number = NONE): number {
    const count = this.size - Number(this.has(except));
    if (count === 0) return NONE;
    const page = this.pages[Math.floor(random() * count)];
    return page === except ? this.any : page;
  }
}
