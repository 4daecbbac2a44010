/** The bytes of an SB 1.x boot stream: a header, a table of sections, a key, commands, a digest. */
import { fail, optional } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { derive } from "../../bytes/deferred.ts";
import { littleEndian, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { AES_BLOCK, wholeBlocksCbc } from "../../crypto/aes.ts";
import { digestField } from "../../crypto/digest.ts";
import { byteSum, BZIP2_CRC, forwardCrc, holdsAt } from "../checksums.ts";
import { littleAt, littleWords, wholeImage, withFields } from "../header_fields.ts";

export const TITLE = "MXS boot stream";
export const HEADER_SIZE = 96;
/** Sizes and places count blocks of 16 bytes. */
export const FIELD = {
  mark: 20,
  version: 24,
  flags: 26,
  blocks: 28,
  firstTag: 32,
  bootSection: 36,
  keyCount: 40,
  keys: 42,
  headerBlocks: 44,
  sectionCount: 46,
  rowBlocks: 48,
  secondMark: 52,
  time: 56,
  product: 64,
  component: 76,
  drive: 88,
} as const;

/** By their codes. */
export const OPERATIONS = ["NOP", "TAG", "LOAD", "FILL", "JUMP", "CALL", "MODE"] as const;
export const BOOTABLE = 1;
const MAX_COMMANDS = 65536;
/** A row of the key dictionary: a MAC over the headers, and the stream's own key, encrypted. */
const KEY_ROW = 2 * AES_BLOCK;
const TRAILER_SIZE = 2 * AES_BLOCK;
/** The key of a chip whose fuses are blank. mkimage also takes it for the stream's own key. */
export const ZERO_KEY: Uint8Array = new Uint8Array(AES_BLOCK);

export interface Command {
  readonly operation: typeof OPERATIONS[number];
  /** Its one flag means LAST for TAG, DCD for LOAD, and HAB for JUMP and CALL. */
  readonly flags: number;
  /** For TAG, and after a LOAD's address, they follow from the rest. */
  readonly values: readonly number[];
  /** What a LOAD loads. */
  readonly data?: Source;
}

export interface Section<C extends Command = Command> {
  readonly id: number;
  readonly flags: number;
  /** The first is TAG. */
  readonly commands: readonly C[];
}

function crcOf(data: Source): Source {
  return forwardCrc(data, { ...BZIP2_CRC, inverted: false });
}

function commandSum(block: Source): Source {
  return byteSum(block.patch(0, Uint8Array.of(0x5a)), 1);
}

function encodeCommand({ operation, flags, values, data }: Command): Source {
  const padded = data?.alignTo(AES_BLOCK) ?? Source.EMPTY;
  const block = Source.join([
    littleWords(OPERATIONS.indexOf(operation) << 8 | flags << 16),
    ...data ? [littleWords(values[0], data.size), crcOf(padded)] : [littleWords(...values)],
  ]).padTo(AES_BLOCK);
  return Source.join([block.patch(0, commandSum(block)), padded]);
}

function headerDigest(header: Source): Source {
  return digestField("sha1", header.slice(FIELD.mark, HEADER_SIZE));
}

function macOf(headers: Source): Source {
  return wholeBlocksCbc("encrypt", ZERO_KEY, ZERO_KEY, headers).slice(headers.size - AES_BLOCK);
}

/** `template` is a header with its flags, time and versions. Its layout and digest are set here. */
export function writeStream(
  template: Source,
  sections: readonly Section[],
  key: Uint8Array,
): Source {
  const bodies = sections.map(({ commands }) => Source.join(commands.slice(1).map(encodeCommand)));
  const sizes = bodies.map(({ size }) => size / AES_BLOCK);
  const keys = HEADER_SIZE / AES_BLOCK + sections.length;
  const firstTag = keys + KEY_ROW / AES_BLOCK;
  let end = firstTag;
  const rows = sections.map(({ id, flags }, i) =>
    littleWords(id, (end += 1 + sizes[i]) - sizes[i], sizes[i], flags)
  );
  const fields = withFields(template, {
    [FIELD.mark]: utf8("STMP"),
    [FIELD.blocks]: littleWords(end + TRAILER_SIZE / AES_BLOCK, firstTag),
    [FIELD.keyCount]: Source.join(
      [1, keys, HEADER_SIZE / AES_BLOCK, sections.length, 1].map((value) => littleEndian(value, 2)),
    ),
  });
  const headers = Source.join([fields.patch(0, headerDigest(fields)), ...rows]);
  // The header's digest doubles as the IV. Each tag, and what follows it, starts from that anew.
  const iv = headers.read(0, AES_BLOCK);
  const encrypt = (plain: Source): Source => wholeBlocksCbc("encrypt", key, iv, plain);
  const stream = Source.join([
    headers,
    macOf(headers),
    wholeBlocksCbc("encrypt", ZERO_KEY, iv, Source.of(key)),
    ...sections.flatMap(({ id, flags, commands: [tag] }, i) =>
      [encodeCommand({ ...tag, values: [id, sizes[i], flags] }), bodies[i]].map(encrypt)
    ),
  ]);
  const trailer = derive(
    TRAILER_SIZE,
    digestField("sha1", stream),
    (digest) => encrypt(digest.padTo(TRAILER_SIZE)).read(),
  );
  return Source.join([stream, trailer]);
}

interface StoredCommand extends Command {
  /** Where its data is, encrypted. */
  readonly offset: number;
  crcHolds(): boolean;
}

export interface Stream {
  readonly image: Source;
  /** Where the key dictionary starts. */
  readonly keysAt: number;
  /** Up to the first tag. */
  readonly headerSize: number;
  /** None where a key other than the zero key encrypts them. */
  readonly sections: readonly (Section<StoredCommand> & { readonly size: number })[];
  /** The stream's own key, where `writeStream` would lay it out just as it is. */
  readonly plainKey?: Uint8Array;
  readonly encryption: "none" | "zero key" | "secret key";
  /** Absent where the key is secret. */
  fault?(): string | undefined;
}

/** `plain` is decrypted, and stands at `base` in the stream. */
function decodeCommands(plain: Source, base: number, most: number, at: string): StoredCommand[] {
  const commands: StoredCommand[] = [];
  for (let next = 0; next < plain.size;) {
    const where = `the command at ${hex(base + next)}`;
    const block = plain.slice(next, next += AES_BLOCK);
    const operation = OPERATIONS.at(littleAt(block, 1, 1));
    if (!holdsAt(block, 0, commandSum(block))) fail(`${where} does not match its checksum`, { at });
    if (!operation) fail(`${where} is of no known kind`, { at });
    const values = [4, 8, 12].map((offset) => littleAt(block, offset));
    const count = operation === "LOAD" ? values[1] : 0;
    const end = next + alignUp(count, AES_BLOCK);
    if (end > plain.size) fail(`${where} loads more than its section holds`, { at });
    const padded = plain.slice(next, end);
    const data = operation === "LOAD" ? padded.slice(0, count) : undefined;
    const crcHolds = (): boolean => !data || holdsAt(block, 12, crcOf(padded));
    const [flags, offset] = [littleAt(block, 2, 2), base + next];
    if (commands.push({ operation, flags, values, data, offset, crcHolds }) > most) {
      fail(`an ${TITLE} may have at most ${MAX_COMMANDS} commands`, { at });
    }
    next = end;
  }
  return commands;
}

/** The stream's own key, where the zero key opens a row of the dictionary. */
function findKey(
  image: Source,
  headers: Source,
  count: number,
  opens: (key: Uint8Array) => boolean,
): { key: Uint8Array; macHolds: boolean } | undefined {
  const [mac, iv] = [macOf(headers), headers.read(0, AES_BLOCK)];
  const rows = Array.from({ length: count }, (_, i) => headers.size + i * KEY_ROW);
  const row = rows.find((row) => holdsAt(image, row, mac));
  const start = (row ?? rows[0]) + AES_BLOCK;
  const key = wholeBlocksCbc("decrypt", ZERO_KEY, iv, image.slice(start, start + AES_BLOCK)).read();
  // A damaged MAC must not pass for a secret key.
  return row !== undefined || opens(key) ? { key, macHolds: row !== undefined } : undefined;
}

/** Undefined where `source` has the mark by chance, or is of the later format SB 2. */
export function readStream(source: Source, at: string): Stream | undefined {
  if (source.size < HEADER_SIZE || littleAt(source, FIELD.version, 1) !== 1) return undefined;
  if (!holdsAt(source, 0, headerDigest(source))) {
    if (!source.startsWith(utf8("sgtl"), FIELD.secondMark)) return undefined;
    fail(`the header of the ${TITLE} does not match its digest`, { at });
  }
  const image = wholeImage(source, littleAt(source, FIELD.blocks) * AES_BLOCK, TITLE, at);
  const [sectionCount, keyCount] = [FIELD.sectionCount, FIELD.keyCount]
    .map((field) => littleAt(source, field, 2));
  const keysAt = HEADER_SIZE + sectionCount * AES_BLOCK;
  const [headerSize, trailer] = [keysAt + keyCount * KEY_ROW, image.size - TRAILER_SIZE];
  if (sectionCount === 0 || headerSize + AES_BLOCK > trailer) {
    fail(`the ${TITLE} has no room for a section`, { at });
  }
  const iv = image.read(0, AES_BLOCK);
  const decrypt = (key: Uint8Array | undefined, start: number, size: number): Source => {
    const stored = image.slice(start, start + size);
    return key ? wholeBlocksCbc("decrypt", key, iv, stored) : stored;
  };
  const tagAt = (key: Uint8Array | undefined, start: number): StoredCommand | undefined => {
    const tag = optional(() => decodeCommands(decrypt(key, start, AES_BLOCK), start, 1, at))?.[0];
    return tag?.operation === "TAG" ? tag : undefined;
  };
  const found = keyCount === 0
    ? undefined
    : findKey(image, image.slice(0, keysAt), keyCount, (key) => !!tagAt(key, headerSize));
  if (keyCount > 0 && !found) {
    return { image, keysAt, headerSize, sections: [], encryption: "secret key" };
  }

  let [next, left, usual] = [headerSize, MAX_COMMANDS, keyCount === 1];
  const sections = Array.from({ length: sectionCount }, (_, i) => {
    const [id, first, blocks, flags] = [0, 4, 8, 12]
      .map((offset) => littleAt(image, HEADER_SIZE + i * AES_BLOCK + offset));
    const [start, size] = [first * AES_BLOCK, blocks * AES_BLOCK];
    const placed = start - AES_BLOCK >= next && start + size <= trailer;
    const tag = placed ? tagAt(found?.key, start - AES_BLOCK) : undefined;
    if (!tag) fail(`the section ${hex(id)} of the ${TITLE} has no tag at its place`, { at });
    const decode = (): StoredCommand[] =>
      decodeCommands(decrypt(found?.key, start, size), start, left, at);
    // A section that the ROM does not run may hold plain data.
    const commands = flags & BOOTABLE ? decode() : optional(decode);
    usual &&= !!commands && start === next + AES_BLOCK;
    [next, left] = [start + size, left - (commands?.length ?? 0)];
    return { id, flags, size: AES_BLOCK + size, commands: [tag, ...commands ?? []] };
  });
  return {
    image,
    keysAt,
    headerSize,
    sections,
    plainKey: usual && next === trailer ? found?.key : undefined,
    encryption: found ? "zero key" : "none",
    fault(): string | undefined {
      if (found && !found.macHolds) return `the headers of the ${TITLE} do not match their MAC`;
      const bad = sections.flatMap(({ commands }) => commands).find(({ crcHolds }) => !crcHolds());
      if (bad) return `the data for ${hex(bad.values[0])} does not match its CRC`;
      const digest = digestField("sha1", image.slice(0, trailer));
      return holdsAt(decrypt(found?.key, trailer, TRAILER_SIZE), 0, digest)
        ? undefined
        : `the ${TITLE} does not match its digest`;
    },
  };
}
