/** The MAC of a PKCS#12 file. */
import { createHmac } from "node:crypto";
import { sameBytes } from "../../../bytes/encoding.ts";
import { sha1, sha256, sha384, sha512 } from "../../../deps/curves.ts";
import { integer, numberOf, oidOf, type Value } from "../der.ts";
import { inside } from "../der_in_image.ts";
import {
  type Container,
  damaged,
  hmacHash,
  type Password,
  pkcs12Kdf,
  readPbkdf2,
  unsupported,
} from "../password_cipher.ts";
import { HASH_OIDS } from "../x509.ts";
import { stringIn } from "./bags.ts";

const PBMAC1 = "1.2.840.113549.1.5.14";
/** With a shorter key, a forger could guess it and have the MAC hold for any passphrase. */
const MIN_KEY_SIZE = 20;
const MAX_KEY_SIZE = 128;

const HASHES: Readonly<Record<string, [string, Parameters<typeof pkcs12Kdf>[0]]>> = {
  "1.3.14.3.2.26": ["sha1", sha1],
  [HASH_OIDS.sha256]: ["sha256", sha256],
  [HASH_OIDS.sha384]: ["sha384", sha384],
  [HASH_OIDS.sha512]: ["sha512", sha512],
};

interface Hmac {
  readonly hash: string;
  key(password: Password): Uint8Array;
}

/** RFC 9579. */
function pbmac1(parameters: Value | undefined, file: Container): Hmac {
  const [[kdf, settings] = [], [hmac] = []] = inside(parameters).map(inside);
  const { derive } = readPbkdf2(kdf, settings, file);
  const size = numberOf(inside(settings)[2]) ?? 0;
  if (size < MIN_KEY_SIZE || size > MAX_KEY_SIZE) unsupported("PBMAC1 with that key length", file);
  return { hash: hmacHash(oidOf(hmac), file), key: (password) => derive(password, size) };
}

/** Gives the test of whether the MAC holds under a password. */
export function readMac(
  mac: Value,
  content: Uint8Array,
  file: Container,
): (password: Password) => boolean {
  const [digestInfo, salt, cost = integer(1)] = inside(mac);
  const [algorithm, digest] = inside(digestInfo);
  const [type, parameters] = inside(algorithm);
  const id = oidOf(type) ?? damaged(file);
  const classic = (): Hmac => {
    const [name, hash] = HASHES[id] ?? unsupported(`the MAC ${id}`, file);
    const kdf = pkcs12Kdf(hash, salt, cost, file);
    return { hash: name, key: (password) => kdf(password, "mac", hash.outputLen) };
  };
  const { hash, key } = id === PBMAC1 ? pbmac1(parameters, file) : classic();
  return (password) =>
    sameBytes(createHmac(hash, key(password)).update(content).digest(), stringIn(digest));
}
