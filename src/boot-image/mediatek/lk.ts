/** The header of a partition that MediaTek's own preloader starts in place of Little Kernel. */
import type { Warn } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { fixedWidth, fromCString, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { checkFits, littleAt, littleWords, wholeImage, withFields } from "../header_fields.ts";
import { listedRows, listedWord } from "../listing.ts";

const TITLE = "MediaTek LK image";
const MAGIC = littleWords(0x58881688);
const HEADER_SIZE = 512;
const FIELD = { length: 4, name: 8, load: 40, extension: 48 } as const;
const NAME_SIZE = 32;
/** MediaTek's tools chain images with this extension, and certificates may follow in the chain. */
const EXTENSION = littleWords(0x58891689);

function sealed(header: Source, program: Source, at?: string): Source {
  checkFits("the program", program.size, "the header can count", 2 ** 32 - 1, at);
  return Source.join([withFields(header, { [FIELD.length]: program.size }), program]);
}

export function buildLkImage(
  program: Source,
  load: number,
  name: string,
  { warn, at }: { readonly warn: Warn; readonly at?: string },
): Source {
  const text = utf8(name);
  if (text.length >= NAME_SIZE) warn(`lkname is cut to ${NAME_SIZE - 1} bytes`);
  const header = withFields(Source.fill(HEADER_SIZE, 0xff), {
    0: MAGIC,
    [FIELD.name]: fixedWidth(text.subarray(0, NAME_SIZE - 1), NAME_SIZE),
    [FIELD.load]: load,
  });
  return sealed(header, program, at);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < HEADER_SIZE || !source.startsWith(MAGIC)) return undefined;
  const name = source.read(FIELD.name, FIELD.name + NAME_SIZE);
  const image = wholeImage(source, HEADER_SIZE + littleAt(source, FIELD.length), TITLE, at);
  const [header, load] = [image.slice(0, HEADER_SIZE), littleAt(image, FIELD.load)];
  return {
    size: image.size,
    headerSize: HEADER_SIZE,
    parts: [{ name: "data", offset: HEADER_SIZE, source: image.slice(HEADER_SIZE) }],
    facts: { name: fromCString(name), load: hex(load) },
    certain: name.at(-1) === 0 && /^[ -~]+$/.test(fromCString(name)),
    listing: () =>
      listedRows([["Image Type", "MediaTek LK Image"], ["Load Address", listedWord(load)]]),
    rebuild: header.startsWith(EXTENSION, FIELD.extension)
      ? undefined
      : ([program]) => sealed(header, program, at),
  };
}

export const format: BootFormat = { title: TITLE, loader: "firmware", read };
