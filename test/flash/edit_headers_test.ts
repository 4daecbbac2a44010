// An edit inside a header makes that header true again, or says that it cannot know.
import assert from "node:assert/strict";
import { joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { extracted, faultsIn, replaced, sampleFit, signed } from "../support/flash.ts";
import { built } from "../support/formats.ts";
import { testWith } from "../support/programs.ts";
import { dtb, fitWorkspace } from "../support/trees.ts";
import { noise } from "../support/workspace.ts";

const PROGRAM = joinBytes(noise("program", 4000), dtb('model = "Control"; config { };'));
const LEGACY = "-T firmware -A arm -O u-boot -C none -a 4a000000 -n U-Boot";

testWith(
  ["mkimage"],
  "a key embedded inside a header gives what mkimage makes of the keyed program",
  async () => {
    using w = fitWorkspace({ "program": PROGRAM });
    const embed = "--keys keys --key os --required conf";
    await w.fitseal(`embed-key program ${embed} -o keyed`);
    const env = { SOURCE_DATE_EPOCH: "1700000000" };
    for (const line of [LEGACY, "-T sunxi_egon -A arm", "-T rksd -n rk3399", "-T rksd -n rk3568"]) {
      await w.tool(`mkimage ${line} -d program image`, { env });
      await w.tool(`mkimage ${line} -d keyed expected`, { env });
      const { err } = await w.fitseal(`embed-key image ${embed}`);
      assert.doesNotMatch(err, /does not know/, line);
      assert.deepEqual(w.read("image"), w.read("expected"), line);
    }
  },
);

Deno.test("a FIT inside two headers is signed and replaced, and both stay true", async () => {
  const wrapped = async (fit: Uint8Array) => built(LEGACY, [await built(LEGACY, [fit])]);
  const image = await signed(await wrapped(sampleFit()), { entries: ["data/data"] });
  const fit = await extracted(image, "data/data");
  assert.deepEqual(await faultsIn(fit), []);
  assert.deepEqual(image, await wrapped(fit));
  assert.deepEqual(await replaced(image, { "data/data": "other" }), await wrapped(utf8("other")));
});

Deno.test("unknown bytes before or after an edited part get a warning, and blank ones do not", async () => {
  const warnings = async (before: Uint8Array, after: Uint8Array) => {
    const heard: string[] = [];
    const file = joinBytes(before, await signed(sampleFit()), after);
    const name = `0x${before.length.toString(16)}`;
    await replaced(file, { [`${name}/kernel`]: "new" }, { warn: (line) => void heard.push(line) });
    return heard.filter((line) => line.includes("does not know")).join();
  };
  const blank = new Uint8Array(64).fill(0xff);
  assert.match(await warnings(noise("header", 64), blank), /the 64 bytes at 0x0 before it/);
  assert.match(await warnings(blank, noise("trailer", 4)), /the 4 bytes at 0x\w+ after it/);
  assert.equal(await warnings(blank, blank), "");
});
