/** Keys from a seed, by the C2SP det-keygen specification (c2sp.org/det-keygen). */
import { checkPrimeSync, createHmac, createPrivateKey, type KeyObject } from "node:crypto";
import { fail } from "../base/errors.ts";
import { bigEndian, fromBigEndian, joinBytes, utf8 } from "../bytes/encoding.ts";
import { bitLength, gcd, inverseMod } from "./modular.ts";
import {
  CURVES,
  type EcPublicKey,
  isCurve,
  jwkOf,
  type KeyKind,
  SIGNATURE_SIZES,
  toBase64Url,
} from "./public_key.ts";

export const MIN_SEED_SIZE = 16;
const EXPONENT = 65537n;

type Draw = (size: number) => Uint8Array;

/** HMAC_DRBG with SHA-256: SP 800-90A, section 10.1.2. */
function drbg(seed: Uint8Array, personalization: Uint8Array): Draw {
  let key: Uint8Array = new Uint8Array(32);
  let value: Uint8Array = new Uint8Array(32).fill(1);
  const mac = (data: Uint8Array): Uint8Array => createHmac("sha256", key).update(data).digest();
  const update = (marker: number, ...input: Uint8Array[]): void => {
    key = mac(joinBytes(value, Uint8Array.of(marker), ...input));
    value = mac(value);
  };
  update(0, seed, personalization);
  update(1, seed, personalization);
  return (size) => {
    const blocks = Array.from({ length: Math.ceil(size / 32) }, () => value = mac(value));
    update(0);
    return joinBytes(...blocks).subarray(0, size);
  };
}

/** The product of the odd primes below 1620. One GCD with it removes most composites. */
function smallPrimes(): bigint {
  let product = 1n;
  for (let n = 3n; n < 1620n; n += 2n) if (gcd(product, n) === 1n) product *= n;
  return product;
}

function drawPrime(draw: Draw, size: number, sieve: bigint): bigint {
  for (;;) {
    const bytes = draw(size);
    bytes[0] |= 0b1100_0000;
    bytes[size - 1] |= 0b0000_0111;
    const candidate = fromBigEndian(bytes);
    if (gcd(sieve, candidate) === 1n && checkPrimeSync(bytes, { checks: 8 })) return candidate;
  }
}

function deriveRsa(seed: Uint8Array, bits: number): KeyObject {
  const draw = drbg(seed, joinBytes(utf8("det RSA key gen"), bigEndian(bits, 2)));
  const sieve = smallPrimes();
  for (;;) {
    const [p, q] = [drawPrime(draw, bits / 16, sieve), drawPrime(draw, bits / 16, sieve)];
    const ratio = gcd(p - 1n, q - 1n);
    const d = ratio < 2n ** 32n ? inverseMod(EXPONENT, (p - 1n) * (q - 1n) / ratio) : undefined;
    if (d === undefined) continue;
    const [dp, dq, qi] = [d % (p - 1n), d % (q - 1n), inverseMod(q, p)!];
    const parts = Object.entries({ n: p * q, e: EXPONENT, d, p, q, dp, dq, qi })
      .map(([name, value]) => [name, toBase64Url(value)]);
    return createPrivateKey({ key: { kty: "RSA", ...Object.fromEntries(parts) }, format: "jwk" });
  }
}

async function deriveEcdsa(seed: Uint8Array, kind: EcPublicKey["kind"]): Promise<KeyObject> {
  const { curveOrder, publicPoint } = await import("./ecdsa.ts");
  const { jwk, size } = CURVES[kind];
  const draw = drbg(seed, utf8(`det ECDSA key gen ${jwk}`));
  let d = fromBigEndian(draw(size)) >> BigInt(size * 8 - bitLength(curveOrder(kind)));
  if (kind === "ecdsa256" && d >= curveOrder(kind)) d = fromBigEndian(draw(size));
  if (d === 0n || d >= curveOrder(kind)) fail("this seed gives no valid key; choose another");
  const key = { ...jwkOf(publicPoint(kind, d)), d: toBase64Url(d, size) };
  return createPrivateKey({ key, format: "jwk" });
}

/** The same seed and kind give the same key in every implementation. */
export async function deriveKey(seed: Uint8Array, kind: KeyKind): Promise<KeyObject> {
  if (seed.length < MIN_SEED_SIZE) {
    fail(`a seed needs at least ${MIN_SEED_SIZE} bytes, and this one has ${seed.length}`);
  }
  if (isCurve(kind)) return await deriveEcdsa(seed, kind);
  return deriveRsa(seed, SIGNATURE_SIZES[kind] * 8);
}
