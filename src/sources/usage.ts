/** What one user's connections hold between them, for the limits that are per user. */
export class Usage {
  connections = 0;
  unfinishedBytes = 0;
  hints = 0;
  hintBytes = 0;
  windowBlocks = 0;
  lookupTasks = 0;
  readBytes = 0;
  priorities = 0;
}
