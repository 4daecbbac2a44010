import assert from "node:assert/strict";
import process from "node:process";
import * as fc from "fast-check";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { LEVELS } from "../../src/bytes/compress/levels.ts";
import {
  compress,
  type Compressor,
  COMPRESSORS,
  detectCompression,
  statedSize,
} from "../../src/bytes/compress/mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { compressible, prose } from "../support/compressible.ts";
import { withCores } from "../support/cores.ts";
import { run, testWith } from "../support/programs.ts";
import { noise, sha256 } from "../support/workspace.ts";

const SMALL = Source.join([prose(1200), noise("small", KIB), Source.fill(KIB), prose(99)]);
/** Several blocks of each format, of which some end in a run and one in noise. */
const LARGE = Source.join([compressible(MIB - 99), noise("large", 999), compressible(3 * MIB)]);

/** Of `SMALL` at every level, then of `LARGE` at the levels of `IN_BLOCKS`. */
const DIGESTS: Record<Compressor, [string, string]> = {
  gzip: [
    "4cef5d72e5bf4c3843f2b8651e438a46860f7125feba18967a9c3094a168a167",
    "2f2014270f5e1cf45e9ade544b0663f0a415de96aff89b5692006365df628530",
  ],
  lzma: [
    "a890cb182d42a12a8b4124868c222553916e1b52b8614bcf2de538f005ee920d",
    "9f06fcd737a8ccfc647b11e1e09bbcd98c953f762719d100f8d69fa8a1c80faf",
  ],
  lz4: [
    "9b2015f9ec8e83fdfcf50829e32cbacac0f17dd2ef47890632a03ab4729c5a5d",
    "930707ae3a9f9a3c548dc7efeaf1fc01cbbd6cb9d37bd195d28a098c6b3506a4",
  ],
  zstd: [
    "e03c9bd220efe9892085b195fd4e6c730f736e520697deed4c5c4fd2c37d5952",
    "9e1703bdf907ccad5de7630bb3e6c3775b3968cbc7ba6e159b1ee665651dbcca",
  ],
};
const IN_BLOCKS: Record<Compressor, number[]> = {
  gzip: [1, 9],
  lzma: [0, 4],
  lz4: [3, 12],
  zstd: [1, 6],
};
const READERS: Record<Compressor, string> = {
  gzip: "gzip -d",
  lzma: "xz -d --format=lzma",
  lz4: "lz4 -d",
  zstd: "zstd -d",
};

function levelsOf(format: Compressor) {
  const [lowest, highest] = LEVELS[format];
  return Array.from({ length: highest - lowest + 1 }, (_, i) => lowest + i);
}

async function atLevels(format: Compressor, data: Source, levels: number[]) {
  const results = [];
  for (const level of levels) results.push(await compress(format, data, level));
  return results;
}

const digestOf = (results: Source[]) => sha256(Source.join(results).read());

const pieces = fc.array(
  fc.oneof(
    fc.uint8Array({ maxLength: 30, max: 2 }).map(Source.of),
    fc.uint8Array({ maxLength: 300, size: "max" }).map(Source.of),
    fc.tuple(fc.nat(600), fc.nat(2)).map(([size, byte]) => Source.fill(size, byte)),
    fc.nat(20).map((lines) => Source.of(prose(lines))),
  ),
).map(Source.join);

Deno.test("no library takes over the program's uncaught errors", async () => {
  for (const format of COMPRESSORS) await compress(format, SMALL, 3);
  assert.equal(process.listenerCount("uncaughtException"), 0);
  assert.equal(process.listenerCount("unhandledRejection"), 0);
});

for (const format of COMPRESSORS) {
  const [program, ...args] = READERS[format].split(" ");
  const expands = async (packed: Source, data: Source) => {
    const { bytes } = await run(program, args, { input: packed.read() });
    assert.equal(sha256(bytes), sha256(data.read()));
  };

  Deno.test(`${format} output is pinned at every level, and the highest beats the lowest`, async () => {
    const results = await atLevels(format, SMALL, levelsOf(format));
    assert.equal(digestOf(results), DIGESTS[format][0]);
    assert.ok(results.at(-1)!.size < results[0].size);
    for (const packed of results) assert.equal(detectCompression(packed), format);
  });

  Deno.test(`${format} output in blocks is pinned, and the same on any number of cores`, async () => {
    for (const [cores, data] of [[1, Source.of(LARGE.read())], [3, LARGE]] as const) {
      const results = await withCores(cores, () => atLevels(format, data, IN_BLOCKS[format]));
      assert.equal(digestOf(results), DIGESTS[format][1]);
      for (const packed of results) assert.equal(statedSize(packed), LARGE.size);
    }
  });

  testWith([program], `${program} reads each level, blocks, and the smallest inputs`, async () => {
    for (const packed of await atLevels(format, SMALL, levelsOf(format))) {
      await expands(packed, SMALL);
    }
    for (const packed of await atLevels(format, LARGE, IN_BLOCKS[format])) {
      await expands(packed, LARGE);
    }
    for (const size of [0, 1, 12, 13]) {
      const data = Source.fill(size, 7);
      for (const packed of await atLevels(format, data, [...LEVELS[format]])) {
        await expands(packed, data);
      }
    }
  });

  // compress() expands its result, and throws unless that is the input.
  Deno.test(`${format} takes any input at any level`, async () => {
    const level = fc.constantFrom(...levelsOf(format));
    const property = fc.asyncProperty(pieces, level, async (data, level) => {
      assert.equal(detectCompression(await compress(format, data, level)), format);
    });
    await fc.assert(property, { seed: 3, numRuns: 40 });
  });
}

testWith(["gzip", "lz4"], "blocks join wherever their bits end, and noise is stored", async () => {
  const start = (i: number) => Source.of(prose(20 + i)).padTo(MIB, i);
  const data = Source.join([...Array(8).keys()].map(start).concat(Source.of(noise("end", MIB))));
  for (const format of ["gzip", "lz4"] as const) {
    const packed = await compress(format, data, 3);
    const { bytes } = await run(format, ["-d"], { input: packed.read() });
    assert.equal(sha256(bytes), sha256(data.read()));
    assert.ok(packed.size < MIB + 64 * KIB);
  }
});

testWith(["zstd"], "zstd asks for no larger window than the data needs", async () => {
  const packed = await compress("zstd", LARGE, 20);
  const { bytes } = await run("zstd", ["-d", "--memory=8MB"], { input: packed.read() });
  assert.equal(sha256(bytes), sha256(LARGE.read()));
  assert.equal(packed.read(5, 6)[0], 23 - 10 << 3);
});
