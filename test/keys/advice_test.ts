// A command that an error advises works as it is typed.
import assert from "node:assert/strict";
import { attempt, FitsealError } from "../../src/base/errors.ts";
import { keysYaml, makeKey, openKeys } from "../support/key_tools.ts";
import { fitWorkspace, its, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

/** Runs `line`, which must fail, and then the command that it advises. */
async function follow(w: Workspace, line: string, blanks: Record<string, string> = {}) {
  const { err } = await w.refuses(line, /: fitseal /);
  const advice = /: fitseal (.*)/.exec(err)![1];
  await w.fitseal(advice.replace(/\b(NAME|FILE)\b/, (blank) => blanks[blank]));
  return advice;
}

Deno.test("the commands that errors about keys advise succeed", async () => {
  using w = fitWorkspace({ "kernel.its": its({ conf: signatureNode("ec", "sha256,ecdsa256") }) });
  const build = "mkimage -f kernel.its -k 'my keys' out";
  await follow(w, build, { NAME: "first" });
  await follow(w, build);
  await w.fitseal(build);

  await makeKey(w, "ec-new", "ecdsa256", "my keys");
  assert.match(await follow(w, `${build} -o sha384,ecdsa384`), /^keygen ec-new-2 --algo ecdsa384/);

  w.write("my keys/keys.yaml", keysYaml({ "Release key": { command: ["true"] } }));
  w.edit("kernel.its", '"ec"', '"Release key"');
  await follow(w, build, { FILE: "'my keys/ec.crt'" });
  assert.ok(w.has("my keys/Release key.crt"));
});

Deno.test("keygen is not advised where it would give no key that signs", async () => {
  using w = new Workspace({
    "keys/secret.bin": noise("aes", 16),
    "keys/keys.yaml": keysYaml({ old: { status: "retired" }, seeded: { seed: "ab".repeat(16) } }),
  });
  const { directory } = await openKeys(w);
  const hints = {
    "Release key": /cannot have that name/,
    "-k": /cannot have that name/,
    "secret": /another kind of key/,
    "old": /keeps that name for another key/,
    "seeded": /keeps that name for another key/,
  };
  for (const [name, hint] of Object.entries(hints)) {
    const error = attempt(() => directory.key(name));
    assert.ok(error instanceof FitsealError);
    assert.match(error.hint!, hint);
    assert.doesNotMatch(error.hint!, /keygen/);
  }
});
