import { fstatSync, writeSync } from "node:fs";
import pino, { type Logger } from "pino";
import { printable } from "../protocol/paths";

/** syslog's priority for each of pino's levels. */
const PRIORITIES: Record<number, number> = { 20: 7, 30: 6, 40: 4, 50: 3, 60: 2 };

/** One JSON object a line on stderr; or, when that is the journal, a priority and plain words. */
export function openLog(level: string): Logger {
  const format = isJournal() ? forJournal : (line: string): string => line;
  const write = (line: string): void => {
    try {
      writeSync(2, format(line));
    } catch {
      // A closed terminal or a full disk must not end the daemon.
    }
  };
  return pino({ level, base: undefined }, { write });
}

/** The variable is inherited, so it must name our own stderr (systemd.exec). */
function isJournal(): boolean {
  if (process.env.JOURNAL_STREAM === undefined) return false;
  const { dev, ino } = fstatSync(2, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

function forJournal(line: string): string {
  const { level, time: _, msg, ...fields } = JSON.parse(line);
  const details = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  return `<${PRIORITIES[level]}>${printable(msg + details.join(""))}\n`;
}
