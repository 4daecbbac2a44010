/** An RSA key whose exponent is 1. Its signature is the padded digest, so its file is no secret. */
import { optional } from "../../base/errors.ts";
import { MIB } from "../../base/numbers.ts";
import type { Source } from "../../bytes/source.ts";
import { decodeText } from "../../bytes/text.ts";
import { contentsOf, decodeInPlace, inside } from "./der_in_image.ts";
import { decodePem } from "./pem.ts";
import { rsaKeyIn, type RsaNumbers, rsaNumbersOf, signatureSize } from "./x509.ts";

/** The key in PKCS#1's or PKCS#8's form of a private key, or in a public key's. */
function rsaNumbersIn(der: Uint8Array): RsaNumbers | undefined {
  const whole = decodeInPlace(der);
  const [, second, third] = inside(whole);
  const wrapped = inside(third && decodeInPlace(contentsOf(third)));
  return rsaKeyIn(whole) ?? rsaNumbersOf(second, third) ?? rsaNumbersOf(wrapped[1], wrapped[2]);
}

/** Undefined where the file holds anything else, or more than that. */
export function degenerateKeyIn(file: Source): RsaNumbers | undefined {
  if (file.size > MIB) return undefined;
  const [block, second] = optional(() => decodePem(decodeText(file, ""), "")) ?? [];
  const key = second ? undefined : rsaNumbersIn(block?.der ?? file.read());
  return key?.exponent === 1n && signatureSize(key) >= 128 ? key : undefined;
}
