// Prints the SHA-256 of each file, as sha256sum does. With no daemon it works all the same.
// usage: node read-files.mjs FILE...
import { createHash } from "node:crypto";
import { connect } from "prefetchd/client";

const client = await connect({ name: "read-files" });
for await (const { path, data } of client.readEach(process.argv.slice(2))) {
  console.log(`${createHash("sha256").update(data).digest("hex")}  ${path}`);
}
