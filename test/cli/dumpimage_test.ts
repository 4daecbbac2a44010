// `fitseal dumpimage` beside Debian's.
import assert from "node:assert/strict";
import { fitseal } from "../support/in_process.ts";
import { env } from "../support/mkimage.ts";
import { testWith } from "../support/programs.ts";
import { dtb } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const AUTO = "-f auto -A arm -T kernel -C none -a 8000 -d a -b board.dtb -i b";

/** dumpimage's type, mkimage's options, and how many parts there are. */
const IMAGES: [string, string, number][] = [
  ["flat_dt", AUTO, 3],
  ["flat_dt", `${AUTO} -E`, 3],
  ["kernel", "-A arm -T kernel -C gzip -n Linux -d a", 1],
  ["multi", "-A arm -T multi -C none -d a:b:board.dtb", 3],
  ["script", "-A arm -T script -C none -d b", 1],
];

function workspace() {
  return new Workspace({ a: noise("a", 3001), b: noise("b", 77), "board.dtb": dtb("") });
}

testWith(["mkimage", "dumpimage", "dtc"], "parts and listings equal dumpimage's", async () => {
  using w = workspace();
  for (const [type, options, count] of IMAGES) {
    await w.tool(`mkimage ${options} image`, { env });
    const listing = (await w.tool("dumpimage -l image", { env })).out;
    assert.deepEqual(await fitseal(w, "dumpimage -l image"), { status: 0, said: listing });
    for (let position = 0; position < count; position++) {
      const { out } = await w.tool(`dumpimage -T ${type} -p ${position} -o theirs image`, { env });
      for (const typed of [`-T ${type} `, ""]) {
        const ours = await fitseal(w, `dumpimage ${typed}-p ${position} -o ours image`);
        assert.deepEqual(ours, { status: 0, said: out });
        assert.deepEqual(w.read("ours"), w.read("theirs"), `${options}, part ${position}`);
      }
    }
    const beyond = await fitseal(w, `dumpimage -p ${count} -o none image`);
    assert.match(beyond.said, new RegExp(`holds ${count} parts?, so none is at position ${count}`));
  }
});

Deno.test("it opens a type that dumpimage only lists, and refuses a wrong or damaged one", async () => {
  using w = workspace();
  await fitseal(w, "mkimage -T sunxi_egon -d a egon");
  await fitseal(w, "mkimage -A arm -T kernel -d a damaged");
  w.flip("damaged", 100);
  assert.equal((await fitseal(w, "dumpimage -T sunxi_egon -o spl egon")).status, 0);
  assert.deepEqual(w.read("spl").subarray(0, 3001), w.read("a"));
  const cases: [string, RegExp][] = [
    ["-T flat_dt -l egon", /egon: this is not an image of the type "flat_dt"/],
    ["-T kernel -o out egon", /not an image of the type "kernel"/],
    ["-o out damaged", /does not match its CRC/],
    ["-o out a", /a: this is not a FIT/],
    ["-p -1 -o out egon", /-p takes a position/],
    ["-l -o out egon", /either -l or -o/],
    ["egon", /either -l or -o/],
  ];
  for (const [line, message] of cases) {
    const { status, said } = await fitseal(w, `dumpimage ${line}`);
    assert.match(said, message);
    assert.deepEqual([status, w.has("out")], [2, false]);
  }
});
