// Writes the manual page and the shell completions. usage: main.js SHARE_FOLDER
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { allCommands } from "../cli/commands";
import { packageVersion } from "../daemon/version";
import { bashCompletion, fishCompletion, zshCompletion } from "./completions";
import { manualPage } from "./manual";

async function main(share: string): Promise<void> {
  const commands = await allCommands();
  const files = {
    "man/man1/prefetchd.1.gz": gzipSync(manualPage(packageVersion(), commands), { level: 9 }),
    "bash-completion/completions/prefetchd": bashCompletion(commands),
    [`zsh/${share.endsWith("/local/share") ? "site-functions" : "vendor-completions"}/_prefetchd`]:
      zshCompletion(commands),
    "fish/vendor_completions.d/prefetchd.fish": fishCompletion(commands),
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(share, name)), { recursive: true });
    writeFileSync(join(share, name), content);
  }
}

void main(process.argv[2]);
