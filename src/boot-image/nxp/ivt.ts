/** An IVT and its CSF after a FIT, a kernel or other data, which SPL or U-Boot has HAB check. */
import { optional } from "../../base/errors.ts";
import { hex, largest } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import type { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { HEAD, isCsf, piecesOf } from "./csf.ts";
import { CSF_ROOM, csfParts, csfRoomAt, IVT_SIZE, offsetOf, readIvt, SCHEME } from "./hab.ts";
import { habSignatures } from "./hab_signatures.ts";

function csfSizeIn(source: Source, offset: number): number {
  const room = withoutPending(source.slice(offset, Math.min(offset + CSF_ROOM, source.size)));
  // A signature that is still deferred has no length yet.
  return optional(() => largest(piecesOf(room).map(({ end }) => end))) ?? 2 * HEAD;
}

/** A CSF whose image is damaged must not drop out of the chain unnoticed. */
function lostCsf(source: Source, offset: number): BootImage {
  const fault = "the image or IVT of this CSF is missing or damaged";
  return {
    size: offset + csfSizeIn(source, offset),
    headerSize: 0,
    parts: [],
    facts: {},
    certain: true,
    romSignatures: () => [{ scheme: SCHEME, fault, details: [], signed: [], loaded: [] }],
  };
}

function read(source: Source): BootImage | undefined {
  if (source.size > IVT_SIZE && isCsf(source.slice(IVT_SIZE))) {
    const ivt = readIvt(source);
    if (!ivt || offsetOf(ivt, ivt.csf) !== IVT_SIZE) return lostCsf(source, IVT_SIZE);
    const csf = csfRoomAt(source, IVT_SIZE, csfSizeIn(source, IVT_SIZE));
    return {
      size: IVT_SIZE + csf.size,
      headerSize: IVT_SIZE,
      parts: csfParts(source, csf),
      facts: { address: hex(ivt.self), entry: hex(ivt.entry) },
      certain: true,
      romSignatures: (around) => habSignatures(around, csf, {}),
    };
  }
  return isCsf(source) ? lostCsf(source, 0) : undefined;
}

export const format: BootFormat = { title: "IVT and CSF", loader: "U-Boot", read };
