import { type BytePath, pathToBytes } from "../protocol/paths";
import { deliverReplies, observe, steerObserver } from "./addon";
import { widthOf } from "./packing";
import { FileEvent } from "./records";

/** As in native/observe/file-events.h. */
export enum FileEventKind {
  Open,
  Execute,
  List,
  Exit,
  NewFolder,
  Mounts,
  Overflow,
  Irrelevant,
  Create,
}

export interface FileEventListener {
  /** `pid` is 0 under inotify, and a count for `Irrelevant`. A folder's path ends in a slash. */
  onEvent(kind: FileEventKind, pid: number, path: BytePath): void;
  batchEnded(): void;
}

/** The addon's observer of opens. Methods that can fail return 0 or an errno. */
export const observer = {
  start(kind: "fanotify" | "inotify", roots: readonly BytePath[], listener: FileEventListener): number {
    return observe(kind === "fanotify", roots, (numbers, text) => {
      const paths = text.split("\0") as BytePath[];
      const width = widthOf(FileEvent);
      for (let at = 0; at < numbers.length; at += width) {
        listener.onEvent(numbers[at + FileEvent.kind], numbers[at + FileEvent.pid], paths[at / width]);
      }
      listener.batchEnded();
    });
  },
  /** A mount point for fanotify; a folder for inotify. */
  watch: (path: BytePath): number => steerObserver("watch", pathToBytes(path)),
  /** Asks for an `Exit`. */
  track: (pid: number): number => steerObserver("track", pid),
  untrack: (pid: number): void => void steerObserver("untrack", pid),
  watchedFolders: (): number => steerObserver("count"),
  mute: (muted: boolean): void => void steerObserver("mute", muted),
  /** Delivers everything that has happened so far. */
  flush(): void {
    steerObserver("flush");
    deliverReplies();
  },
  stop: (): void => void steerObserver("stop"),
};
