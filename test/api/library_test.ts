// The library gives the bytes that the commands give.
import assert from "node:assert/strict";
import * as lib from "../../mod.ts";
import { fitseal } from "../support/in_process.ts";
import { exampleWorkspace, fitWorkspace } from "../support/trees.ts";

Deno.test("build, sign, replace, extract, embedKey and list agree with their commands", async () => {
  using w = fitWorkspace();
  const [keys, timestamp, fit] = [w.path("keys"), 1700000000, w.path("ours.itb")];
  const steps: [string, () => Promise<unknown>, string?][] = [
    [
      "build kernel.its --align 512 --timestamp 1700000000 -o theirs.itb",
      () => lib.build(w.path("kernel.its"), { output: fit, external: { align: 512 }, timestamp }),
    ],
    [
      "sign theirs.itb --keys keys --key ec --timestamp 1700000000",
      () => lib.sign(fit, { keys, add: [{ key: "ec" }], timestamp }),
    ],
    [
      "replace theirs.itb kernel kernel.its --keys keys --timestamp 1700000000",
      () => lib.replace(fit, "kernel", w.path("kernel.its"), { keys, timestamp }),
    ],
    [
      "extract theirs.itb fdt -o theirs.fdt",
      () => lib.extract(fit, "fdt", { output: w.path("ours.fdt") }),
      "fdt",
    ],
    [
      "embed-key u-boot.dtb --keys keys --key os --key ec --required conf --required-mode any -o theirs.dtb",
      () =>
        lib.embedKey(w.path("u-boot.dtb"), {
          ...{ keys, key: ["os", "ec"], output: w.path("ours.dtb") },
          ...{ required: "conf", requiredMode: "any" } as const,
        }),
      "dtb",
    ],
  ];
  for (const [line, call, ending = "itb"] of steps) {
    assert.equal((await fitseal(w, line)).status, 0, line);
    await call();
    assert.deepEqual(w.read(`ours.${ending}`), w.read(`theirs.${ending}`), line);
  }
  const { children } = JSON.parse((await fitseal(w, "ls ours.itb --json")).said);
  assert.deepEqual(JSON.parse(JSON.stringify((await lib.list(fit)).children)), children);
  assert.equal((await lib.verify(fit, { dtb: w.path("ours.dtb") })).verdict, "verified");
  const { warnings } = await lib.replace(fit, "kernel", w.path("Image"));
  assert.match(warnings.join(), /signature/);
});

Deno.test("the library spares its inputs, and refuses options that only types would have caught", async () => {
  using w = fitWorkspace();
  const [its, keys, tree] = ["kernel.its", "keys", "u-boot.dtb"].map((name) => w.path(name));
  const before = w.digests();
  const refusals: [() => Promise<unknown>, RegExp][] = [
    [() => lib.build(its, { output: w.path("Image") }), /Image/],
    [() => lib.build(its, {}), /"output" is missing/],
    [
      () => lib.build(its, { output: w.path("out"), external: { align: -8 } }),
      /"align" must be a whole/,
    ],
    [() => lib.build(its, { output: w.path("out"), timestamp: Date.UTC(2026) }), /timestamp/],
    [() => lib.embedKey(tree, { keys, key: "os", required: "config" }), /value of required/],
    [() => lib.embedKey(tree, { keys, key: [], exact: true }), /names no key/],
    [() => lib.embedKey(tree, { keys, key: "os", output: w.path("keys/os.crt") }), /os.crt/],
    [() => lib.sign(tree, {}), /"keys" is missing/],
  ];
  for (const [call, message] of refusals) {
    await assert.rejects(
      call,
      (error) => error instanceof lib.FitsealError && message.test(error.message),
    );
  }
  assert.deepEqual(w.digests(), before);
});

Deno.test("request, signRequest and release give the bytes of a direct release, once confirmed", async () => {
  using w = exampleWorkspace();
  w.bring("keys.example/os.crt", "public/os.crt");
  const [asked, output, keys] = ["request", "response", "keys.example"].map((name) => w.path(name));
  const source = { file: w.path("release.yaml"), keys: w.path("public") };
  const { code } = await lib.request({ ...source, output: asked });
  await assert.rejects(
    lib.signRequest(asked, { keys, output, confirm: () => false }),
    /nothing was signed/,
  );
  assert.ok(!w.has("response") && !w.has("keys.example/signing.log"));
  const summary = await lib.signRequest(asked, {
    keys,
    output,
    confirm: (one) => one.code === code,
  });
  assert.deepEqual(summary.signatures.map(({ title }) => title), [
    'FIT configuration "conf-1"',
    'FIT configuration "rescue"',
  ]);
  assert.match((await fitseal(w, "log keys.example")).said, /whole: 2 signatures/);
  await lib.release({ ...source, signatures: [output] });
  await lib.release({ file: source.file, output: w.path("direct") });
  assert.deepEqual(w.digests("dist"), w.digests("direct"));
});
