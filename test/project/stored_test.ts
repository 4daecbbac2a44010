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

Deno.test("approvals, counters, and version 2 of the response and the log still open", async () => {
  using w = new Workspace();
  w.bring("test/stored/2", ".");
  w.bring("keys.example", "keys");
  for (const name of ["keys.yaml", "counters.yaml", "signing.log"]) {
    w.write(`keys/${name}`, w.read(name));
  }
  await w.fitseal("release --signatures response");
  assert.deepEqual(w.digests("dist"), w.digests("shipped"));
  assert.match((await w.fitseal("audit --shipped shipped")).out, /and has 1 \(ec\)/);
  await w.fitseal("log keys response shipped/kernel.itb");
  await w.fitseal("approve request --keys keys --key ec -o again");
  assert.equal(w.text("again"), w.text("ci.approval"));
  assert.match(
    (await w.fitseal("sign-request request --keys keys --approval ci.approval --yes -o new")).out,
    /7 for "panel", after 7/,
  );
  assert.match((await w.fitseal("log keys")).out, /whole: 4 signatures/);
  await w.refuses("release --set counter=6 --keys keys", /signs only a request/);
});
