// Which key guards which bytes, as the report gives it and the page draws it.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { audit, release, verify } from "../../mod.ts";
import { fitseal } from "../support/in_process.ts";
import { exampleWorkspace, fitWorkspace, its, SEEDED } from "../support/trees.ts";

Deno.test("a changed payload byte fails verify exactly where a key is said to guard it", async () => {
  const spare = 'spare { data = "no configuration names this"; type = "script"; };';
  using w = fitWorkspace({
    "kernel.its": its({ images: spare }),
    "release.yaml": `version: 1
outputs:
  u-boot.dtb: { dtb: u-boot.dtb, trust: { key: os, required: conf } }
  k.itb: { its: kernel.its }
  flash.bin: { image: { entries: { code: { file: Image }, fit: { output: k.itb, offset: 64K }, fdtmap: {} } } }`,
  });
  const where = { file: w.path("release.yaml"), shipped: w.path("dist") };
  await release(where);
  const { guards } = (await audit(where)).outputs[2];
  assert.deepEqual(guards!.map(({ key, place }) => [key, place]), [
    ["os 3cac2706", "flash.bin > fit"],
    [undefined, undefined],
  ]);
  const image = Buffer.from(w.read("dist/flash.bin"));
  const keyAt = (at: number) =>
    guards!.filter(({ ranges }) => ranges.some(({ start, end }) => start <= at && at < end))
      .map(({ key }) => key ?? "none").join();
  assert.equal(keyAt(0x8000), "");
  const payloads = [0, image.lastIndexOf(w.read("Image")), image.indexOf("no configuration names")];
  assert.deepEqual(payloads.map(keyAt), ["none", "os 3cac2706", "none"]);
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...payloads), fc.nat(26), async (start, distance) => {
      w.write("changed", image);
      w.flip("changed", start + distance);
      const { verdict } = await verify(w.path("changed"), { dtb: [w.path("dist/u-boot.dtb")] });
      assert.equal(verdict, keyAt(start + distance) === "none" ? "verified" : "failed");
    }),
    { ...SEEDED, numRuns: 12 },
  );
});

Deno.test("the page gives a key one colour in its lane, its entries and its links", async () => {
  using w = exampleWorkspace();
  await fitseal(w, "release");
  await fitseal(w, "audit --shipped dist --html page.html");
  const page = w.text("page.html").split("<h2>flash.bin")[1];
  const chip = '<span class="key k0" title="os 3cac2706">os 3cac2706</span>';
  assert.ok(page.includes(`${chip}<div class="lane k0"><i `));
  assert.match(page, new RegExp(`<code>rescue</code>[^]{0,150}${chip}`));
  assert.match(page, /<code>u-boot<\/code>[^]{0,150}class="key open"/);
  assert.match(page, new RegExp(`flash.bin &#62; fit</code>\\s*guarded by ${chip}`));
  assert.doesNotMatch(page, /NaN|undefined/);
});
