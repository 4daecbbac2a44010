/** The ECDSA signature in ST's header. Version 1 has one key in the fuses, and version 2 a table. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { bigEndian, fromBigEndian, toHex, wordAt } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digest, sha256Hex } from "../../crypto/digest.ts";
import { type EcPublicKey, fingerprint, type PublicKey, sameKey } from "../../crypto/public_key.ts";
import type { Scheme } from "../../crypto/scheme.ts";
import type { Keyring } from "../../keys/keyring.ts";
import {
  type BuildContext,
  type BuildOrder,
  LATER,
  type MessageContext,
  type SignedFields,
} from "../format.ts";
import { littleAt, littleWords, withFields } from "../header_fields.ts";
import type { FuseHash, RomSignature } from "../rom_signature.ts";
import {
  AUTHENTICATION,
  CURVE,
  EXTENSION,
  FIELD,
  NUMBER_SIZE,
  TABLE_KEYS,
  V1,
  V2,
  V2_FLAGS,
} from "./stm32_layout.ts";

const SCHEME: Scheme = { hash: "sha256", kind: "ecdsa256" };
/** U-Boot's stm32key burns the hash into these words of bank 0, big-endian, on both SoCs. */
const FIRST_FUSE = 24;

/** By the header's major version. */
const CHIPS: Readonly<Record<number, { soc: string; size: number; curve: number }>> = {
  1: { soc: "stm32mp15", size: V1.size, curve: V1.curve },
  2: { soc: "stm32mp13", size: V2.size, curve: AUTHENTICATION.curve },
};

function majorOf(header: Source): number {
  return littleAt(header, FIELD.major, 1);
}

/** Not those of STM32MP2, an encrypted image, or a Brainpool key. */
export function isCheckable(header: Source): boolean {
  const [major, flags] = [majorOf(header), littleAt(header, FIELD.flags)];
  const { size, curve } = CHIPS[major];
  return littleAt(header, FIELD.minor, 1) === 0 && header.size === size &&
    !(major === 2 && flags & V2_FLAGS.encrypted) && littleAt(header, curve) !== CURVE.brainpool;
}

/** The key as both versions store it: its curve's number, and its point. */
function storedKey({ x, y }: EcPublicKey): Source {
  return Source.join([
    littleWords(CURVE.p256),
    bigEndian(x, NUMBER_SIZE),
    bigEndian(y, NUMBER_SIZE),
  ]);
}

function tableEntry(key: EcPublicKey): string {
  return sha256Hex(storedKey(key));
}

/** What a header says of its keys. */
interface HeaderKeys {
  readonly key: EcPublicKey;
  /** What the fuses hold the digest of. */
  readonly fused: Source;
  /** Version 2's, with the place of `key` in it. */
  readonly table: readonly string[];
  readonly index: number;
}

function readTable(header: Source, key: EcPublicKey): HeaderKeys {
  const word = (offset: number): number => littleAt(header, offset);
  const [index, count] = [word(AUTHENTICATION.index), word(AUTHENTICATION.count)];
  const end = AUTHENTICATION.table + count * NUMBER_SIZE;
  const sound = count <= TABLE_KEYS && index < count && word(V2.base + 4) === end - V2.base &&
    word(FIELD.flags) === V2_FLAGS.signed + V2_FLAGS.padded &&
    word(end) === EXTENSION.padding && word(end + 4) === V2.size - end;
  if (!sound) fail("the header's extensions are damaged");
  const fused = header.slice(AUTHENTICATION.table, end);
  const table = [...fused.blocks(NUMBER_SIZE)].map(toHex);
  if (table[index] !== tableEntry(key)) fail(`its key is not key ${index + 1} of its table`);
  return { key, fused, table, index };
}

/** Fails where the ROM would not get as far as the signature. */
function readKeys(header: Source): HeaderKeys {
  const [major, flags] = [majorOf(header), littleAt(header, FIELD.flags)];
  const asks = major === 1
    ? !(flags & V1.unsigned)
    : flags & V2_FLAGS.signed && littleAt(header, V2.base) === EXTENSION.authentication;
  if (!asks) fail("the header has a signature, and does not ask the ROM to check it");
  const { curve } = CHIPS[major];
  if (littleAt(header, curve) !== CURVE.p256) fail("the header names an unknown curve");
  const point = header.slice(curve + 4, curve + 4 + 2 * NUMBER_SIZE);
  const [x, y] = [...point.blocks(NUMBER_SIZE)].map(fromBigEndian);
  const key = { kind: "ecdsa256", x, y } as const;
  return major === 1 ? { key, fused: point, table: [], index: 0 } : readTable(header, key);
}

function fuseHashOf(header: Source, { fused }: HeaderKeys): FuseHash {
  const hash = digest("sha256", fused);
  const words = Array.from({ length: hash.length / 4 }, (_, i) => {
    return { bank: 0, word: FIRST_FUSE + i, value: wordAt(hash, 4 * i) };
  });
  return { hex: toHex(hash), socs: { [CHIPS[majorOf(header)].soc]: words } };
}

function placeInTable({ table, index }: HeaderKeys): string[] {
  return table.length > 0 ? [`signed by key ${index + 1} of the ${table.length} in the table`] : [];
}

function programLines(header: Source): string[] {
  const [size, load, entry, counter] = [FIELD.length, FIELD.load, FIELD.entry, FIELD.counter]
    .map((field) => littleAt(header, field));
  return [
    `${size} bytes at ${hex(load)} to ${hex(load + size)}, entry point ${hex(entry)}`,
    `anti-rollback counter ${counter}`,
  ];
}

/** `offset` is that of `image` in its file. */
export async function signatureOf(
  image: Source,
  header: Source,
  offset: number,
): Promise<RomSignature> {
  const keys = readKeys(header);
  const { key, table, index } = keys;
  const [own, value] = [fingerprint(key), header.read(FIELD.signature, FIELD.sum)];
  const { verifyDigest } = await import("../../crypto/signature.ts");
  const holds = await verifyDigest(
    key,
    SCHEME,
    digest("sha256", image.slice(FIELD.version)),
    value,
  );
  const covered = [{ start: offset + FIELD.version, end: offset + image.size }];
  return {
    scheme: "STM32MP",
    fault: holds ? undefined : "the signature does not hold for the key in the header",
    root: {
      hashes: [fuseHashOf(header, keys)],
      keys: table.length > 0 ? table.map((entry) => entry === table[index] ? own : entry) : [own],
      aliasesOf: (key) => key.kind === "ecdsa256" ? [tableEntry(key)] : [],
      signers: [own],
    },
    details: [`key ${own}, sha256,ecdsa256`, ...placeInTable(keys), ...programLines(header)],
    signed: covered,
    loaded: covered,
    values: [value],
  };
}

function p256Key(key: PublicKey, name: string, at?: string): EcPublicKey {
  if (key.kind === "ecdsa256") return key;
  fail(`key "${name}" is ${key.kind}, and STM32MP's ROM takes only ecdsa256`, { at });
}

/** The fields that ask for a signature, and the key that must make it. */
interface Signing {
  readonly keyName: string;
  readonly fields: Parameters<typeof withFields>[1];
}

function withOneKey(header: Source, keyName: string, keys: Keyring, at?: string): Signing {
  const flags = (littleAt(header, FIELD.flags) & ~V1.unsigned) >>> 0;
  if (!keys.lookup(keyName)) {
    fail(`an STM32MP15's fuses admit one key, and there is no key "${keyName}"`, {
      at,
      hint: `Name one ECDSA P-256 key, as fitseal keygen NAME --for stm32 makes it.`,
    });
  }
  const key = p256Key(keys.publicKey(keyName, at), keyName, at);
  return { keyName, fields: { [FIELD.flags]: flags, [V1.curve]: storedKey(key) } };
}

function withTable(set: string, root: number, keys: Keyring, at?: string): Signing {
  const names = Array.from({ length: TABLE_KEYS }, (_, i) => `${set}-key${i + 1}`);
  if (!keys.lookup(names[0])) {
    fail(`an STM32MP13's fuses admit eight keys, and there is no key "${names[0]}"`, {
      at,
      hint: `Make them with: fitseal keygen ${set} --for stm32mp13`,
    });
  }
  const stored = names.map((name) =>
    storedKey(p256Key(keys.carried(name, at).publicKey, name, at))
  );
  const end = AUTHENTICATION.table + TABLE_KEYS * NUMBER_SIZE;
  const extensions = Source.join([
    littleWords(EXTENSION.authentication, end - V2.base, root - 1, TABLE_KEYS),
    stored[root - 1],
    ...stored.map((key) => digest("sha256", key)),
    littleWords(EXTENSION.padding, V2.size - end),
  ]).padTo(V2.size - V2.base);
  const fields = { [FIELD.flags]: V2_FLAGS.signed + V2_FLAGS.padded, [V2.base]: extensions };
  return { keyName: names[root - 1], fields };
}

/** `image`, whose header is of version 1.0 or 2.0, signed where the order names a key. */
export function signStm32(
  image: Source,
  { key, root, soc, hash, revoke }: BuildOrder,
  { keys, at }: BuildContext,
): Source {
  const major = majorOf(image);
  const [chip, roots] = [CHIPS[major].soc, major === 1 ? 1 : TABLE_KEYS];
  if (soc !== undefined && soc.toLowerCase() !== chip) {
    fail(`a header of version ${major} is for ${chip}, not ${soc}`, { at });
  }
  if (revoke !== undefined) fail("an STM32 header has no mask of roots to revoke", { at });
  if (hash !== undefined && hash !== SCHEME.hash) {
    fail(`${chip} signs with ${SCHEME.hash}, not ${hash}`, { at });
  }
  if (root !== undefined && key === undefined) fail("a root is named, and no key", { at });
  if (root !== undefined && (root < 1 || root > roots)) {
    fail(`there is no root ${root}: ${chip} has ${roots === 1 ? "one" : `1 to ${roots}`}`, { at });
  }
  if (key === undefined || !keys) return image;
  const { keyName, fields } = major === 1
    ? withOneKey(image, key, keys, at)
    : withTable(key, root ?? 1, keys, at);
  const keyed = withFields(image, fields);
  const message = keyed.slice(FIELD.version);
  const order = {
    keyName,
    scheme: SCHEME,
    message,
    purpose: "stm32",
    label: "header",
    at,
  } as const;
  return keyed.patch(FIELD.signature, keys.signature(order));
}

export function describeStm32Message(
  message: Source,
  { key }: MessageContext,
): SignedFields | undefined {
  const major = [1, 2].find((major) => message.startsWith(littleWords(major << 16)));
  const image = Source.join([Source.fill(FIELD.version), message]);
  if (key.kind !== SCHEME.kind || !major || image.size <= CHIPS[major].size) return undefined;
  const { soc, size } = CHIPS[major];
  const [header, program] = [image.slice(0, size), image.slice(size)];
  if (!isSettled(header)) fail("a part is hidden");
  if (littleAt(header, FIELD.length) !== program.size) return undefined;
  const keys = readKeys(header);
  if (!sameKey(keys.key, key)) fail("it is an STM32 header that names another key");
  return {
    title: "STM32 image",
    purposes: ["stm32"],
    lines: [
      `for ${soc}`,
      `root: fuse hash ${fuseHashOf(header, keys).hex}`,
      ...placeInTable(keys),
      ...programLines(header),
      `program sha256 ${isSettled(program) ? sha256Hex(program) : LATER}`,
    ],
  };
}
