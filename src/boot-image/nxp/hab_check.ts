/** The signature that an IVT points to, as the judge of a boot chain sees it. */
import { attempt, fail, FitsealError, optional } from "../../base/errors.ts";
import { alignUp } from "../../base/numbers.ts";
import { type Range, rangesWithout } from "../../bytes/ranges.ts";
import { Source } from "../../bytes/source.ts";
import type { RomRoot, RomSignature, Surroundings } from "../rom_signature.ts";
import {
  type Block,
  blocksOf,
  COMMAND,
  type Csf,
  describeBlock,
  effectsOf,
  ENGINE,
  HEAD,
  isPadding,
  piecesOf,
  readCsf,
  SLOT,
  structureAt,
  TAG,
} from "./csf.ts";
import { CsfRun } from "./csf_run.ts";
import {
  BOOT_DATA_SIZE,
  type HabStage,
  type Ivt,
  IVT_SIZE,
  offsetOf,
  readIvt,
  SCHEME,
} from "./hab.ts";
import { fingerprintOf, kindOf, readCertificate } from "./hab_keys.ts";
import {
  dcdOf,
  fitStartOf,
  isUsbDcd,
  outerImagesOf,
  placeBlocks,
  type PlacedBlock,
} from "./hab_memory.ts";
import { fuseHashFor } from "./hab_socs.ts";

const DCD_POINTER = 12;
const RESERVED_WORDS = [8, 28];
/** The setting that says where a manufacturing ID is. */
const SET_MID = 1;
const MAX_READINGS = 16;
const WEAK_BITS = "rsa1024";

/** What is loaded with an IVT. Ranges count in the file. */
interface Loaded {
  readonly blocks: readonly PlacedBlock[];
  /** With padding. */
  readonly ranges: readonly Range[];
}

/** By file, and then by the place of each IVT: how many bytes its blocks hold. */
const listed = new WeakMap<Source, Map<number, number>>();

/** Blocks can overlap, so a small file could otherwise ask for endless hashing. */
function checkCost({ file, offset }: Surroundings, blocks: readonly PlacedBlock[]): void {
  const sizes = listed.getOrInsertComputed(file, () => new Map());
  sizes.set(offset, blocks.reduce((sum, { block }) => sum + block.size, 0));
  if (sizes.values().reduce((sum, size) => sum + size) <= MAX_READINGS * file.size) return;
  fail(`the file's CSFs cover its bytes over ${MAX_READINGS} times`);
}

function spanOf(start: number, size: number): Range {
  return { start, end: start + size };
}

/** U-Boot refuses these before it asks the ROM. */
function checkForUBoot({ file, offset }: Surroundings, ivt: Ivt, { commands }: Csf): void {
  const reserved = RESERVED_WORDS.some((at) => !file.startsWith(new Uint8Array(4), offset + at));
  if (!ivt.entry || ivt.dcd || reserved || ivt.self % 4 !== 0) {
    fail(
      "U-Boot refuses an IVT that is unaligned, or has a DCD, a reserved word or no entry point",
    );
  }
  const banned = commands.some((command) =>
    command.kind === "other" && (command.tag === COMMAND.write || command.tag === COMMAND.check ||
      (command.tag === COMMAND.set && command.parameter === SET_MID))
  );
  if (banned) fail("U-Boot refuses a CSF that writes or checks data, or sets the MID");
}

function loadedWith(
  around: Surroundings,
  ivt: Ivt,
  stage: HabStage,
  blocks: readonly Block[],
): Loaded {
  const { file, offset } = around;
  const end = offset + offsetOf(ivt, ivt.csf);
  const fit = stage.lead === undefined ? fitStartOf(around, ivt, blocks) : undefined;
  const images = fit === undefined ? [] : outerImagesOf(file, fit);
  const window = { start: fit ?? Math.max(offset - (stage.lead ?? offset), 0), end };
  // Nothing but its entry point says where bare data starts.
  const bare = fit === undefined && stage.lead === undefined && ivt.entry < ivt.self;
  const own = bare ? Math.max(offset + ivt.entry - ivt.self, 0) : window.start;
  // A ROM also copies what precedes its IVT on the device, but runs none of it.
  const start = stage.first ? offset : own;
  return {
    blocks: placeBlocks(around, ivt, blocks, window, images),
    ranges: [{ start, end }, ...images],
  };
}

/** After the last command, HAB makes sure that signatures covered these. */
function checkAsserted(around: Surroundings, ivt: Ivt, { blocks }: Loaded): void {
  const dcd = dcdOf(around, ivt);
  const overUsb = blocks.some(({ block }) => isUsbDcd(block, ivt, dcd));
  const asserted = {
    "the IVT": spanOf(ivt.self, IVT_SIZE),
    "the boot data": spanOf(ivt.bootData, ivt.bootData && BOOT_DATA_SIZE),
    "the DCD": spanOf(ivt.dcd, dcd && !overUsb ? dcd.end - dcd.start : 0),
    "the entry point": spanOf(ivt.entry, 4),
  };
  const covered = blocks.map(({ block }) => spanOf(block.address, block.size));
  for (const [name, range] of Object.entries(asserted)) {
    if (rangesWithout([range], covered).length > 0) fail(`the CSF does not cover ${name}`);
  }
}

/** Bytes that no block covers are padding only before the entry point, or just before the CSF. */
function withoutPadding(
  { file, offset }: Surroundings,
  ivt: Ivt,
  { ranges, blocks }: Loaded,
): Range[] {
  const [entry, csf] = [offset + ivt.entry - ivt.self, ranges[0].end];
  const padding = rangesWithout([ranges[0]], blocks).filter(({ start, end }) =>
    ((start >= offset && end <= entry) || end === csf) && isPadding(file.slice(start, end))
  );
  return rangesWithout(ranges, padding);
}

/** For fast authentication, NXP's tool adds the root's certificate, which no command names. */
function withRootCertificate(room: Source, pieces: readonly Range[], { keys }: CsfRun): Range[] {
  const root = fingerprintOf(keys.get(SLOT.root)!.key);
  const spare = pieces.flatMap(({ end }) => {
    const start = alignUp(end, 4);
    const bytes = optional(() => structureAt(room, start, ""));
    const key = bytes?.[0] === TAG.certificate &&
      optional(() => readCertificate(bytes.subarray(HEAD), "").key);
    return key && optional(() => fingerprintOf(key)) === root ? spanOf(start, bytes.length) : [];
  });
  return [...pieces, ...spare];
}

function rootOf({ table, keys, csf }: CsfRun, stage: HabStage): RomRoot | undefined {
  const needs = {
    is8m: !!stage.is8m,
    ecdsa: keys.values().some(({ key }) => !("modulus" in key)),
    caam: csf.commands.some((one) => one.kind === "authenticate" && one.engine === ENGINE.CAAM),
  };
  return table && {
    hashes: [fuseHashFor(table.fuseHash, needs)],
    keys: table.roots.map((root) => root && optional(() => fingerprintOf(root.key)) || "unknown"),
    signers: [...keys.values()].flatMap(({ key }) => optional(() => fingerprintOf(key)) ?? []),
  };
}

function keyLine({ table, rootIndex, keys }: CsfRun): string {
  const kinds = [...new Set([...keys.values()].map(({ key }) => kindOf(key)))];
  const how = keys.has(SLOT.csf)
    ? "through a CSF key and an image key"
    : "with fast authentication";
  const weak = kinds.includes(WEAK_BITS) ? "; 1024 bits are too few to rely on" : "";
  return `root ${rootIndex + 1} of ${table!.roots.length}, ${kinds.join(" and ")}, ${how}${weak}`;
}

/** `around` gives the place of the IVT. */
export function checkHab(around: Surroundings, stage: HabStage): RomSignature {
  const { file, offset } = around;
  const ivt = readIvt(file.slice(offset))!;
  const csfStart = Math.min(offset + offsetOf(ivt, ivt.csf), file.size);
  const room = file.slice(csfStart, Math.min(csfStart + stage.room, file.size));
  const later = stage.first ? {} : { option: "IMX_HAB", keepsRoot: true };
  const nothing = { scheme: SCHEME, details: [], signed: [], loaded: [], ...later };
  let run: CsfRun | undefined;
  const found = attempt((): Partial<RomSignature> => {
    const csf = readCsf(room);
    const [first] = csf.commands;
    if (stage.first && first?.kind === "install" && first.slot === SLOT.vendorRoot) return {};
    const loaded = attempt(() => loadedWith(around, ivt, stage, blocksOf(csf)));
    const details: string[] = [];
    const contents = (blocks: readonly Block[]): Source[] => {
      if (loaded instanceof FitsealError) throw loaded;
      checkCost(around, loaded.blocks);
      const placed = loaded.blocks.filter(({ block }) => blocks.includes(block));
      // For USB, the pointer to the DCD is cleared while the image is signed, and again when it is sent.
      const overUsb = loaded.blocks.some(({ block }) => isUsbDcd(block, ivt, dcdOf(around, ivt)));
      const forms = overUsb ? [file, file.patch(offset + DCD_POINTER, Source.fill(4))] : [file];
      if (overUsb) {
        details[0] =
          "its DCD is signed where a download over USB puts it, so it boots only that way";
      }
      return forms.map((form) =>
        Source.join(placed.map(({ start, end }) => form.slice(start, end)))
      );
    };
    run = new CsfRun(csf, { room, address: ivt.csf, contents });
    run.run();
    if (loaded instanceof FitsealError) throw loaded;
    checkAsserted(around, ivt, loaded);
    if (!stage.first) checkForUBoot(around, ivt, csf);
    const pieces = withRootCertificate(room, piecesOf(room), run);
    const beside = rangesWithout([spanOf(0, room.size)], pieces)
      .filter(({ start, end }) => end - start >= 4 && !isPadding(room.slice(start, end)));
    const inFile = ({ start, end }: Range): Range => spanOf(csfStart + start, end - start);
    return {
      details: [
        keyLine(run),
        `it covers ${blocksOf(csf).map(describeBlock).join(", ")}`,
        ...effectsOf(csf).map((effect) => `it ${effect}`),
        ...details,
      ],
      signed: [...loaded.blocks.map(({ start, end }) => ({ start, end })), ...pieces.map(inFile)],
      loaded: [...withoutPadding(around, ivt, loaded), ...beside.map(inFile)],
    };
  });
  const keyed = { ...nothing, root: run && rootOf(run, stage), values: run?.values };
  return { ...keyed, ...found instanceof FitsealError ? { fault: found.reason } : found };
}
