/** What a signature for HAB would vouch for, for the person at the key. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { printable } from "../../base/printable.ts";
import { isoDate } from "../../base/timestamp.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { preimageOf } from "../../crypto/digest.ts";
import { MAX_CMS_SIZE, readAttributes } from "../../keys/encoding/cms.ts";
import { LATER, type MessageContext, type SignedFields } from "../format.ts";
import {
  type Block,
  blocksOf,
  type Csf,
  describeBlock,
  effectsOf,
  isCsf,
  PROTOCOL,
  readCsf,
} from "./csf.ts";
import { HASH } from "./csf_write.ts";
import { IVT_SIZE, readIvt } from "./hab.ts";
import { fingerprintOf, readCertificate } from "./hab_keys.ts";
import { readRootTable } from "./hab_roots.ts";

const MAX_CHIP_NAME = 32;

function small(exhibit: Source | undefined): Uint8Array {
  return exhibit && exhibit.size <= MAX_CMS_SIZE
    ? exhibit.read()
    : fail("it lacks its SRK table or certificate");
}

/** No signature covers the table. What can be shown is that it leads to this key. */
function rootLine({ commands }: Csf, { key, exhibits }: MessageContext): string {
  const { roots, fuseHash } = readRootTable(small(exhibits.table));
  const install = commands.find((command) =>
    command.kind === "install" && command.protocol === PROTOCOL.srk
  );
  const index = install?.kind === "install" ? install.from : fail("its CSF installs no root");
  const root = roots[index] ?? fail("its SRK table lacks the root");
  const own = root.authority
    ? readCertificate(small(exhibits.certificate), "its certificate")
    : undefined;
  if (fingerprintOf((own ?? root).key) !== fingerprintOf(key) || (own && !own.issuedBy(root.key))) {
    fail(`this key does not belong to root ${index + 1} of its SRK table`);
  }
  const relation = own ? "which issued this key" : "which is this key";
  return `root ${index + 1} of ${roots.length}, ${relation}; fuse hash ${fuseHash.toHex()}`;
}

/** The IVT states its own address, so it shows whether the data is meant for these blocks. */
function ivtLine(data: Source, [first]: readonly Block[]): string[] {
  const known = withoutPending(data);
  const offsets = [0, 0x400, 0x1000, first.size - IVT_SIZE].filter((offset) =>
    offset >= 0 && offset < first.size
  );
  const ivt = offsets.map((offset) => readIvt(known.slice(offset))).find((ivt, i) =>
    ivt?.self === first.address + offsets[i]
  );
  return ivt ? [`its IVT is at ${hex(ivt.self)}, with the entry point ${hex(ivt.entry)}`] : [];
}

function dataLines(csf: Csf, digest: Source, data: Source | undefined): string[] {
  const digits = `SHA-256 ${isSettled(digest) ? digest.read().toHex() : LATER}`;
  if (!data) {
    const claimed = blocksOf(csf).map((block) => `memory ${describeBlock(block)} (claimed)`);
    return [...claimed, digits, "NOT SHOWN: the request lacks the data, which could be anything"];
  }
  // With one key for both, a signature over such data would also serve for a CSF.
  if (data.size <= MAX_CMS_SIZE && isCsf(data)) fail("its data is another CSF");
  const blocks =
    csf.commands.flatMap((command) => command.kind === "authenticate" ? [command.blocks] : [])
      .find((blocks) =>
        blocks.length > 0 && blocks.reduce((sum, { size }) => sum + size, 0) === data.size
      ) ??
      fail("its data does not fit the blocks of its CSF");
  return [
    `${data.size} bytes, ${digits}`,
    ...blocks.map((block) => `memory ${describeBlock(block)}, by the CSF that is signed beside it`),
    ...ivtLine(data, blocks),
  ];
}

export function describeHabMessage(
  message: Source,
  context: MessageContext,
): SignedFields | undefined {
  const { commands, data, chip } = context.exhibits;
  const { digest, time, plain } = commands && readAttributes(message) || {};
  if (!digest) return undefined;
  if (!plain) fail("it has other attributes than a HAB signature");
  const content = preimageOf(HASH, digest, data ? [commands, data] : [commands]);
  const csf = readCsf(commands);
  const own = content === commands;
  const named = chip && chip.size <= MAX_CHIP_NAME ? printable(fromUtf8(chip.read())) : "not named";
  return {
    title: own ? "HABv4 commands (CSF)" : "HABv4 image",
    purposes: content ? ["hab"] : [],
    lines: [
      `SoC ${named} (claimed; a HAB signature holds on every chip with these fuses)`,
      rootLine(csf, context),
      ...own
        ? [
          ...blocksOf(csf).map((block) => `checks memory ${describeBlock(block)}`),
          ...effectsOf(csf),
        ]
        : dataLines(csf, digest, content),
      ...time === undefined ? [] : [`time ${isoDate(time)}`],
    ],
  };
}
