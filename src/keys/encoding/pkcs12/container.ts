/** A PKCS#12 file, RFC 7292, and whether a passphrase or the file is at fault. */
import { fail } from "../../../base/errors.ts";
import { sameBytes, utf8 } from "../../../bytes/encoding.ts";
import { damaged, type Password, passwordOf } from "../password_cipher.ts";
import { type Bag, dataIn, membersIn, readSafe } from "./bags.ts";
import { readMac } from "./mac.ts";

const REMEDY = "Unpack it, and import the result: openssl pkcs12 -legacy -in OLD -out NEW";

const TWO_PASSPHRASES = "A file with two passphrases is unpacked by openssl pkcs12 -twopass.";

/** A file whose outer structure is understood. */
interface Pkcs12 {
  readonly hasMac: boolean;
  /** Whether one damaged place still leaves an encrypted part to prove the passphrase with. */
  readonly tellsDamage: boolean;
  /** Undefined for a wrong passphrase. Damage is thrown. */
  open(passphrase: string): readonly Bag[] | undefined;
}

/** The forms in which programs have given a passphrase to PKCS#12's own derivation. */
function passwordsFor(text: string): Password[] {
  const usual = passwordOf(text);
  if (text === "") return [usual, { ...usual, wide: new Uint8Array() }];
  // Before 1.1.0, OpenSSL took each byte of UTF-8 for a character.
  const { wide } = passwordOf(Array.from(utf8(text), (byte) => String.fromCharCode(byte)).join(""));
  return sameBytes(wide, usual.wide) ? [usual] : [usual, { ...usual, wide }];
}

export function readPkcs12(bytes: Uint8Array, at: string): Pkcs12 {
  const file = { at, noun: "PKCS#12 file", remedy: REMEDY };
  const [, info, mac] = membersIn(bytes, file);
  const content = dataIn(info, file);
  const [safe, macHolds] = [readSafe(content, file), mac && readMac(mac, content, file)];
  const open = (passphrase: string): readonly Bag[] | undefined => {
    const passwords = passwordsFor(passphrase);
    const proven = macHolds && passwords.find(macHolds);
    if (proven) {
      return safe.bags(proven) ??
        fail("its MAC holds, but its contents have a second passphrase", {
          at,
          hint: TWO_PASSPHRASES,
        });
    }
    const fitting = passwords.find(safe.opensAnyPart);
    if (!macHolds) return safe.bags(fitting ?? passwords[0]) ?? (fitting && damaged(file));
    // Only the passphrase decrypts a part, so with it the fault lies in the bytes.
    if (!fitting) return undefined;
    fail("the passphrase is right, but the file fails its MAC: it is damaged or was altered", {
      at,
      hint: `Get a new copy. ${TWO_PASSPHRASES}`,
    });
  };
  return { hasMac: mac !== undefined, tellsDamage: safe.encryptedParts > 1, open };
}
