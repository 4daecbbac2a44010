/** Which bytes of a file HAB finds at an address, once the ROM, SPL or U-Boot has loaded them. */
import { fail } from "../../base/errors.ts";
import { alignUp } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Source } from "../../bytes/source.ts";
import { externalRange, imagesOf, tryReadFit } from "../../fit/fit.ts";
import type { Surroundings } from "../rom_signature.ts";
import { type Block, describeBlock } from "./csf.ts";
import { dcdSize } from "./dcd.ts";
import { type Ivt, offsetOf } from "./hab.ts";
import { fitIvtOffset } from "./imx8mimage_build.ts";

/** Where a ROM puts a DCD that comes over USB. The second is the i.MX7ULP's. */
const DCD_ADDRESSES = [0x910000, 0x2f010000];

/** An image that lies outside its FIT's tree. Its range counts in the file. */
interface OuterImage extends Range {
  readonly name: string;
  readonly load?: number;
}

export interface PlacedBlock extends Range {
  readonly block: Block;
}

/** Empty unless a FIT with external data is at `start`. */
export function outerImagesOf(file: Source, start: number): OuterImage[] {
  const fit = tryReadFit(withoutPending(file.slice(start)), "the FIT");
  const images = imagesOf(fit?.tree.root ?? fail("the FIT is damaged"));
  return images.flatMap((image) => {
    const [range, load] = [externalRange(fit!, image), image.bigint("load")];
    if (!range || range.end === range.start) return [];
    const address = load === undefined ? undefined : Number(load);
    return { name: image.name, load: address, start: start + range.start, end: start + range.end };
  });
}

/** The DCD that the IVT points to. */
export function dcdOf({ file, offset }: Surroundings, ivt: Ivt): Range | undefined {
  if (!ivt.dcd) return undefined;
  const start = offset + offsetOf(ivt, ivt.dcd);
  const size = start + 4 <= file.size && dcdSize(file.read(start, start + 4));
  return size ? { start, end: start + size } : fail("the IVT points to no DCD");
}

export function isUsbDcd({ address, size }: Block, ivt: Ivt, dcd: Range | undefined): boolean {
  return !!dcd && size === dcd.end - dcd.start && address !== ivt.dcd &&
    DCD_ADDRESSES.includes(address);
}

/** Where the FIT starts whose IVT this is. The blocks tell where to look. */
export function fitStartOf(
  { file, offset }: Surroundings,
  ivt: Ivt,
  blocks: readonly Block[],
): number | undefined {
  return blocks.map(({ address }) => offset + address - ivt.self)
    .find((start) =>
      start >= 0 && start < offset && fitIvtOffset(file.slice(start)) === offset - start
    );
}

/**
 * `window` is the part of the file that is loaded in one piece with the IVT. NXP's SPL also loads a
 * FIT's `images`, each to its own address; one that states none is known by its size.
 */
export function placeBlocks(
  around: Surroundings,
  ivt: Ivt,
  blocks: readonly Block[],
  window: Range,
  images: readonly OuterImage[],
): PlacedBlock[] {
  const dcd = dcdOf(around, ivt);
  const unplaced = new Set(images.filter(({ load }) => load === undefined));
  const startOf = (block: Block): number | undefined => {
    const { address, size } = block;
    if (isUsbDcd(block, ivt, dcd)) return dcd!.start;
    const start = around.offset + address - ivt.self;
    if (start >= window.start && start + size <= window.end) return start;
    // Some of NXP's scripts round an image up to words.
    const lengthOf = ({ start, end }: Range): number => alignUp(end - start, 4);
    const loaded = images.find((image) =>
      image.load !== undefined && image.load <= address &&
      address + size <= image.load + lengthOf(image)
    );
    if (loaded) return loaded.start + address - loaded.load!;
    const tree = [...unplaced].find((image) => lengthOf(image) === alignUp(size, 4));
    return tree && unplaced.delete(tree) ? tree.start : undefined;
  };
  return blocks.map((block) => {
    const start = startOf(block) ?? Infinity;
    if (start + block.size <= around.file.size) return { block, start, end: start + block.size };
    return fail(`the CSF covers ${describeBlock(block)}, and this file loads no such bytes`);
  });
}
