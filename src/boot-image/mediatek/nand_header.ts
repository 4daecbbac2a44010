/** The first page of a MediaTek image for NAND: the flash's geometry, in one of four layouts. */
import { KIB } from "../../base/numbers.ts";
import { fromBigEndian, joinBytes, littleEndian, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { forwardCrc, holdsAt } from "../checksums.ts";
import { littleAt, littleWords, withFields } from "../header_fields.ts";

function halfWords(...values: readonly number[]): Uint8Array {
  return joinBytes(...values.map((value) => littleEndian(value, 2)));
}

/** The generators of the controllers' BCH codes: 16 errors over GF(2^13), and 24 over GF(2^14). */
const BCH_16 = 0x1cbbe3f0dbec563b5fb20ff07f7aa45ff026fb378a601cdd0fdd1n;
const BCH_24 =
  0x18e94e0248d909d2b452572d1edd9d098fe730e8e8d26c2d22893a3a0485bd0ab6e0b49929a356bd430efn;
/** The CRC of ONFI parameter pages. */
const ONFI_CRC = { bits: 16, polynomial: 0x8005, start: 0x4f4e } as const;

/** The remainder of `data` by `generator`, with each byte's lowest bit first. */
function parity(data: Source, generator: bigint): Source {
  const digits = [...generator.toString(2)];
  const reflected = BigInt(`0b${digits.toReversed().join("")}`);
  let rest = fromBigEndian(data.read().toReversed());
  for (let bit = 0; bit < data.size * 8; bit++) rest = (rest & 1n ? rest ^ reflected : rest) >> 1n;
  return Source.of(littleEndian(rest, (digits.length - 1) / 8));
}

interface Layout {
  readonly mark: Uint8Array;
  /** For `mkimage -l`. Without it, a layout table in the next page says what the flash is. */
  readonly title?: string;
  /** Where the sizes of a page and of its spare area are. */
  readonly page: number;
  readonly spare: number;
  /** How many bytes the check that follows them covers. */
  readonly size: number;
  check(fields: Source): Source;
}

const AP: Layout = {
  mark: utf8("BOOTLOADER!\0V006NFIINFO\0"),
  page: 26,
  spare: 30,
  size: 100,
  check: (fields) => parity(fields, BCH_16),
};
const HSM: Layout = {
  mark: utf8("NANDCFG!"),
  title: "Serial NAND (SNFI/HSM)",
  page: 32,
  spare: 36,
  size: 100,
  check: (fields) => parity(fields, BCH_24),
};
const HSM20: Layout = { ...HSM, size: 192 };
const SPIM: Layout = {
  mark: utf8("SPINAND!"),
  title: "Serial NAND (SPIM)",
  page: 16,
  spare: 20,
  size: 78,
  check: (fields) => forwardCrc(fields, ONFI_CRC),
};
/** The word that tells the two HSM layouts apart, and its value in the later. */
const HSM20_CONFIG = { at: 12, value: 0x100000 } as const;
const PAGES_IN_BLOCK = 64;
const BLOCKS = 2048;

function checked({ mark, size, check }: Layout, ...values: readonly Uint8Array[]): Source {
  const fields = Source.join([mark, ...values]).padTo(size);
  return Source.join([fields, check(fields)]).alignTo(4);
}

/** `shifts` are the positions of the page's and the block's number in an address. */
function ap(page: number, spare: number, cycles: number, blocks: number, shifts: number[]): Source {
  const geometry = halfWords(0, page, cycles, spare, PAGES_IN_BLOCK, blocks, ...shifts);
  return Source.join(Array(4).fill(checked(AP, geometry).padTo(128)));
}

function serial(page: number, spare: number, cycles: number): Source {
  return ap(page, spare, cycles, BLOCKS, [16, 22]);
}

function parallel(gigabits: number, spare: number): Source {
  return ap(2 * KIB, spare, 5, gigabits * 1024, [11, 17]);
}

/** Its version, its configuration, an ECC step and its free bytes, and then the geometry. */
function hsmStart(config: number, page: number, spare: number, blocks: number): Source {
  const planeBit = 12;
  return Source.of(
    littleWords(1, config, KIB, 8, 1, 0, page, spare, PAGES_IN_BLOCK, blocks, planeBit),
  );
}

/** The blocks among which the ROM looks for the loader. */
const SEARCHED = littleWords(1, 0xff);

/** `timing` sets the controller's registers, by their offsets in the header. */
function hsm(page: number, spare: number, blocks = BLOCKS, timing = {}): Source {
  const start = Source.join([HSM.mark, hsmStart(0, page, spare, blocks)]).padTo(HSM.size);
  return checked(HSM, withFields(start, { ...timing, 92: SEARCHED }).read(HSM.mark.length));
}

function hsm20(page: number, spare: number): Source {
  const start = hsmStart(HSM20_CONFIG.value, page, spare, BLOCKS).padTo(84).read();
  return checked(HSM20, start, littleWords(0xffffffff), SEARCHED, littleWords(1));
}

function spim(page: number, spare: number): Source {
  const [planeBit, eccError, eccMask] = [Math.log2(page) + 1, 0x20, 0x30];
  return checked(
    SPIM,
    littleWords(1, 0x10, page, spare),
    halfWords(PAGES_IN_BLOCK, planeBit, 0),
    Uint8Array.of(eccError, eccMask),
    SEARCHED,
  );
}

/** By the values of `nandinfo`: the controller or the chip's size, a page and its spare bytes. */
export const NAND_HEADERS: Readonly<Record<string, () => Source>> = {
  "2k+64": () => serial(2 * KIB, 64, 3),
  "2k+120": () => serial(2 * KIB, 112, 5),
  "2k+128": () => serial(2 * KIB, 112, 5),
  "4k+256": () => serial(4 * KIB, 224, 5),
  "1g:2k+64": () => parallel(1, 64),
  "2g:2k+64": () => parallel(2, 64),
  "4g:2k+64": () => parallel(4, 64),
  "2g:2k+128": () => parallel(2, 112),
  "4g:2k+128": () => parallel(4, 112),
  "hsm:2k+64": () => hsm(2 * KIB, 64),
  "hsm:2k+128": () => hsm(2 * KIB, 128, 1024),
  "hsm:4k+256": () => hsm(4 * KIB, 256, BLOCKS, { 52: 4, 80: 1 }),
  "hsm20:2k+64": () => hsm20(2 * KIB, 64),
  "hsm20:2k+128": () => hsm20(2 * KIB, 128),
  "hsm20:4k+256": () => hsm20(4 * KIB, 256),
  "spim:2k+64": () => spim(2 * KIB, 64),
  "spim:2k+128": () => spim(2 * KIB, 128),
  "spim:4k+256": () => spim(4 * KIB, 256),
};

interface NandHeader {
  /** Absent where a layout table follows in the next page. */
  readonly title?: string;
  readonly page: number;
  readonly spare: number;
  holds(): boolean;
}

export function readNandHeader(source: Source): NandHeader | undefined {
  const marked = [AP, HSM, SPIM].find(({ mark }) => source.startsWith(mark));
  if (!marked || source.size < HSM20_CONFIG.at + 4) return undefined;
  const isLater = marked === HSM && littleAt(source, HSM20_CONFIG.at) & HSM20_CONFIG.value;
  const { title, page, spare, size, check } = isLater ? HSM20 : marked;
  if (source.size < size) return undefined;
  return {
    title,
    page: littleAt(source, page, 2),
    spare: littleAt(source, spare, 2),
    holds: () => holdsAt(source, size, check(source.slice(0, size))),
  };
}
