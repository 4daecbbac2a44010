/** The image that an i.MX8M ROM loads. It has no checksum, and a FIT after it stands by itself. */
import { alignUp, hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { findAll } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { FDT_MAGIC } from "../../fdt/format.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { fieldRange, wholeImage, withFields } from "../header_fields.ts";
import {
  checkLoadable,
  CSF_POINTER,
  csfParts,
  describeCsf,
  IVT_SIZE,
  readHabLayout,
  readIvt,
  refuseIfSigned,
} from "./hab.ts";
import { habSignatures } from "./hab_signatures.ts";
import {
  buildImx8mimage,
  fitIvtOffset,
  HDMI_ROOM,
  HEADER_SIZE,
  IVT_VERSION,
  SECTOR,
} from "./imx8mimage_build.ts";

const TITLE = "i.MX8M image";

/** Of the first FIT from `from` on, where it has an IVT. Otherwise each number is zero. */
function secondLoaderLines(source: Source, from: number): string[] {
  const known = withoutPending(source);
  const [distance] = findAll(known.slice(from), FDT_MAGIC);
  const fit = distance === undefined ? Source.EMPTY : known.slice(from + distance);
  const ivtAt = fitIvtOffset(fit) ?? fit.size;
  const ivt = readIvt(fit.slice(Math.min(ivtAt, fit.size)));
  const [address, offset, size] = ivt ? [ivt.entry, from + distance, ivtAt + IVT_SIZE] : [0, 0, 0];
  return [
    "Second Loader IMAGE:",
    ` sld_header_off \t${hex(offset)}`,
    ` sld_csf_off \t\t${hex(offset + size)}`,
    ` sld hab block: \t${[address, offset, size].map(hex).join(" ")}`,
  ];
}

/** `lead` bytes of HDMI firmware come before the IVT, and count as header. */
function readAfter(lead: number, source: Source, at: string): BootImage | undefined {
  const layout = lead < source.size ? readHabLayout(source.slice(lead)) : undefined;
  if (layout?.ivt.version !== IVT_VERSION || layout.entryOffset !== HEADER_SIZE) return undefined;
  const { ivt, bootData, bootDataOffset, deviceOffset, end } = layout;
  if (bootData.plugin || ivt.dcd || !layout.csf) return undefined;
  const csf = { ...layout.csf, offset: lead + layout.csf.offset };
  const covered = wholeImage(source, csf.offset, TITLE, at);
  const room = source.slice(csf.offset, Math.min(lead + end, source.size));
  const [headerSize, sizeField, csfField] = [HEADER_SIZE, bootDataOffset + 4, CSF_POINTER]
    .map((offset) => lead + offset);
  return {
    size: covered.size + room.size,
    headerSize,
    parts: [
      { name: "spl", offset: headerSize, source: covered.slice(headerSize) },
      ...csfParts(source, csf),
    ],
    facts: { entry: hex(ivt.entry), offset: hex(deviceOffset), csf: describeCsf(csf) },
    derived: [fieldRange(sizeField), fieldRange(csfField)],
    certain: true,
    // mkimage cannot list this type. Signing scripts take these lines from the log of its build.
    listing: () => [
      ...lead ? ["SIGNED HDMI FW:", " header_hdmi_off \t0x0", ""] : [],
      "Loader IMAGE:",
      ` header_image_off \t${hex(lead)}`,
      ` image_off \t\t${hex(headerSize)}`,
      ` csf_off \t\t${hex(csf.offset)}`,
      ` spl hab block: \t${[ivt.self, lead, csf.offset - lead].map(hex).join(" ")}`,
      "",
      ...secondLoaderLines(source, covered.size + room.size),
    ],
    romSignatures: ({ file, offset }) =>
      habSignatures({ file, offset: offset + lead }, csf, {
        first: true,
        is8m: true,
        lead: deviceOffset,
      }),
    rebuild([program]): Source {
      refuseIfSigned(csf, at);
      checkLoadable(program, ivt.entry, at);
      const size = alignUp(deviceOffset + HEADER_SIZE + program.size, SECTOR);
      const fields = { [sizeField]: size + csf.size, [csfField]: bootData.start + size };
      const header = withFields(covered.slice(0, headerSize), fields);
      return Source.join([Source.join([header, program]).padTo(lead + size - deviceOffset), room]);
    },
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read: (source, at, expected) =>
    readAfter(0, source, at) ?? (expected ? readAfter(HDMI_ROOM, source, at) : undefined),
  builder: {
    takes: () => "none",
    build: buildImx8mimage,
    help: "The image that an i.MX8M ROM loads, of the files that its configuration names.",
    readsFiles: true,
    fields: {
      config: { sets: "name", required: true, help: "The configuration file, after cpp." },
    },
  },
};
