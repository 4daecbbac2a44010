/** Signing a file for HAB: what it holds, and which settings its chip needs. */
import { fail, placed } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { oneOf } from "../../base/suggest.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import type { Source } from "../../bytes/source.ts";
import { imagesOf, madeSignatures, tryReadFit } from "../../fit/fit.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { address32, onlyFile } from "../header_fields.ts";
import { formatsLike } from "../table.ts";
import { isPadding } from "./csf.ts";
import type { CsfOrder } from "./csf_write.ts";
import { format as firmwareIvt } from "./firmware_ivt.ts";
import { IVT_SIZE, readHabLayout } from "./hab.ts";
import {
  FLEXSPI_MARK,
  laterIvtAt,
  signData,
  signFirstStage,
  signFit,
  signUpToIvt,
} from "./hab_sign.ts";
import { signersInSet } from "./hab_signers.ts";
import { FAMILIES, type Family, MX8M } from "./hab_socs.ts";
import { format as imx8mimage } from "./imx8mimage.ts";
import { fitIvtOffset, HDMI_ROOM, SECTOR } from "./imx8mimage_build.ts";
import { format as imximage } from "./imximage.ts";

/** Where the IVT can be: first, after what precedes it on a card, or after a FlexSPI block. */
const IVT_OFFSETS = { card: 0x400, flexspi: 0x1000 };

interface FirstStage {
  readonly offset: number;
  /** With the room for its CSF. */
  readonly end: number;
  /** Where its program ends. */
  readonly programEnd: number;
  readonly is8m: boolean;
}

/** What SPL loads. */
interface NextStage {
  readonly start: number;
  /** A legacy image has an IVT. */
  readonly ivtOffset: number;
  readonly fit?: { readonly signed: boolean };
}

function firstStageIn(known: Source, at: string): FirstStage | undefined {
  const before = (offset: number): Source => known.slice(0, Math.min(offset, known.size));
  const offsets = [
    // The i.MX8MQ's HDMI firmware has an IVT of its own, which NXP has signed.
    ...imx8mimage.read(known, at, true)?.headerSize === HDMI_ROOM + 2 * IVT_SIZE ? [HDMI_ROOM] : [],
    0,
    ...Object.values(IVT_OFFSETS).filter((offset) =>
      known.startsWith(FLEXSPI_MARK) || isPadding(before(offset))
    ),
  ];
  for (const offset of offsets.filter((offset) => offset < known.size)) {
    const image = known.slice(offset);
    const layout = readHabLayout(image);
    const is8m = !!imx8mimage.read(image, at, false);
    // Reading it refuses one that is cut off.
    if (!is8m && imximage.read(image, at, false) && !layout) {
      fail("an imximage of version 1 has no HABv4", { at });
    }
    if (layout) {
      return {
        offset,
        end: offset + layout.end,
        programEnd: offset + (layout.csf?.offset ?? layout.end),
        is8m,
      };
    }
  }
}

function stageAt(known: Source, start: number, at: string): NextStage | undefined {
  const rest = known.slice(start);
  const root = tryReadFit(rest, at)?.tree.root;
  if (root && imagesOf(root).length > 0) {
    return {
      start,
      ivtOffset: start + fitIvtOffset(rest)!,
      fit: { signed: madeSignatures(root).length > 0 },
    };
  }
  const data = formatsLike(rest).includes("firmware_ivt") &&
    firmwareIvt.read(rest, at, false)?.parts[0];
  return data ? { start, ivtOffset: start + data.offset + data.source.size } : undefined;
}

function nextStageIn(known: Source, first: FirstStage, at: string): NextStage | undefined {
  for (let start = alignUp(first.programEnd, SECTOR); start < known.size; start += SECTOR) {
    const stage = stageAt(known, start, at);
    if (stage) return stage;
  }
}

function familyOf(
  soc: string | undefined,
  first: FirstStage | undefined,
  { warn, at }: BuildContext,
): Pick<Family, "engine" | "is8m" | "rsaOnly"> {
  if (soc === undefined) {
    if (first?.is8m) return MX8M;
    warn(
      placed(at, "no SoC is named, so HAB picks its own engine and CAAM is not unlocked for Linux"),
    );
    return { engine: "ANY" };
  }
  oneOf(soc, FAMILIES.flatMap(({ socs }) => socs), "SoC with HABv4", at);
  const family = FAMILIES.find(({ socs }) => socs.includes(soc))!;
  if (first && first.is8m !== !!family.is8m) {
    fail(`it is an ${first.is8m ? "imx8mimage" : "imximage"}, which the ${soc} does not boot`, {
      at,
    });
  }
  return family;
}

function signStage(
  file: Source,
  stage: NextStage,
  load: number | undefined,
  order: CsfOrder,
): Source {
  if (stage.fit) return signFit(file, stage.start, load, { ...order, label: "FIT" });
  if (load !== undefined) {
    fail("a legacy image with an IVT states its own load address", { at: order.at });
  }
  return signUpToIvt(file, stage.start, stage.ivtOffset, { ...order, label: "U-Boot" });
}

export function signForHab(
  { data, key, root = 1, soc, hash, revoke, load: given }: BuildOrder,
  context: BuildContext,
): Source {
  const { keys, timestamp, warn, at = "the image" } = context;
  const file = onlyFile(data, "HAB signature", at);
  if (revoke !== undefined) fail("a HAB signature revokes no root; only fuses do", { at });
  if (hash !== undefined && hash !== "sha256") fail(`HAB signs with sha256, not ${hash}`, { at });
  if (!keys) return file;
  if (file.size === 0) fail("there is nothing to sign: the file is empty", { at });
  const load = given === undefined ? given : address32(given, "load address", at);
  const known = withoutPending(file);
  const first = firstStageIn(known, at);
  const next = first ? nextStageIn(known, first, at) : stageAt(known, 0, at);
  const family = familyOf(soc, first, context);
  const chip = soc ?? (first?.is8m ? "i.MX8M" : "not named");
  const signers = signersInSet(keys, key!, root, context);
  const used = [
    signers.table.roots[signers.rootIndex]!.key,
    signers.csf.publicKey,
    signers.image.publicKey,
  ];
  if (family.rsaOnly && used.some((one) => !("modulus" in one))) {
    fail(`"${key}" has ECDSA keys, and the ${soc} verifies only RSA`, {
      at,
      hint: "Make a set with: fitseal keygen NAME --for hab --algo rsa2048",
    });
  }
  const order = {
    signers,
    family,
    chip,
    timestamp,
    label: "data",
    at,
  };
  if (!first) return next ? signStage(file, next, load, order) : signData(file, load, order);
  const signed = signFirstStage(file, first.offset, {
    ...order,
    label: "first stage",
    unlockMid: first.is8m,
  });
  if (!next && load !== undefined) {
    fail("it holds no FIT after the first stage, so load has no use", { at });
  }
  if (!next && first.end < file.size && !isPadding(known.slice(first.end))) {
    warn(
      placed(at, `what follows the first stage, from ${hex(first.end)} on, is not signed for HAB`),
    );
  }
  // SPL can check a FIT by a key in its own tree, and then does not ask HAB.
  const byOwnKey = next?.fit?.signed && load === undefined && !laterIvtAt(known, next.ivtOffset);
  return next && !byOwnKey ? signStage(signed, next, load, order) : signed;
}
