/** What a PKCS#12 file's MAC covers: bags of keys and certificates, some of them encrypted. */
import * as asn1 from "../../../deps/asn1.ts";
import { fail } from "../../../base/errors.ts";
import { joinBytes, toHex } from "../../../bytes/encoding.ts";
import { decryptRc2 } from "../../../deps/rc2.ts";
import { oidOf, type Value } from "../der.ts";
import { bytesOf, contentsOf, decodeInPlace, inside } from "../der_in_image.ts";
import {
  type Container,
  damaged,
  opener,
  type Password,
  PKCS12_CIPHERS,
  readLock,
  refuseWork,
  unsupported,
} from "../password_cipher.ts";

const DATA = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA = "1.2.840.113549.1.7.6";
const KEY_BAG = "1.2.840.113549.1.12.10.1.1";
const SHROUDED_KEY_BAG = "1.2.840.113549.1.12.10.1.2";
const CERTIFICATE_BAG = "1.2.840.113549.1.12.10.1.3";
const NESTED_BAG = "1.2.840.113549.1.12.10.1.6";
const FRIENDLY_NAME = "1.2.840.113549.1.9.20";
const LOCAL_KEY_ID = "1.2.840.113549.1.9.21";
const X509 = "1.2.840.113549.1.9.22.1";

const MAX_BAGS = 256;
/** All parts together may take this many times the work that one may. */
const MAX_WORK = 4;

/** Old exports hold their certificates under RC2. */
const CIPHERS = {
  ...PKCS12_CIPHERS,
  "1.2.840.113549.1.12.1.5": { keySize: 16, ivSize: 8, decrypt: decryptRc2 },
  "1.2.840.113549.1.12.1.6": { keySize: 5, ivSize: 8, decrypt: decryptRc2 },
};

export interface Bag {
  readonly holds: "key" | "certificate";
  /** PKCS#8, or X.509. */
  readonly der: Uint8Array;
  readonly alias?: string;
  /** What a key and its certificate have in common. */
  readonly id?: string;
}

interface EncryptedPart {
  decrypt(password: Password): Uint8Array | undefined;
  read(plain: Uint8Array): Item[];
}

type Item = Bag | EncryptedPart;

interface Safe {
  readonly encryptedParts: number;
  opensAnyPart(password: Password): boolean;
  /** Undefined where a part does not decrypt. */
  bags(password: Password): Bag[] | undefined;
}

/** BER may cut a string into pieces, and those again. */
export function stringIn(value: Value | undefined): Uint8Array {
  if (!value) return new Uint8Array();
  if (!value.idBlock.isConstructed) return contentsOf(value);
  const pieces = value instanceof asn1.OctetString ? value.valueBlock.value : inside(value);
  return joinBytes(...pieces.map(stringIn));
}

export function membersIn(bytes: Uint8Array, file: Container): (Value | undefined)[] {
  const value = decodeInPlace(bytes);
  return value instanceof asn1.Sequence ? inside(value) : damaged(file);
}

/** The bytes of a ContentInfo that is neither signed nor encrypted. */
export function dataIn(info: Value | undefined, file: Container): Uint8Array {
  const [type, content] = inside(info);
  return oidOf(type) === DATA ? stringIn(inside(content)[0]) : unsupported(oidOf(type), file);
}

/** A wrong password leaves valid padding once in 256 times, but not a sequence of this length too. */
function isOneSequence(plain: Uint8Array): boolean {
  const digits = plain[1] > 0x80 ? plain[1] - 0x80 : 0;
  const stated = plain.subarray(digits ? 2 : 1, 2 + digits).reduce(
    (sum, byte) => sum * 256 + byte,
    0,
  );
  const isOpenEnded = plain[1] === 0x80 && plain.at(-1) === 0 && plain.at(-2) === 0;
  return plain[0] === 0x30 && (isOpenEnded || 2 + digits + stated === plain.length);
}

function labelsIn(attributes: Value | undefined): Pick<Bag, "alias" | "id"> {
  const [alias, id] = [FRIENDLY_NAME, LOCAL_KEY_ID].map((wanted) => {
    const [, values] = inside(attributes).map(inside).find(([type]) => oidOf(type) === wanted) ??
      [];
    return stringIn(inside(values)[0]);
  });
  const name = new TextDecoder("utf-16be").decode(alias).replace(/\0$/, "");
  return { alias: name || undefined, id: toHex(id) || undefined };
}

/** Checks all that is not encrypted, so that such a fault is told before a passphrase is asked. */
export function readSafe(content: Uint8Array, file: Container): Safe {
  const spent = { work: 0, bags: 0 };
  const encrypted = (algorithm: Value | undefined, data: Value | undefined) => {
    const lock = readLock(algorithm, file, CIPHERS);
    if ((spent.work += lock.work) > MAX_WORK) refuseWork(file);
    const open = opener(lock, stringIn(data), file);
    return (password: Password): Uint8Array | undefined => {
      const plain = open(password);
      return plain && isOneSequence(plain) ? plain : undefined;
    };
  };
  const readBag = (bag: Value | undefined): Item[] => {
    if (++spent.bags > MAX_BAGS) fail(`it has over ${MAX_BAGS} entries`, { at: file.at });
    const [type, wrapped, attributes] = inside(bag);
    const value = inside(wrapped)[0] ?? damaged(file);
    const [first, second] = inside(value);
    const filled = (holds: Bag["holds"], der: Uint8Array): Bag[] => {
      return [{ holds, der, ...labelsIn(attributes) }];
    };
    switch (oidOf(type) ?? damaged(file)) {
      case KEY_BAG:
        return filled("key", bytesOf(value));
      case SHROUDED_KEY_BAG:
        // With an empty passphrase, GnuTLS leaves the key in this bag as it is.
        if (first instanceof asn1.Integer) return filled("key", bytesOf(value));
        return [{ decrypt: encrypted(first, second), read: (plain) => filled("key", plain) }];
      case CERTIFICATE_BAG:
        return oidOf(first) === X509 ? filled("certificate", stringIn(inside(second)[0])) : [];
      case NESTED_BAG:
        return inside(value).flatMap(readBag);
      default:
        return [];
    }
  };
  const read = (bytes: Uint8Array): Item[] => membersIn(bytes, file).flatMap(readBag);
  const items = membersIn(content, file).flatMap((info): Item[] => {
    const [type, wrapped] = inside(info);
    if (oidOf(type) !== ENCRYPTED_DATA) return read(dataIn(info, file));
    const [, algorithm, data] = inside(inside(inside(wrapped)[0])[1]);
    return [{ decrypt: encrypted(algorithm, data), read }];
  });
  const parts = items.filter((item) => "decrypt" in item);
  return {
    encryptedParts: parts.length,
    opensAnyPart: (password) => parts.some((part) => part.decrypt(password)),
    bags(password) {
      const [bags, waiting]: [Bag[], Item[]] = [[], [...items]];
      for (let item; (item = waiting.shift());) {
        if ("holds" in item) bags.push(item);
        else {
          const plain = item.decrypt(password);
          if (!plain) return undefined;
          waiting.unshift(...item.read(plain));
        }
      }
      return bags;
    },
  };
}
