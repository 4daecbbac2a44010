import assert from "node:assert/strict";
import * as fc from "fast-check";
import { attempt } from "../../src/base/errors.ts";
import { readElf } from "../../src/boot-image/program/elf.ts";
import { readOptee } from "../../src/boot-image/program/optee.ts";
import { Source } from "../../src/bytes/source.ts";
import { type ElfShape, sampleElf, sampleOptee } from "../support/boot_images.ts";
import { testWith } from "../support/programs.ts";
import { SEEDED } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const SHAPE: ElfShape = {
  entry: 0x40008n,
  segments: [[0x40000n, noise("text", 41)], [0xff8c0000n, noise("sram", 7)]],
  symbols: [["strong", 0x40010, 4], ["feeble", 0x40020, 8, true]],
};

const FORMS = ([32, 64] as const).flatMap((bits) =>
  [false, true].map((bigEndian) => ({ bits, bigEndian }))
);

testWith(
  ["readelf"],
  "readElf() sees what readelf does, in both widths and byte orders",
  async () => {
    using workspace = new Workspace();
    for (const form of FORMS) {
      workspace.write("a.elf", sampleElf({ ...SHAPE, ...form }));
      const { out } = await workspace.tool("readelf -hlsW a.elf");
      const elf = readElf(Source.of(workspace.read("a.elf")));
      assert.equal(elf.entry, BigInt(/Entry point address: +(\w+)/.exec(out)![1]));
      const loads = [...out.matchAll(/LOAD +(\w+) \w+ (\w+) (\w+)/g)].map(
        ([, at, address, size]) => {
          return [BigInt(address), workspace.read("a.elf").slice(+at, +at + +size)];
        },
      );
      assert.equal(loads.length, 2);
      assert.deepEqual(elf.segments.map(({ address, data }) => [address, data.read()]), loads);
      const symbols = [...out.matchAll(/\d: (\w+) +(\d+) OBJECT +(\w+) .* (\w+)$/gm)].map(
        ([, value, size, bind, name]) => {
          return [name, { address: BigInt(`0x${value}`), size: +size, weak: bind === "WEAK" }];
        },
      );
      assert.equal(symbols.length, 2);
      assert.deepEqual([...elf.symbols()], symbols);
    }
  },
);

Deno.test("readElf() keeps a 64-bit address exactly", () => {
  const address = 0xffff800000000123n;
  const elf = readElf(
    Source.of(sampleElf({ entry: address, segments: [[address, noise("a", 3)]] })),
  );
  assert.deepEqual([elf.entry, elf.segments[0].address], [address, address]);
});

Deno.test("readElf() names the segment of a file that is cut off", () => {
  assert.throws(() => readElf(Source.of(sampleElf(SHAPE).subarray(0, 200)), "bl31.elf"), {
    message: /^bl31.elf: damaged ELF file: segment 0 ends at 0xd9, past its 0xc8 bytes/,
  });
  assert.throws(() => readElf(Source.of(noise("other", 99))), /not an ELF file/);
});

Deno.test("readElf() refuses damage as bad input, never by crashing", () => {
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 6 });
  fc.assert(
    fc.property(fc.constantFrom(...FORMS), changes, (form, edits) => {
      const bytes = sampleElf({ ...SHAPE, ...form });
      for (const [at, value] of edits) bytes[at % bytes.length] = value;
      attempt(() => {
        const elf = readElf(Source.of(bytes));
        for (const { data } of elf.segments) assert.ok(data.size <= bytes.length);
        elf.symbols();
      });
    }),
    { ...SEEDED, numRuns: 1500 },
  );
});

Deno.test("readOptee() gives one segment, and refuses a wrong size or a paged image", () => {
  const image = sampleOptee(0x1_0000_8000n, noise("tee", 20));
  const { entry, segments: [segment] } = readOptee(Source.of(image));
  assert.deepEqual([entry, segment.address, segment.data.read()], [
    0x1_0000_8000n,
    entry,
    noise("tee", 20),
  ]);
  assert.throws(
    () => readOptee(Source.of(image.subarray(0, 40))),
    /says 0x14 \(20\) bytes, but 0xc/,
  );
  assert.throws(() => readOptee(Source.of(image.with(24, 1))), /paged/);
});
