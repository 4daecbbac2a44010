import assert from "node:assert/strict";
import * as fc from "fast-check";
import { FitsealError } from "../../src/base/errors.ts";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import {
  compress,
  type Compressor,
  COMPRESSORS,
  decompress,
  detectCompression,
} from "../../src/bytes/compress/mod.ts";
import { Deferred } from "../../src/bytes/deferred.ts";
import { joinBytes, littleEndian, utf8 } from "../../src/bytes/encoding.ts";
import { sameContent } from "../../src/bytes/search.ts";
import { holdsSecret, secretOf } from "../../src/bytes/secret.ts";
import { Source } from "../../src/bytes/source.ts";
import { prose } from "../support/compressible.ts";
import { run, testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const AT = "in/Image.z";

const SMALL = Source.join([prose(40), noise("small", 60), Source.fill(300)]);
/** Text, noise and runs, over more than one block of every format. */
const SAMPLE = Source.join([
  prose(1500),
  noise("sample", 20 * KIB),
  Source.fill(MIB, 0xff),
  prose(300),
  noise("sample", 5 * KIB),
]);
const EDGES = [Source.EMPTY, Source.of(utf8("x"))];

const DIGESTS: Record<Compressor, string> = {
  gzip: "9daa421e2aaff7087b4d7a213c2bd3127d4bb25d695e637f4f11276608d4c41a",
  lzma: "8999f8d2e5097bab95cd85630e0bd87462de5004a63ab27a2013e64f9e479b5f",
  lz4: "057bdec7e8daefbe7ffd11465e0bb30b6158713c3f957315b25e8b7137a1a491",
  zstd: "220f95e331e669c68c82c0347527dde22402bcd9fc3a493344c814d3ee059915",
};

const samples = new Map<Compressor, Source>();

async function packedSample(format: Compressor) {
  if (!samples.has(format)) samples.set(format, await compress(format, SAMPLE));
  return samples.get(format)!;
}

async function expands(format: Compressor, packed: Source, expected: Source, message?: string) {
  assert.ok(sameContent(await decompress(format, packed, { at: AT }), expected), message);
}

function refuses(format: Compressor, packed: Source, reason: RegExp, limit?: number) {
  return assert.rejects(decompress(format, packed, { at: AT, limit }), {
    name: "FitsealError",
    at: AT,
    reason,
  });
}

async function pipe(command: string, data: Source) {
  const [program, ...args] = command.split(" ");
  return Source.of((await run(program, args, { input: data.read() })).bytes);
}

const pieces = fc.array(
  fc.oneof(
    fc.uint8Array({ maxLength: 40 }).map(Source.of),
    fc.tuple(fc.nat(600), fc.nat(2)).map(([size, byte]) => Source.fill(size, byte)),
    fc.nat(20).map((lines) => Source.of(prose(lines))),
  ),
);

for (const format of COMPRESSORS) {
  Deno.test(`${format} output is pinned, however the input is split`, async () => {
    assert.equal(sha256((await packedSample(format)).read()), DIGESTS[format]);
    const split = Source.join([...SAMPLE.blocks(1009)].map((block) => block.slice()));
    assert.equal(sha256((await compress(format, split)).read()), DIGESTS[format]);
  });

  Deno.test(`${format} gives back any input, and is recognised`, async () => {
    const property = fc.asyncProperty(pieces, async (parts) => {
      const data = Source.join(parts);
      const packed = await compress(format, data);
      assert.equal(detectCompression(packed), format);
      await expands(format, packed, data);
    });
    await fc.assert(property, { seed: 1, numRuns: 20, examples: EDGES.map((edge) => [[edge]]) });
  });

  Deno.test(`${format} data may be followed by padding or its size, and nothing else`, async () => {
    const packed = await compress(format, SMALL);
    for (const byte of [0, 0xff]) await expands(format, packed.alignTo(MIB, byte), SMALL);
    await expands(format, Source.join([packed, littleEndian(SMALL.size, 4)]), SMALL);
    await refuses(format, Source.join([packed, packed]), /what follows is not padding/);
    await refuses(format, Source.join([packed.padTo(4 * KIB), utf8("x")]), /not padding/);
  });

  Deno.test(`${format} data that is cut off anywhere is refused`, async () => {
    const packed = await compress(format, SMALL);
    for (let size = 0; size < packed.size; size++) {
      await refuses(format, packed.slice(0, size), /is cut off/);
    }
  });

  Deno.test(`${format} data with a changed byte is refused or expands as before`, async () => {
    const packed = await compress(format, SMALL);
    const change = fc.tuple(fc.nat(packed.size - 1), fc.nat(255));
    const property = fc.asyncProperty(change, async ([offset, byte]) => {
      try {
        await expands(format, packed.patch(offset, Uint8Array.of(byte)), SMALL);
      } catch (error) {
        if (!(error instanceof FitsealError && error.at === AT)) throw error;
      }
    });
    await fc.assert(property, { seed: 2, numRuns: 200 });
  });

  Deno.test(`${format} output may reach the limit but not pass it`, async () => {
    const packed = await packedSample(format);
    assert.ok(sameContent(await decompress(format, packed, { limit: SAMPLE.size }), SAMPLE));
    await refuses(format, packed, /beyond the limit of 1.1 MiB/, SAMPLE.size - 1);
  });
}

const TOOLS: Record<Compressor, { read: string; write: string[] }> = {
  gzip: { read: "gzip -d", write: ["gzip -9"] },
  lzma: {
    read: "xz -d --format=lzma",
    write: ["xz --format=lzma", "lzma -0", "lzma --lzma1=dict=4KiB,lc=0,lp=2,pb=0"],
  },
  lz4: { read: "lz4 -d", write: ["lz4", "lz4 --no-frame-crc -B4 -5", "lz4 -B4 -BD -BX"] },
  zstd: { read: "zstd -d", write: ["zstd -19", "zstd -1 --no-check"] },
};

for (const format of COMPRESSORS) {
  const { read, write } = TOOLS[format];
  const programs = [...new Set([read, ...write].map((command) => command.split(" ")[0]))];

  testWith(programs, `${read} reads what compress() writes`, async () => {
    assert.ok(sameContent(await pipe(read, await packedSample(format)), SAMPLE));
    for (const data of EDGES) {
      assert.ok(sameContent(await pipe(read, await compress(format, data)), data));
    }
  });

  testWith(programs, `decompress() reads what ${programs.join(" and ")} can write`, async () => {
    // Given a file, the tools choose other headers than for a pipe.
    using work = new Workspace({ sample: SAMPLE.read() });
    const fromFile = Source.of((await work.tool(`${write[0]} -c sample`)).bytes);
    await expands(format, fromFile, SAMPLE);
    for (const data of EDGES) await expands(format, await pipe(write[0], data), data);
    for (const command of write) {
      const packed = await pipe(command, SAMPLE);
      await expands(format, packed.alignTo(4 * KIB, 0xff), SAMPLE, command);
      await refuses(format, packed.slice(0, packed.size - 1), /is cut off/);
      await refuses(format, packed, /beyond the limit of 1 KiB/, KIB);
    }
  });
}

Deno.test("headers have the form that U-Boot needs, and no time or name", async () => {
  const size = littleEndian(SAMPLE.size, 8).toHex();
  const headers: Record<Compressor, string> = {
    gzip: "1f8b0800000000000203",
    lzma: `5d00002000${size}`,
    lz4: `04224d186c60${size}`,
    zstd: `28b52ffdc460${size}`,
  };
  for (const format of COMPRESSORS) {
    const header = (await packedSample(format)).read(0, headers[format].length / 2);
    assert.equal(header.toHex(), headers[format]);
  }
});

Deno.test("lzma keeps its history when the encoder's window slides", async () => {
  // The window holds one and a half dictionaries, so it first slides just after 6 MiB.
  const data = Source.join([Source.fill(6 * MIB), prose(2000)]);
  await expands("lzma", await compress("lzma", data), data);
});

testWith(["lz4"], "an lz4 block's last match is far enough from its end", async () => {
  // A full block leaves the real decoder no slack. Its tail has a match 10 bytes from the end.
  const tail = utf8("abcdefgh-0123456789abcdeVWXYZ");
  const data = Source.join([Source.fill(MIB - tail.length), tail]);
  assert.ok(sameContent(await pipe("lz4 -d", await compress("lz4", data)), data));
});

Deno.test("an lz4 match outside the block's history is refused", async () => {
  const header = Uint8Array.fromHex("04224d18604082");
  const frame = (block: string) =>
    Source.of(
      joinBytes(header, littleEndian(block.length / 2, 4), Uint8Array.fromHex(`${block}00000000`)),
    );
  await expands("lz4", frame("10610100506262626262"), Source.of(utf8("aaaaabbbbb")));
  for (const block of ["10610200506262626262", "10610000506262626262", "f0ffff", "106101"]) {
    await refuses("lz4", frame(block), /a block is not valid/);
  }
  await refuses("lz4", frame(`1f610100${"ff".repeat(300)}000000`), /a block is not valid/);
});

Deno.test("a header that claims a huge size or window costs nothing", async () => {
  const lzma = await compress("lzma", SMALL);
  await expands("lzma", lzma.patch(1, littleEndian(4 * GIB - 1, 4)), SMALL);
  await refuses("lzma", lzma.patch(5, littleEndian(5 * GIB, 8)), /beyond the limit of 4 GiB/);
  const zstd = await compress("zstd", SMALL);
  await refuses("zstd", zstd.patch(5, Uint8Array.of(0xa0)), /window of more than 128 MiB/);
  await refuses("zstd", zstd.patch(6, littleEndian(5 * GIB, 8)), /beyond the limit of 4 GiB/);
});

Deno.test("legacy lz4 is refused with a way out", () => {
  return refuses("lz4", Source.of(Uint8Array.fromHex("02214c1800000000")), /legacy format/);
});

Deno.test("compress() waits for deferred bytes", async () => {
  class Later extends Deferred {
    protected compute() {
      return utf8("late");
    }
  }
  const packed = await compress("gzip", Source.over(new Later(4, Source.EMPTY), 4));
  await expands("gzip", packed, Source.of(utf8("late")));
});

Deno.test("a secret stays marked through compression and back", async () => {
  const packed = await compress("gzip", Source.join([SMALL, secretOf(noise("key", 32))]));
  assert.ok(holdsSecret(packed));
  assert.ok(holdsSecret(await decompress("gzip", packed, {})));
  assert.ok(!holdsSecret(await compress("gzip", SMALL)));
});

Deno.test("detectCompression() names formats that fitseal does not read, and nothing else", () => {
  const starts = {
    "425a6839314159": "bzip2",
    "894c5a4f000d0a1a0a10": "lzo",
    "fd377a585a0000": "xz",
    "02214c1800": "lz4-legacy",
    "d00dfeed": undefined,
    "425a": undefined,
    "1f": undefined,
    "": undefined,
  };
  for (const [start, format] of Object.entries(starts)) {
    assert.equal(detectCompression(Source.of(Uint8Array.fromHex(start))), format);
  }
});
