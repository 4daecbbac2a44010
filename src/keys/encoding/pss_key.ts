/**
 * RSA keys that are marked for PSS alone, RFC 4055, which the runtime cannot use. Inside is an
 * ordinary key. Every key file passes here, so this does without the large ASN.1 library.
 */
import { fromBigEndian, toHex } from "../../bytes/encoding.ts";

const RSASSA_PSS = "2a864886f70d01010a";
const VERSION_TAG = 0xa0;

/** The contents of each value in `der`, as far as they are whole. */
function valuesIn(der: Uint8Array = new Uint8Array()): Uint8Array[] {
  const values = [];
  for (let at = 0; at + 2 <= der.length;) {
    const digits = der[at + 1] > 0x80 ? der[at + 1] - 0x80 : 0;
    const start = at + 2 + digits;
    at = start + (digits ? Number(fromBigEndian(der.subarray(at + 2, start))) : der[at + 1]);
    if (at <= der.length) values.push(der.subarray(start, at));
  }
  return values;
}

function isPss(algorithm: Uint8Array | undefined): boolean {
  const [identifier] = valuesIn(algorithm);
  return !!identifier && toHex(identifier) === RSASSA_PSS;
}

function publicKeyIn(keyInfo: Uint8Array | undefined): Uint8Array | undefined {
  const [algorithm, bits] = valuesIn(keyInfo);
  return isPss(algorithm) ? bits?.subarray(1) : undefined;
}

/** The PKCS#1 key inside what a PEM block of that label holds, where it is marked for PSS. */
export function pssKeyIn(label: string, der: Uint8Array): Uint8Array | undefined {
  const [whole] = valuesIn(der);
  if (label === "PUBLIC KEY") return publicKeyIn(whole);
  const [first, algorithm, key] = valuesIn(whole);
  if (label === "PRIVATE KEY") return isPss(algorithm) ? key : undefined;
  if (label !== "CERTIFICATE") return undefined;
  return publicKeyIn(valuesIn(first)[first?.[0] === VERSION_TAG ? 6 : 5]);
}
