/**
 * Chromium OS's firmware signature, in vboot's first format. A key block, signed by the root key,
 * names a data key; that key signs the firmware, and the preamble that holds this signature.
 */
import { fail } from "../../base/errors.ts";
import { bothBases, KIB } from "../../base/numbers.ts";
import {
  bigEndian,
  fromBigEndian,
  joinBytes,
  littleEndian,
  sameBytes,
  utf8,
  viewOf,
} from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digest, digestBytes } from "../../crypto/digest.ts";
import { bitLength, powerMod } from "../../crypto/modular.ts";
import { isRsa, type PublicKey, rsaPublicKey, SIGNATURE_SIZES } from "../../crypto/public_key.ts";
import { encodePkcs1, verifyRsa } from "../../crypto/rsa.ts";
import type { Scheme } from "../../crypto/scheme.ts";
import type { Keyring } from "../../keys/keyring.ts";

const MAGIC = utf8("CHROMEOS");
export const MAJOR_VERSION = 2;
const MAX_SIZE = 64 * KIB;
const MAX_FIRMWARE_VERSION = 0xffff;
const KEY_HEADER_SIZE = 32;

/** Where the fields are. A key or signature starts with its offset from that very field. */
const KEY_BLOCK = { major: 8, size: 16, signature: 24, checksum: 48, key: 80, end: 112 } as const;
export const PREAMBLE = {
  size: 0,
  signature: 8,
  major: 32,
  version: 40,
  kernelKey: 48,
  body: 80,
  flags: 104,
  end: 108,
} as const;

/** An algorithm's number is three times its row here, plus the index of its hash. */
const KEY_FORMS = [[1024, 65537n], [2048, 65537n], [4096, 65537n], [8192, 65537n], [2048, 3n], [
  3072,
  3n,
]] as const;
const HASHES = ["sha1", "sha256", "sha512"] as const;

/** Any RSA public key. Root keys often have 8192 bits, more than fitseal signs with. */
interface RsaNumbers {
  readonly modulus: bigint;
  readonly exponent: bigint;
}

/** A public key in vboot's packed form. */
interface VbootKey extends RsaNumbers {
  readonly hash: typeof HASHES[number];
  readonly algorithm: number;
  readonly version: number;
  readonly packed: Uint8Array;
}

interface Signature {
  readonly value: Uint8Array;
  /** Where that starts in its structure. */
  readonly start: number;
  /** How many bytes it covers. */
  readonly covers: number;
}

interface KeyBlock {
  readonly bytes: Uint8Array;
  readonly dataKey: VbootKey;
  readonly signature: Signature;
}

export interface Vblock {
  readonly keyBlock: KeyBlock;
  readonly preamble: Uint8Array;
  readonly signature: Signature;
  readonly body: Signature;
  readonly kernelKey: VbootKey;
  readonly version: number;
  readonly flags: number;
  readonly size: number;
}

/** One structure, whose members must lie inside it. */
class Structure {
  readonly bytes: Uint8Array;

  constructor(source: Source, least: number, private readonly what: string, readonly at?: string) {
    if (source.size < least) this.refuse(`it is cut off after ${source.size} bytes`);
    this.bytes = source.read(0, Math.min(source.size, MAX_SIZE));
  }

  refuse(reason: string): never {
    fail(`damaged ${this.what}: ${reason}`, { at: this.at });
  }

  /** Most fields have 64 bits, of which firmware reads the low half. */
  word(offset: number): number {
    return viewOf(this.bytes).getUint32(offset, true);
  }

  /** This structure, cut to the size that it states. */
  sized(field: { size: number; major: number; end: number }): Structure {
    const [size, major] = [this.word(field.size), this.word(field.major)];
    if (major !== MAJOR_VERSION) this.refuse(`its format is ${major}, not ${MAJOR_VERSION}`);
    if (size > this.bytes.length) this.refuse(`it claims ${size} bytes of ${this.bytes.length}`);
    return new Structure(Source.of(this.bytes.subarray(0, size)), field.end, this.what, this.at);
  }

  /** The data of a key or signature, which must end within the first `limit` bytes. */
  member(field: number, limit: number = this.bytes.length): Uint8Array {
    const start = field + this.word(field);
    const end = start + this.word(field + 8);
    if (end > limit) this.refuse(`a key or signature ends at ${end}, and must end by ${limit}`);
    return this.bytes.subarray(start, end);
  }

  signature(field: number, limit?: number): Signature {
    return {
      value: this.member(field, limit),
      start: field + this.word(field),
      covers: this.word(field + 16),
    };
  }

  /** A signature of this very structure, which must cover at least its fields. */
  ownSignature(field: number, least: number): Signature {
    const signature = this.signature(field);
    if (signature.covers < least || signature.covers > this.bytes.length) {
      this.refuse(`it has ${this.bytes.length} bytes, of which ${signature.covers} are signed`);
    }
    return signature;
  }

  key(field: number, limit?: number): VbootKey {
    const [packed, algorithm] = [this.member(field, limit), this.word(field + 16)];
    const [bits, exponent] = KEY_FORMS[Math.floor(algorithm / 3)] ??
      this.refuse(`a key has the unknown algorithm ${algorithm}`);
    // A count of words and a Montgomery constant, then the modulus and a second constant.
    const modulus = fromBigEndian(packed.subarray(8, 8 + bits / 8).toReversed());
    if (packed.length !== 8 + bits / 4 || bitLength(modulus) !== bits) {
      this.refuse(`a key does not have the ${bits} bits of its algorithm`);
    }
    const [hash, version] = [HASHES[algorithm % 3], this.word(field + 24)];
    return { modulus, exponent, hash, algorithm, version, packed };
  }
}

function isVblock(source: Source): boolean {
  return source.startsWith(MAGIC);
}

/** Reads a .vbpubk file. */
export function readVbootKey(source: Source, at?: string): VbootKey {
  return new Structure(source, KEY_HEADER_SIZE, "vboot public key", at).key(0);
}

/** Reads a .keyblock file, or the start of a vblock. */
export function readKeyBlock(source: Source, at?: string): KeyBlock {
  if (!isVblock(source)) fail("this is not a key block: the magic CHROMEOS is missing", { at });
  const block = new Structure(source, KEY_BLOCK.end, "key block", at).sized(KEY_BLOCK);
  const checksum = block.ownSignature(KEY_BLOCK.checksum, KEY_BLOCK.end);
  if (!sameBytes(digestBytes("sha512", block.bytes.subarray(0, checksum.covers)), checksum.value)) {
    block.refuse("its checksum does not match");
  }
  const signature = block.signature(KEY_BLOCK.signature);
  if (signature.value.length > 0 && signature.covers !== checksum.covers) {
    block.refuse("its signature and its checksum cover different bytes");
  }
  return { bytes: block.bytes, dataKey: block.key(KEY_BLOCK.key, checksum.covers), signature };
}

export function readVblock(source: Source, at?: string): Vblock {
  const keyBlock = readKeyBlock(source, at);
  const rest = source.slice(keyBlock.bytes.length);
  const preamble = new Structure(rest, PREAMBLE.end, "firmware preamble", at).sized(PREAMBLE);
  const signature = preamble.ownSignature(PREAMBLE.signature, PREAMBLE.end);
  return {
    keyBlock,
    preamble: preamble.bytes,
    signature,
    body: preamble.signature(PREAMBLE.body, signature.covers),
    kernelKey: preamble.key(PREAMBLE.kernelKey, signature.covers),
    version: preamble.word(PREAMBLE.version),
    flags: preamble.word(PREAMBLE.flags),
    size: keyBlock.bytes.length + preamble.bytes.length,
  };
}

export function isDataKey({ dataKey }: KeyBlock, key: PublicKey | RsaNumbers): boolean {
  return "modulus" in key && key.modulus === dataKey.modulus && key.exponent === dataKey.exponent;
}

interface VblockOrder {
  readonly keyName: string;
  readonly keyBlock: KeyBlock;
  /** The key that the firmware checks kernels with. */
  readonly kernelKey: VbootKey;
  readonly version: number;
  readonly flags: number;
  /** Where the vblock goes, for people. */
  readonly label: string;
  readonly at?: string;
}

/** The vblock for `firmware`, with both its signatures deferred. */
export function writeVblock(firmware: Source, order: VblockOrder, keys: Keyring): Source {
  const { keyName, keyBlock, kernelKey, version, flags, label, at } = order;
  const refuse = (reason: string): never => fail(`${label}: ${reason}`, { at });
  const key = keys.publicKey(keyName, at);
  if (!isRsa(key) || !isDataKey(keyBlock, key)) refuse(`the key block is not for "${keyName}"`);
  if (version > MAX_FIRMWARE_VERSION) {
    refuse(`firmware refuses a version over ${MAX_FIRMWARE_VERSION}`);
  }
  if (firmware.size === 0 || firmware.size >= 2 ** 32) {
    refuse(`a vblock cannot cover ${bothBases(firmware.size)} bytes`);
  }
  const scheme: Scheme = { hash: keyBlock.dataKey.hash, kind: key.kind, padding: "pkcs-1.5" };
  const sign = (message: Source, what: string): Source =>
    keys.signature({ keyName, scheme, message, purpose: "vblock", label: `${label} ${what}`, at });
  const size = SIGNATURE_SIZES[key.kind];
  const bodyAt = PREAMBLE.end + kernelKey.packed.length;
  const signedSize = bodyAt + size;
  const wide = (...values: number[]): Uint8Array[] => values.map((n) => littleEndian(n, 8));
  const fields = joinBytes(
    ...wide(signedSize + size, signedSize - PREAMBLE.signature, size, signedSize),
    littleEndian(MAJOR_VERSION, 4),
    littleEndian(1, 4),
    ...wide(version, PREAMBLE.end - PREAMBLE.kernelKey, kernelKey.packed.length),
    ...wide(kernelKey.algorithm, kernelKey.version, bodyAt - PREAMBLE.body, size, firmware.size),
    littleEndian(flags, 4),
  );
  const signed = Source.join([fields, kernelKey.packed, sign(firmware, "firmware")]);
  return Source.join([keyBlock.bytes, signed, sign(signed, "preamble")]);
}

/**
 * PKCS#1 v1.5, for a key too large for the runtime and for `verifyRsa`. A key block does not say
 * which hash its root key uses.
 */
function isSignedBy({ bytes, signature }: KeyBlock, { modulus, exponent }: RsaNumbers): boolean {
  const [size, value] = [signature.value.length, fromBigEndian(signature.value)];
  if (size * 8 !== bitLength(modulus) || value >= modulus) return false;
  const block = bigEndian(powerMod(value, exponent, modulus), size);
  const message = bytes.subarray(0, signature.covers);
  return HASHES.some((hash) =>
    sameBytes(block, encodePkcs1(hash, digestBytes(hash, message), size))
  );
}

/**
 * Says why a vblock does not hold for `firmware`; undefined where it does. `trusted` is the root
 * key or the data key. Without it, the vblock is only checked against the key that it carries.
 */
export function verifyVblock(
  { keyBlock, preamble, signature, body }: Vblock,
  firmware: Source,
  trusted?: PublicKey | RsaNumbers,
): string | undefined {
  const vouches = !trusted || isDataKey(keyBlock, trusted) ||
    ("modulus" in trusted && isSignedBy(keyBlock, trusted));
  if (!vouches) return "this key is not its data key, and did not sign its key block";
  const { modulus, exponent, hash } = keyBlock.dataKey;
  const key = rsaPublicKey(modulus, exponent);
  const holds = (data: Source, { value, covers }: Signature): boolean =>
    verifyRsa(key, { hash, kind: key.kind }, digest(hash, data.slice(0, covers)), value);
  if (!holds(Source.of(preamble), signature)) return "the preamble's signature does not hold";
  if (body.covers > firmware.size) {
    return `it covers ${bothBases(body.covers)} bytes, but there are ${bothBases(firmware.size)}`;
  }
  return holds(firmware, body) ? undefined : "the firmware has changed since it was signed";
}
