import { TimeSlice } from "./time-slice";

/** What one user's connections hold between them, for the limits that are per user. */
export class Usage {
  readonly slice = new TimeSlice();
  connections = 0;
  /** Connections made in the present second. */
  arrivals = { second: 0, count: 0 };
  unfinishedBytes = 0;
  hints = 0;
  hintBytes = 0;
  windowBlocks = 0;
  watches = 0;
  readBytes = 0;
  priorities = 0;
  /** inotify instances, for `follow`. */
  watchers = 0;
}
