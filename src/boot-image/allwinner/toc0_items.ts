/** A TOC0's two signed items. The root key signs the key item, and the firmware key the certificate. */
import { fail } from "../../base/errors.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { toHex } from "../../bytes/encoding.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { fingerprint, isRsa, type RsaPublicKey, sameKey } from "../../crypto/public_key.ts";
import { LATER, type MessageContext, type SignedFields } from "../format.ts";
import { littleAt, littleWords } from "../header_fields.ts";
import { romRsaHolds, RSA_SIZE, rsaKeyFrom, rsaNumbers } from "../rom_rsa.ts";

/** A vendor's number, the lengths of each key's two numbers and of the signature, and those. */
export const KEY_ITEM = { lengths: 4, keys: 24, slot: 512, signature: 1080, size: 1336 } as const;

/**
 * It resembles X.509 and is not DER. The signed bytes start at the body's tag and have the length
 * of the body's contents, so they leave out the last four bytes of the digest.
 */
export const CERTIFICATE = {
  signed: { start: 4, end: 333 },
  modulus: 38,
  exponent: 296,
  digest: 305,
  signature: 347,
  size: 603,
} as const;
export const EXPONENT_SIZE = 3;
const DIGEST_SIZE = 32;

/** Allwinner's own boot code fills a key up to its slot with this before it takes the hash. */
const FILLER = 0x91;

/** The hash that the ROTPK fuses hold for `key`. */
export function rotpkHash(key: RsaPublicKey): string {
  return sha256Hex(Source.join(rsaNumbers(key)).padTo(KEY_ITEM.slot, FILLER));
}

/** What the root key signs. */
export function keyItemBody(root: RsaPublicKey, firmware: RsaPublicKey): Source {
  const numbers = [root, firmware].map(rsaNumbers);
  return Source.join([
    littleWords(0, ...numbers.flat().map(({ length }) => length), RSA_SIZE),
    ...numbers.map((pair) => Source.join(pair).padTo(KEY_ITEM.slot)),
  ]).padTo(KEY_ITEM.signature);
}

/** The key in slot 0, the root's, or slot 1. */
function keyInSlot(item: Source, slot: number): RsaPublicKey | undefined {
  const [modulus, exponent] = [0, 4].map((at) => littleAt(item, KEY_ITEM.lengths + 8 * slot + at));
  if (modulus !== RSA_SIZE || exponent !== EXPONENT_SIZE) return undefined;
  const key = item.slice(KEY_ITEM.keys + slot * KEY_ITEM.slot);
  // With a leading zero the ROM would hash other bytes than `rotpkHash` does.
  if (littleAt(key, modulus, 1) === 0) return undefined;
  return rsaKeyFrom(key.slice(0, modulus), key.slice(modulus, modulus + exponent));
}

export interface KeyPair {
  readonly root: RsaPublicKey;
  readonly firmware: RsaPublicKey;
}

/** The keys of an item whose signature holds. */
export function readKeyItem(item: Source, at?: string): KeyPair {
  if (item.size !== KEY_ITEM.size) {
    fail(`the key item has ${item.size} bytes, and must have ${KEY_ITEM.size}`, { at });
  }
  const [root, firmware] = [keyInSlot(item, 0), keyInSlot(item, 1)];
  if (!root || !firmware || littleAt(item, KEY_ITEM.keys - 4) !== RSA_SIZE) {
    fail("the key item does not hold two RSA-2048 keys with exponents of three bytes", { at });
  }
  if (!romRsaHolds(root, item.slice(0, KEY_ITEM.signature), item.slice(KEY_ITEM.signature))) {
    fail("the key item's signature does not hold for its root key", { at });
  }
  return { root, firmware };
}

/** `numbers` are the key's modulus and exponent. */
export function certificateOf(
  [modulus, exponent]: readonly (Source | Uint8Array)[],
  digest: Source,
  signature: Source = Source.fill(RSA_SIZE),
): Source {
  const tags = (digits: string): Uint8Array => Uint8Array.fromHex(digits.replaceAll(" ", ""));
  return Source.join([
    // The whole and the body; version and serial number; four empty fields.
    tags("30820257 30820149 a003020100 020100 3000 3000 3000 3000"),
    tags("3082010f 3000 30820109 02820100"),
    modulus,
    tags("0203"),
    exponent,
    tags("a324 3022 0220"),
    digest,
    tags("03820106 3000 03820100"),
    signature,
  ]);
}

export function signedPartOf(certificate: Source): Source {
  return certificate.slice(CERTIFICATE.signed.start, CERTIFICATE.signed.end);
}

export function digestIn(certificate: Source): Source {
  return certificate.slice(CERTIFICATE.digest, CERTIFICATE.digest + DIGEST_SIZE);
}

/** The key of a certificate whose signature holds. */
export function readCertificate(certificate: Source): RsaPublicKey {
  const modulus = certificate.slice(CERTIFICATE.modulus, CERTIFICATE.modulus + RSA_SIZE);
  const exponent = certificate.slice(CERTIFICATE.exponent, CERTIFICATE.exponent + EXPONENT_SIZE);
  const signature = certificate.slice(CERTIFICATE.signature);
  const key = littleAt(exponent, 0, 1) > 0 && rsaKeyFrom(modulus, exponent);
  const expected = certificateOf([modulus, exponent], digestIn(certificate), signature);
  if (!key || !sameContent(certificate, expected)) fail("the certificate is damaged");
  if (romRsaHolds(key, signedPartOf(certificate), signature)) return key;
  fail("the certificate's signature does not hold for its key");
}

const FAMILY = "for Allwinner SoCs with a secure boot ROM";

function describeKeyItem(message: Source, own: RsaPublicKey): SignedFields | undefined {
  // Whatever states a signature's length where a key item does could serve as one.
  const stated = message.slice(KEY_ITEM.keys - 4, KEY_ITEM.keys);
  if (isSettled(stated) && littleAt(stated, 0) !== RSA_SIZE) return undefined;
  if (!isSettled(message)) fail("a part is hidden");
  const root = keyInSlot(message, 0);
  if (!root || !sameKey(root, own)) fail("it is a TOC0 key item, and not a plain one for this key");
  const firmware = keyInSlot(message, 1) ?? fail("it is a key item with a damaged firmware key");
  return {
    title: "TOC0 key item",
    purposes: ["toc0"],
    lines: [
      FAMILY,
      `root: this key, fuse hash ${rotpkHash(root)}`,
      sameKey(root, firmware)
        ? "it lets this key sign firmware"
        : `it lets ANOTHER key sign any firmware, for ever: ${fingerprint(firmware)}`,
    ],
  };
}

function describeCertificate(
  message: Source,
  own: RsaPublicKey,
  firmware: Source | undefined,
): SignedFields | undefined {
  const blank = signedPartOf(certificateOf(rsaNumbers(own), Source.fill(DIGEST_SIZE)));
  if (!message.startsWith(blank.read(0, 4))) return undefined;
  const digestAt = CERTIFICATE.digest - CERTIFICATE.signed.start;
  const [head, digest] = [message.slice(0, digestAt), message.slice(digestAt)];
  if (!isSettled(head) || !sameContent(head, blank.slice(0, digestAt))) {
    fail("it is a TOC0 certificate, and not a plain one for this key");
  }
  const digits = isSettled(digest) ? toHex(digest.read()) : undefined;
  const shown = digits && firmware && sha256Hex(firmware).startsWith(digits);
  return {
    title: "TOC0 certificate",
    purposes: ["toc0"],
    lines: [
      FAMILY,
      `root: this key, fuse hash ${rotpkHash(own)}, or one whose key item names this key`,
      shown
        ? `firmware of ${firmware.size} bytes, sha256 ${sha256Hex(firmware)}`
        : `firmware whose sha256 starts with ${digits ?? LATER}`,
      "at any address: a TOC0's load address is not signed",
    ],
  };
}

export function describeToc0Message(
  message: Source,
  { key, exhibits }: MessageContext,
): SignedFields | undefined {
  if (!isRsa(key) || key.kind !== "rsa2048") return undefined;
  if (message.size === KEY_ITEM.signature) return describeKeyItem(message, key);
  const { start, end } = CERTIFICATE.signed;
  if (message.size === end - start) return describeCertificate(message, key, exhibits.firmware);
}
