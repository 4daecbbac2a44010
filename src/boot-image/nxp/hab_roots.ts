/** HAB's table of super root keys (SRKs), and the hash of it that goes in the fuses. */
import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { bigEndian, fromBigEndian, joinBytes, viewOf } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { bitLength } from "../../crypto/modular.ts";
import { CURVES } from "../../crypto/public_key.ts";
import { HASHES, HEAD, structuresIn, TAG, tagged } from "./csf.ts";
import { checkedKey, type HabKey, type HabPublicKey, pointOf } from "./hab_keys.ts";

export const MAX_ROOTS = 4;
const VERSION = 0x40;
const ENTRY = { key: 0xe1, digest: 0xee } as const;
const ALGORITHM = { rsa: 0x21, pss: 0x22, ecdsa: 0x27 } as const;
const CURVE_CODES = { ecdsa256: 0x4b, ecdsa384: 0x4d, ecdsa521: 0x4e } as const;
const AUTHORITY = 0x80;
/** In an entry: the flags, two sizes or a curve, and the key's numbers. */
const FIELD = { flags: 7, sizes: 8, numbers: 12 } as const;

export interface RootTable {
  readonly bytes: Uint8Array;
  /** A table may hold only the digest of a root that does not sign. */
  readonly roots: readonly (HabKey | undefined)[];
  readonly fuseHash: Uint8Array;
}

function numbersOf(key: HabPublicKey): Uint8Array {
  if ("modulus" in key) {
    const [n, e] = [key.modulus, key.exponent].map((one) =>
      bigEndian(one, Math.ceil(bitLength(one) / 8))
    );
    return joinBytes(bigEndian(n.length, 2), bigEndian(e.length, 2), n, e);
  }
  const [{ size }, bits] = [CURVES[key.kind], Number(key.kind.slice(-3))];
  const curve = joinBytes(Uint8Array.of(CURVE_CODES[key.kind], 0), bigEndian(bits, 2));
  return joinBytes(curve, bigEndian(key.x, size), bigEndian(key.y, size));
}

export function writeRootTable(roots: readonly HabKey[]): Uint8Array {
  const entries = roots.map(({ key, authority }) => {
    const body = joinBytes(bigEndian(authority ? AUTHORITY : 0, 4), numbersOf(key));
    return tagged(ENTRY.key, "modulus" in key ? ALGORITHM.rsa : ALGORITHM.ecdsa, body);
  });
  return tagged(TAG.certificate, VERSION, joinBytes(...entries));
}

function keyIn(entry: Uint8Array): HabPublicKey | undefined {
  if (entry[0] !== ENTRY.key || entry.length < FIELD.numbers) return undefined;
  const numbers = entry.subarray(FIELD.numbers);
  if (entry[3] === ALGORITHM.ecdsa) {
    const kind = namesOf(CURVE_CODES).find((kind) => CURVE_CODES[kind] === entry[FIELD.sizes]);
    return kind && pointOf(kind, numbers);
  }
  const [size, more] = [0, 2].map((at) => viewOf(entry).getUint16(FIELD.sizes + at));
  if (entry[3] !== ALGORITHM.rsa || size + more !== numbers.length) return undefined;
  const [modulus, exponent] = [numbers.subarray(0, size), numbers.subarray(size)].map(
    fromBigEndian,
  );
  return { modulus, exponent };
}

function isDigest(entry: Uint8Array): boolean {
  return entry[0] === ENTRY.digest && entry[3] === HASHES.sha256 && entry.length === HEAD + 32;
}

export function readRootTable(bytes: Uint8Array): RootTable {
  if (
    bytes[0] !== TAG.certificate || bytes[3] !== VERSION ||
    (bytes[1] << 8 | bytes[2]) !== bytes.length
  ) {
    fail("the SRK table's header is damaged");
  }
  const entries = structuresIn(bytes, "the SRK table");
  if (entries.length < 1 || entries.length > MAX_ROOTS) {
    fail(`the SRK table has ${entries.length} roots, and HAB takes 1 to ${MAX_ROOTS}`);
  }
  const roots = entries.map((entry, i) => {
    if (isDigest(entry)) return undefined;
    if (entry[3] === ALGORITHM.pss) {
      fail(`root ${i + 1} is an RSA-PSS key, which fitseal does not check for HAB`);
    }
    const key = keyIn(entry) ??
      fail(`root ${i + 1} of the SRK table is no RSA or ECDSA key that HAB takes`);
    return { key: checkedKey(key, `root ${i + 1}`), authority: !!(entry[FIELD.flags] & AUTHORITY) };
  });
  const digests = entries.map((entry) =>
    isDigest(entry) ? entry.subarray(HEAD) : digestBytes("sha256", entry)
  );
  return { bytes, roots, fuseHash: digestBytes("sha256", ...digests) };
}
