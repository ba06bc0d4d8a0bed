import type { Command } from "../cli/command";
import { helpFor } from "../cli/help";

const CLOSING = `.SH EXIT STATUS
0; 1 for a failure; 2 for a wrong call. \\fBrun\\fR and \\fBrecord\\fR exit as their command does.
.SH ENVIRONMENT
Each setting of \\fBserve\\fR is also a variable, such as PREFETCHD_CACHE_SIZE. Flags beat variables, which beat the file.
.SH FILES
.TP
/etc/prefetchd/prefetchd.toml
The service's settings.
.TP
/run/prefetchd/
Its socket and its hint folder.
.TP
/var/lib/prefetchd/
What it has learned.
.SH SEE ALSO
\\fBvmtouch\\fR(8), and the manual in the package's docs folder.
`;

/** prefetchd(1), made of each command's own help so that the two cannot drift apart. */
export function manualPage(version: string, commands: Record<string, Command>): string {
  const escaped = (text: string): string =>
    text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/gm, "\\&$&");
  const sections = Object.entries(commands).map(([name, command]) => {
    // Prose is filled. Usage, options and examples keep their lines.
    const paragraphs = helpFor(command)
      .split("\n\n")
      .map((text) => (/^( |Usage:)/m.test(text) ? `.nf\n${escaped(text)}\n.fi` : escaped(text)));
    return `.SS ${name}\n${paragraphs.join("\n.PP\n")}\n`;
  });
  return `.TH PREFETCHD 1 "" "prefetchd ${version}"
.SH NAME
prefetchd \\- remove the time programs wait for cold files
.SH SYNOPSIS
\\fBprefetchd\\fR \\fICOMMAND\\fR [\\fIOPTIONS\\fR]
.SH DESCRIPTION
prefetchd reads ahead across many files at once, within a memory budget.
It takes hints from programs, and learns what the others open.
.SH COMMANDS
${sections.join("")}${CLOSING}`;
}
