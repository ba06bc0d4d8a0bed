import { PAGE_BYTES } from "../kernel/addon";
import { LoadRequest, load } from "../kernel/load";
import { LoadedFile } from "../kernel/records";
import type { KnownFile } from "./file-table";
import { VANISHING } from "./tuning";

/** Some network and FUSE file systems cache nothing, and some empty a file's cache whenever it is opened. */
export class Retention {
  checksOut = 0;
  private blocksToSkip = 0;
  private vanishings = 0;
  private restsUntilMs = 0;

  /** False for a file system on which a prefetched page is gone before anyone can read it. */
  get keepsPages(): boolean {
    return this.restsUntilMs === 0 || performance.now() > this.restsUntilMs;
  }

  /** Hears of one page of each block that was fetched, and now and then opens the file again to look for it. */
  fetched({ path, credentials, identity }: KnownFile, page: number): void {
    if (this.blocksToSkip-- > 0 || this.checksOut >= VANISHING.checks) return;
    const request = new LoadRequest();
    request.add(path, page * PAGE_BYTES, 1, identity);
    this.checksOut++;
    load(request, { purpose: "fetch", credentials, options: { asksResidency: true } }, (loaded) => {
      this.checksOut--;
      const hasVanished = loaded.file(0, LoadedFile.isResidencyKnown) !== 0 && loaded.isAnyMissing;
      this.vanishings = hasVanished ? this.vanishings + 1 : 0;
      this.blocksToSkip = hasVanished ? 0 : VANISHING.blocksApart;
      if (this.vanishings >= VANISHING.checks) this.restsUntilMs = performance.now() + VANISHING.restMs;
    });
  }
}
