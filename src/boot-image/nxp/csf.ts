/** A command sequence file (CSF): commands for HAB, and then the keys and signatures that they name. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { bigEndian, joinBytes, wordAt, words } from "../../bytes/encoding.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Source } from "../../bytes/source.ts";

/** Every structure starts with a tag, a big-endian length that counts these bytes, and a parameter. */
export const HEAD = 4;
export const TAG = { csf: 0xd4, certificate: 0xd7, signature: 0xd8 } as const;
export const COMMAND = {
  set: 0xb1,
  unlock: 0xb2,
  initialise: 0xb4,
  install: 0xbe,
  nothing: 0xc0,
  authenticate: 0xca,
  write: 0xcc,
  check: 0xcf,
} as const;
export const PROTOCOL = { srk: 0x03, x509: 0x09, aead: 0xa3, blob: 0xbb, cms: 0xc5 } as const;
export const HASHES = { sha256: 0x17, sha384: 0x18, sha512: 0x1b } as const;
/** Where HAB keeps a key. The chip's maker has slots of its own, under its own root. */
export const SLOT = { root: 0, csf: 1, image: 2, vendorRoot: 5, count: 8 } as const;
export const FLAG = { absolute: 1, csfKey: 2 } as const;
export const ENGINE = {
  ANY: 0,
  SRTC: 0x0c,
  CAAM: 0x1d,
  SNVS: 0x1e,
  OCOTP: 0x21,
  SW: 0xff,
} as const;

/** What an engine can leave unlocked, from the lowest bit up. */
const FEATURES: Readonly<Record<string, readonly string[]>> = {
  CAAM: ["MID", "RNG", "MFG"],
  SNVS: ["LP SWR", "ZMK WRITE"],
  OCOTP: ["FIELD RETURN", "SRK REVOKE", "SCS", "JTAG"],
};

/** Each command can cost a signature check, and each block a reading of the file. */
const MAX_COMMANDS = 64;
const MAX_BLOCKS = 64;

/** Bytes in the chip's memory. */
export interface Block {
  readonly address: number;
  readonly size: number;
}

export interface Install {
  readonly kind: "install";
  readonly flags: number;
  readonly protocol: number;
  readonly hash: number;
  /** The slot of the key that vouches for it; for a root, its index in the table. */
  readonly from: number;
  readonly slot: number;
  /** Of its table or certificate: an offset in the CSF, or an address. */
  readonly place: number;
  /** The certificate's, where the command pins it. */
  readonly digest?: Uint8Array;
}

/** Without blocks it covers the commands. */
export interface Authenticate {
  readonly kind: "authenticate";
  readonly flags: number;
  readonly slot: number;
  readonly protocol: number;
  readonly engine: number;
  readonly place: number;
  readonly blocks: readonly Block[];
}

interface Other {
  readonly kind: "other";
  readonly tag: number;
  readonly parameter: number;
  readonly body: Uint8Array;
}

export type Command = Install | Authenticate | Other;

export interface Csf {
  readonly version: number;
  /** The header and the commands, which one signature covers. */
  readonly bytes: Uint8Array;
  readonly commands: readonly Command[];
}

export function tagged(tag: number, parameter: number, body: Uint8Array): Uint8Array {
  return joinBytes(headOf(tag, parameter, body.length), body);
}

export function headOf(tag: number, parameter: number, bodySize: number): Uint8Array {
  return joinBytes(Uint8Array.of(tag), bigEndian(HEAD + bodySize, 2), Uint8Array.of(parameter));
}

/** The structure at `offset`, with its head. `what` is such as "a certificate". */
export function structureAt(source: Source, offset: number, what: string): Uint8Array {
  const head = offset + HEAD <= source.size ? source.read(offset, offset + HEAD) : undefined;
  const size = head ? head[1] << 8 | head[2] : 0;
  if (size < HEAD || offset + size > source.size) fail(`${what} is damaged or cut off`);
  return source.read(offset, offset + size);
}

/** The structures that fill another, after its head. */
export function structuresIn(whole: Uint8Array, what: string): Uint8Array[] {
  const found: Uint8Array[] = [];
  for (let at = HEAD, size; at < whole.length; at += size) {
    size = whole[at + 1] << 8 | whole[at + 2];
    if (size < HEAD || at + size > whole.length) fail(`${what} is damaged at ${hex(at)}`);
    found.push(whole.subarray(at, at + size));
  }
  return found;
}

/** By its header, or else by its first command, so that a damaged one does not pass for padding. */
export function isCsf(source: Source): boolean {
  const head = withoutPending(source.slice(0, Math.min(2 * HEAD, source.size))).read();
  return (head[0] === TAG.csf && head[3] >> 4 === 4) || wordAt(head, HEAD) === 0xbe000c00;
}

function readCommand(bytes: Uint8Array): Command {
  const [tag, , , flags, first, second, third, fourth] = bytes;
  if (!Object.values<number>(COMMAND).includes(tag)) {
    fail(`the CSF has the unknown command ${hex(tag)}`);
  }
  if (tag !== COMMAND.install && tag !== COMMAND.authenticate) {
    return { kind: "other", tag, parameter: flags, body: bytes.subarray(HEAD) };
  }
  const [place, rest] = [wordAt(bytes, 8), bytes.subarray(12)];
  if (bytes.length < 12 || (tag === COMMAND.authenticate && rest.length % 8 !== 0)) {
    fail(`the CSF has a command ${hex(tag)} of ${bytes.length} bytes`);
  }
  if (tag === COMMAND.install) {
    const digest = rest.length > 0 ? rest : undefined;
    return {
      kind: "install",
      flags,
      protocol: first,
      hash: second,
      from: third,
      slot: fourth,
      place,
      digest,
    };
  }
  const blocks = Array.from({ length: rest.length / 8 }, (_, i) => {
    return { address: wordAt(rest, i * 8), size: wordAt(rest, i * 8 + 4) };
  });
  return {
    kind: "authenticate",
    flags,
    slot: first,
    protocol: second,
    engine: third,
    place,
    blocks,
  };
}

export function writeCommand(command: Command): Uint8Array {
  if (command.kind === "other") return tagged(command.tag, command.parameter, command.body);
  const { flags, protocol, slot, place } = command;
  if (command.kind === "install") {
    const fields = Uint8Array.of(protocol, command.hash, command.from, slot);
    return tagged(COMMAND.install, flags, joinBytes(fields, words(place)));
  }
  const blocks = command.blocks.flatMap(({ address, size }) => [address, size]);
  const fields = Uint8Array.of(slot, protocol, command.engine, 0);
  return tagged(COMMAND.authenticate, flags, joinBytes(fields, words(place, ...blocks)));
}

export function blocksOf({ commands }: Csf): Block[] {
  return commands.flatMap((command) => command.kind === "authenticate" ? command.blocks : []);
}

export function readCsf(source: Source): Csf {
  const bytes = structureAt(source, 0, "the CSF");
  if (bytes[0] !== TAG.csf || bytes[3] >> 4 !== 4) fail("the CSF's header is damaged");
  const listed = structuresIn(bytes, "the CSF");
  if (listed.length > MAX_COMMANDS) fail(`the CSF has more than ${MAX_COMMANDS} commands`);
  const csf = { version: bytes[3], bytes, commands: listed.map(readCommand) };
  if (blocksOf(csf).length > MAX_BLOCKS) fail(`the CSF lists more than ${MAX_BLOCKS} blocks`);
  return csf;
}

/** The commands, and each structure that they name by its offset. */
export function piecesOf(source: Source): Range[] {
  const { bytes, commands } = readCsf(source);
  const starts = commands.flatMap((command) =>
    command.kind === "other" || command.flags & FLAG.absolute ? [] : command.place
  );
  const pieces = starts.map((start) => {
    return { start, end: start + structureAt(source, start, "a part of the CSF").length };
  });
  return [{ start: 0, end: bytes.length }, ...pieces];
}

export function isEncrypted({ commands }: Csf): boolean {
  const secret: number[] = [PROTOCOL.aead, PROTOCOL.blob];
  return commands.some((command) => command.kind !== "other" && secret.includes(command.protocol));
}

function engineName(code: number): string {
  return Object.entries(ENGINE).find(([, value]) => value === code)?.[0] ?? `engine ${hex(code)}`;
}

export function describeBlock({ address, size }: Block): string {
  return `${hex(address)} to ${hex(address + size)}`;
}

/** What the commands do to the chip, beside checking signatures. */
export function effectsOf({ commands }: Csf): string[] {
  return commands.flatMap((command) => {
    if (command.kind !== "other" || command.tag === COMMAND.nothing) return [];
    const { tag, parameter, body } = command;
    const engine = engineName(parameter);
    if (tag === COMMAND.initialise) return `initialises ${engine}`;
    if (tag === COMMAND.write) return `writes to memory or registers: ${body.toHex()}`;
    if (tag === COMMAND.check) return `waits for a register: ${body.toHex()}`;
    if (tag === COMMAND.set) return `changes HAB's setting ${parameter} to ${body.toHex()}`;
    const bits = body.length >= 4 ? wordAt(body) : 0;
    const features = Array.from({ length: 32 }, (_, bit) => bit).filter((bit) => bits >>> bit & 1)
      .map((bit) => FEATURES[engine]?.[bit] ?? `bit ${bit}`);
    const chip = body.length > 4 ? ` on the chip ${body.subarray(4).toHex()}` : "";
    return `unlocks ${[engine, features.join(", ")].filter(Boolean).join(": ")}${chip}`;
  });
}

/** Whether the bytes are only those that NXP's guides fill with: 0, 0xff and 0x5a. */
export function isPadding(source: Source): boolean {
  for (const chunk of source.chunks()) {
    if (chunk.some((byte) => byte !== 0 && byte !== 0xff && byte !== 0x5a)) return false;
  }
  return true;
}
