/** What a KeyStone II boot ROM loads: a big-endian size and address, then the program. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { wordAt, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { address32, checkFits, fieldRange, onlyFile, wholeImage } from "../header_fields.ts";

const TITLE = "GP image";
/** TI calls these two words the GP header, after its general-purpose chips. */
export const GP_HEADER_SIZE = 8;
const LAST_HEADER = new Uint8Array(GP_HEADER_SIZE);

/** The address for a GP header, where zero marks the end of the image. */
export function gpAddress({ load = 0n }: BuildOrder, at?: string): number {
  if (load === 0n) fail("a GP header needs a load address other than 0", { at });
  return address32(load, "load address", at);
}

export function listedGpHeader(size: number, load: number): string {
  return `GP Header: Size ${size.toString(16)} LoadAddr ${load.toString(16)}`;
}

function wrap(program: Source, load: number, at?: string): Source {
  checkFits("the program", program.size, `memory from ${hex(load)} holds`, 2 ** 32 - load, at);
  return Source.join([words(program.size, load), program]);
}

function build(order: BuildOrder, { at }: BuildContext): Source {
  return wrap(onlyFile(order.data, TITLE, at), gpAddress(order, at), at);
}

function read(source: Source, at: string, expected: boolean): BootImage | undefined {
  if (source.size <= GP_HEADER_SIZE) return undefined;
  const header = source.read(0, GP_HEADER_SIZE);
  const [size, load] = [wordAt(header), wordAt(header, 4)];
  if (size === 0 || load === 0) return undefined;
  // No mark tells the format, so the address must at least be one that Arm code can have.
  if (!expected && load % 4) return undefined;
  const image = wholeImage(source, GP_HEADER_SIZE + size, TITLE, at);
  // The ROM reads headers until one is blank, so a program that grows must not take that one's place.
  const end = Source.fill(source.startsWith(LAST_HEADER, image.size) ? GP_HEADER_SIZE : 0);
  return {
    size: image.size + end.size,
    headerSize: GP_HEADER_SIZE,
    parts: [{ name: "data", offset: GP_HEADER_SIZE, source: image.slice(GP_HEADER_SIZE) }],
    facts: { load: hex(load) },
    derived: [fieldRange(0)],
    listing: () => [listedGpHeader(size, load)],
    rebuild: ([program]) => Source.join([wrap(program, load, at), end]),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image that a TI KeyStone II boot ROM loads, such as u-boot-spl.gph.",
    fields: { load: { sets: "load", required: true, help: "Where the ROM loads and runs it." } },
  },
};
