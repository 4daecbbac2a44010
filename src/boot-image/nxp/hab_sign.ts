/** Signing each stage of an image for HAB. The blocks follow from the image itself. */
import { fail, optional } from "../../base/errors.ts";
import { alignUp, hex, largest } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { checkFits, littleAt } from "../header_fields.ts";
import { isCsf, isEncrypted, isPadding, piecesOf, readCsf } from "./csf.ts";
import { type CsfOrder, type SignedBlock, writeCsf } from "./csf_write.ts";
import { CSF_ROOM, type Ivt, IVT_SIZE, offsetOf, readHabLayout, readIvt, writeIvt } from "./hab.ts";
import { outerImagesOf } from "./hab_memory.ts";
import { fitIvtOffset, IVT_VERSION } from "./imx8mimage_build.ts";

/** U-Boot looks for the IVT at the first such boundary after the data. */
const IVT_ALIGNMENT = 0x1000;
/** An i.MX8M's SPL loads `CSF_ROOM` bytes from the IVT on. */
const LATER_ROOM = CSF_ROOM - IVT_SIZE;
export const FLEXSPI_MARK: Uint8Array = utf8("FCFB");

/** Fails unless the room holds only padding, or an earlier signature that can be replaced whole. */
function checkFree(file: Source, start: number, size: number, at?: string): void {
  const room = withoutPending(file.padTo(start + size).slice(start, start + size));
  const signed = isCsf(room) ? optional(() => piecesOf(room)) : undefined;
  if (signed && isEncrypted(readCsf(room))) {
    fail("it is encrypted, and cannot be signed again", { at });
  }
  if (isPadding(room.slice(largest(signed?.map(({ end }) => alignUp(end, 4)) ?? [])))) return;
  fail(`it has data from ${hex(start)} to ${hex(start + size)}, where the signature belongs`, {
    at,
  });
}

function withCsf(
  file: Source,
  offset: number,
  room: number,
  blocks: readonly SignedBlock[],
  order: CsfOrder,
): Source {
  checkFree(file, offset, room, order.at);
  const csf = writeCsf(blocks, order);
  checkFits("the CSF", csf.size, "the image has room for", room, order.at);
  // As in NXP's guides, a file that ends before the room does is extended only by the CSF.
  const filled = csf.padTo(Math.min(room, file.size - offset));
  return file.padTo(offset + filled.size).patch(offset, filled);
}

/** The image that a ROM loads, with its IVT at `offset`. */
export function signFirstStage(file: Source, offset: number, order: CsfOrder): Source {
  const { ivt, csf, deviceOffset, bootData } = readHabLayout(file.slice(offset))!;
  if (bootData.plugin) fail("an image with a plugin cannot be signed", { at: order.at });
  if (!csf) {
    fail("it has no room for a CSF", {
      at: order.at,
      hint: 'Build U-Boot with CONFIG_IMX_HAB, or put "CSF 0x2060" in the configuration file.',
    });
  }
  // binman also signs the FlexSPI block, which the ROM loads with the rest.
  const lead = offset <= deviceOffset && withoutPending(file).startsWith(FLEXSPI_MARK) ? offset : 0;
  const end = offset + csf.offset;
  const whole = file.padTo(end);
  const block = { address: ivt.self - lead, data: whole.slice(offset - lead, end) };
  return withCsf(whole, end, csf.size, [block], order);
}

/** The IVT at `offset`, where it is one for a CSF right after it. */
export function laterIvtAt(file: Source, offset: number): Ivt | undefined {
  const ivt = offset < file.size ? readIvt(file.slice(offset)) : undefined;
  return ivt && !ivt.dcd && !ivt.bootData && offsetOf(ivt, ivt.csf) === IVT_SIZE ? ivt : undefined;
}

/** Signs from `start` to the end of the IVT at `offset`, and `more`. */
export function signUpToIvt(
  file: Source,
  start: number,
  offset: number,
  order: CsfOrder,
  more: readonly SignedBlock[] = [],
): Source {
  const [{ at }, end] = [order, offset + IVT_SIZE];
  const ivt = laterIvtAt(file, offset);
  const address = (ivt?.self ?? -1) - (offset - start);
  if (!ivt?.entry || address < 0 || address % 4 !== 0) {
    fail(
      `U-Boot would refuse the IVT at ${
        hex(offset)
      }; the load address must be a multiple of 4, and not 0`,
      { at },
    );
  }
  checkFits(
    "the signed image",
    end + LATER_ROOM - start,
    `from ${hex(address)} memory holds`,
    2 ** 32 - address,
    at,
  );
  return withCsf(
    file,
    end,
    LATER_ROOM,
    [{ address, data: file.slice(start, end) }, ...more],
    order,
  );
}

function withIvt(
  file: Source,
  offset: number,
  ivt: Pick<Ivt, "entry" | "self">,
  at?: string,
): Source {
  checkFits(
    "the signed image",
    CSF_ROOM,
    `after the data, memory holds`,
    Math.max(2 ** 32 - ivt.self, 0),
    at,
  );
  if (!laterIvtAt(file, offset)) checkFree(file, offset, IVT_SIZE, at);
  const table = writeIvt({ ...ivt, version: IVT_VERSION, csf: ivt.self + IVT_SIZE });
  return file.padTo(offset + IVT_SIZE).patch(offset, table);
}

/** NXP's SPL puts a device tree without an address right after U-Boot, which is the first image. */
function outerBlocks(file: Source, start: number, at?: string): SignedBlock[] {
  const images = outerImagesOf(file, start);
  const [tree, second] = images.filter(({ load }) => load === undefined);
  if (second || (tree && tree === images[0])) {
    fail(
      `the FIT's image "${
        (second ?? tree).name
      }" has no load address, so HAB cannot be told where it is`,
      { at },
    );
  }
  return images.map(({ name, load, start, end }) => {
    const address = load ?? images[0].load! + images[0].end - images[0].start;
    if (end > file.size) fail(`the FIT's image "${name}" is cut off`, { at });
    checkFits(
      `the FIT's image "${name}"`,
      end - start,
      `from ${hex(address)} HAB reaches`,
      Math.max(2 ** 32 - address, 0),
      at,
    );
    return { address, data: file.slice(start, end) };
  });
}

/** The FIT at `start`. Without `load`, it must have its IVT. */
export function signFit(
  file: Source,
  start: number,
  load: number | undefined,
  order: CsfOrder,
): Source {
  const { at } = order;
  const offset = start + fitIvtOffset(withoutPending(file).slice(start))!;
  const outer = outerImagesOf(file, start);
  if (outer.length > 0 && (load !== undefined || !laterIvtAt(file, offset))) {
    fail("the FIT has external data, and U-Boot has HAB check it when only its tree is loaded", {
      at,
      hint:
        "Build it with its data inside, as CONFIG_IMX_HAB does. A FIT that got its IVT from mkimage is signed without a load address.",
    });
  }
  if (load === undefined && !laterIvtAt(file, offset)) {
    fail("the FIT needs the address that it is loaded to", {
      at,
      hint: "Give it as load. For the FIT after SPL it is CONFIG_SPL_LOAD_FIT_ADDRESS.",
    });
  }
  // As binman's does, the IVT of a FIT names itself as the entry point.
  const self = (load ?? 0) + offset - start;
  const placed = load === undefined ? file : withIvt(file, offset, { entry: self, self }, at);
  return signUpToIvt(placed, start, offset, order, outerBlocks(file, start, at));
}

/** The end of a kernel or other data, where U-Boot looks for its IVT. */
function ivtOffsetAfter(data: Source): number {
  const known = withoutPending(data);
  const last = Math.floor(data.size / IVT_ALIGNMENT) * IVT_ALIGNMENT;
  const own = [0, 1, 2].map((back) => last - back * IVT_ALIGNMENT)
    .find((offset) =>
      offset > 0 && laterIvtAt(known, offset) && data.size <= offset + IVT_SIZE + CSF_ROOM
    );
  // An arm64 Image states how much memory it takes, and NXP's booti looks after that.
  const [MARK, SIZE] = [0x38, 0x10];
  const stated = known.startsWith(utf8("ARM\x64"), MARK) ? littleAt(known, SIZE) : 0;
  return own ?? alignUp(Math.max(data.size, stated), IVT_ALIGNMENT);
}

/** A kernel or other data, which gets an IVT for `load` unless it has one. */
export function signData(data: Source, load: number | undefined, order: CsfOrder): Source {
  const offset = ivtOffsetAfter(data);
  if (load === undefined && !laterIvtAt(data, offset)) {
    fail("it is no i.MX image, so it needs the address that U-Boot loads it to", {
      at: order.at,
      hint: "Give it as load.",
    });
  }
  const placed = load === undefined
    ? data
    : withIvt(data, offset, { entry: load, self: load + offset }, order.at);
  return signUpToIvt(placed, 0, offset, order);
}
