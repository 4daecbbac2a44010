/** ST's header for STM32MP, which the ROM and TF-A read: version 1 for MP15, and 2 for later SoCs. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { isFilledWith } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { byteSum, holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  address32,
  checkFits,
  fieldRange,
  littleAt,
  onlyFile,
  refuseSigned,
  VENDOR_SEAL,
  wholeImage,
  withFields,
} from "../header_fields.ts";
import { listedWord } from "../listing.ts";
import { CURVE, EXTENSION, FIELD, MAGIC, TITLE, V1, V2, V2_FLAGS } from "./stm32_layout.ts";
import { describeStm32Message, isCheckable, signatureOf, signStm32 } from "./stm32_signature.ts";

/** From version 2.3, the base has room for a longer signature, and its fields lie further on. */
const LAST_MINOR = 2;

/** The RAM into which the ROMs of MP13 and MP15 load. TF-A loads the same format into DDR. */
const SYSRAM = { start: 0x2ffc0000, end: 0x30000000 } as const;

const BLANK_HEADERS: Readonly<Record<string, Source>> = {
  stm32image: withFields(Source.fill(V1.size), {
    [FIELD.major]: Uint8Array.of(1),
    [FIELD.flags]: V1.unsigned,
    [V1.curve]: CURVE.p256,
  }),
  stm32imagev2: withFields(Source.fill(V2.size), {
    [FIELD.major]: Uint8Array.of(2),
    [FIELD.flags]: V2_FLAGS.padded,
    [V2.extensionsSize]: V2.size - V2.base,
    [V2.base]: EXTENSION.padding,
    [V2.base + 4]: V2.size - V2.base,
  }),
};

function sealed(header: Source, program: Source, at?: string): Source {
  const load = littleAt(header, FIELD.load);
  const end = load >= SYSRAM.start && load < SYSRAM.end ? SYSRAM.end : 2 ** 32 - 1;
  checkFits("the program", program.size, `the memory from ${hex(load)} holds`, end - load, at);
  const fields = { [FIELD.sum]: byteSum(program), [FIELD.length]: program.size };
  return Source.join([withFields(header, fields), program]);
}

function build(order: BuildOrder, context: BuildContext): Source {
  const [{ type, data, load = 0n, entry = load }, { at }] = [order, context];
  const header = withFields(BLANK_HEADERS[type], {
    0: MAGIC,
    [FIELD.load]: address32(load, "load address", at),
    [FIELD.entry]: address32(entry, "entry point", at),
  });
  return signStm32(sealed(header, onlyFile(data, TITLE, at), at), order, context);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < V2.base || !source.startsWith(MAGIC)) return undefined;
  const word = (offset: number): number => littleAt(source, offset);
  const [minor, major] = source.read(FIELD.minor, FIELD.major + 1);
  const reserved = word(FIELD.entry + 4) || word(FIELD.load + 4);
  if ((major !== 1 && major !== 2) || minor > LAST_MINOR || reserved) return undefined;
  const headerSize = major === 1 ? V1.size : V2.base + word(V2.extensionsSize);
  if (word(FIELD.length) === 0) fail(`the ${TITLE} has a length of zero`, { at });
  const image = wholeImage(source, headerSize + word(FIELD.length), TITLE, at);
  const [header, program] = [image.slice(0, headerSize), image.slice(headerSize)];
  const flags = word(FIELD.flags);
  const signed = !isFilledWith(withoutPending(header.slice(FIELD.signature, FIELD.sum)), 0) ||
    (major === 1 ? !(flags & V1.unsigned) : !!(flags & V2_FLAGS.signed));
  const encrypted = major === 2 && !!(flags & V2_FLAGS.encrypted);
  const security = encrypted ? "encrypted" : signed ? "signed" : undefined;
  const checked = signed && isCheckable(header);
  const binaryType = major === 1 ? littleAt(header, V1.binaryType, 1) : word(V2.binaryType);
  const row = (label: string, value: number): string => `${label}: 0x${listedWord(value)}`;
  const checksumFault = (): string | undefined =>
    holdsAt(header, FIELD.sum, byteSum(program))
      ? undefined
      : `the ${TITLE} does not match its checksum`;
  return {
    size: image.size,
    headerSize,
    parts: [{ name: "data", offset: headerSize, source: program }],
    facts: {
      version: `${major}.${minor}`,
      load: hex(word(FIELD.load)),
      entry: hex(word(FIELD.entry)),
      "binary type": binaryType ? hex(binaryType) : undefined,
      counter: word(FIELD.counter) ? String(word(FIELD.counter)) : undefined,
      security,
    },
    derived: [
      { start: checked ? FIELD.signature : FIELD.sum, end: FIELD.version },
      fieldRange(FIELD.length),
    ],
    certain: true,
    // Without the key, what the ROM sums cannot be known.
    checksumFault: encrypted ? undefined : checksumFault,
    seal: checked ? "a signature for its boot ROM" : security && VENDOR_SEAL,
    listing: () => [
      `Image Type   : STMicroelectronics STM32 V${major}.${minor}`,
      `Image Size   : ${program.size} bytes`,
      row("Image Load   ", word(FIELD.load)),
      row("Entry Point  ", word(FIELD.entry)),
      row("Checksum     ", word(FIELD.sum)),
      ...major === 1
        ? [row("Option     ", flags), row("BinaryType ", binaryType)]
        : [row("Extension    ", flags)],
    ],
    rebuild: ([data]) => security ? refuseSigned(TITLE, at, security) : sealed(header, data, at),
    romSignatures: async ({ offset }) => checked ? [await signatureOf(image, header, offset)] : [],
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  describeMessage: describeStm32Message,
  builder: {
    build,
    help: "The image that an STM32MP boot ROM or TF-A loads, such as u-boot-spl.stm32.",
    fields: {
      type: {
        sets: "type",
        help: "stm32image, the default, for STM32MP15; stm32imagev2 for STM32MP13.",
      },
      load: { sets: "load", required: true, help: "The load address." },
      entry: { sets: "entry", help: "The entry point; by default the load address." },
      key: { sets: "key", help: "The key that signs it, or for STM32MP13 the set of eight." },
      root: { sets: "root", help: "For STM32MP13: which of the eight signs; by default 1." },
    },
  },
};
