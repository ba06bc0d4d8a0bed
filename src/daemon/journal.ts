import { fstatSync } from "node:fs";

/** syslog's priorities, as the prefix that the journal takes from the start of a line (sd-daemon(3)). */
export const PRIORITY = { debug: "<7>", info: "<6>", warning: "<4>", error: "<3>", critical: "<2>" };

/** Whether stderr is systemd's journal. The variable is inherited, so it must name our own stderr (systemd.exec(5)). */
export function isJournal(): boolean {
  if (process.env.JOURNAL_STREAM === undefined) return false;
  const { dev, ino } = fstatSync(2, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}
