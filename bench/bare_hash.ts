/** The least that Deno can do to hash files: the yardstick for verifying and for a warm release. */
import { createHash } from "node:crypto";

const block = new Uint8Array(256 * 1024);
for (const path of Deno.args) {
  using file = Deno.openSync(path);
  const hash = createHash("sha256");
  for (let count; (count = file.readSync(block));) hash.update(block.subarray(0, count));
  console.log(hash.digest("hex"));
}
