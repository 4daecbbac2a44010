// Files that a released fitseal wrote. They are never made again: every later version must read them.
import assert from "node:assert/strict";
import { Workspace } from "../support/workspace.ts";

Deno.test("version 1 of the release file, request, response, log, records and images still opens", async () => {
  using w = new Workspace();
  w.bring("test/stored/1", ".");
  w.bring("keys.example", "keys");
  await w.fitseal("release --signatures response");
  assert.deepEqual(w.digests("dist"), w.digests("shipped"));
  await w.fitseal("audit --shipped shipped --strict");
  await w.fitseal("sign-request request --keys keys --log signing.log --yes -o again");
  assert.equal(w.text("again"), w.text("response"));
  assert.match((await w.fitseal("log signing.log")).out, /whole: 8 signatures/);
});
