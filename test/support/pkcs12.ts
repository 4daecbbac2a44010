// PKCS#12 files of shapes that openssl does not write.
import { createCipheriv, createHmac, type KeyObject, pbkdf2Sync } from "node:crypto";
import { joinBytes } from "../../src/bytes/encoding.ts";
import * as asn1 from "../../src/deps/asn1.ts";
import {
  encode,
  integer,
  octets,
  oid,
  sequence,
  tagged,
  type Value,
} from "../../src/keys/encoding/der.ts";
import { encoded, set } from "../../src/keys/encoding/der_in_image.ts";

const PKCS = "1.2.840.113549.1";

interface Labels {
  readonly alias?: string;
  readonly id?: number;
}

export function bag(type: number, value: Value, { alias, id }: Labels = {}) {
  const attributes = [
    ...alias ? [sequence(oid(`${PKCS}.9.20`), set(new asn1.BmpString({ value: alias })))] : [],
    ...id ? [sequence(oid(`${PKCS}.9.21`), set(octets(Uint8Array.of(id))))] : [],
  ];
  return sequence(oid(`${PKCS}.12.10.1.${type}`), tagged(0, value), set(...attributes));
}

export function certificateBag(der: Uint8Array, labels?: Labels) {
  return bag(3, sequence(oid(`${PKCS}.9.22.1`), tagged(0, octets(der))), labels);
}

const pkcs8 = (key: KeyObject) => key.export({ type: "pkcs8", format: "der" });

export function keyBag(key: KeyObject, labels?: Labels) {
  return bag(1, encoded(pkcs8(key)), labels);
}

/** It takes one round, whatever it claims. */
export function shroudedBag(key: KeyObject, passphrase: string, claimedRounds = 1) {
  const [salt, iv] = [new Uint8Array(8), new Uint8Array(16)];
  const cipher = createCipheriv("aes-128-cbc", pbkdf2Sync(passphrase, salt, 1, 16, "sha1"), iv);
  const kdf = sequence(oid(`${PKCS}.5.12`), sequence(octets(salt), integer(claimedRounds)));
  const method = sequence(kdf, sequence(oid("2.16.840.1.101.3.4.1.2"), octets(iv)));
  const data = joinBytes(cipher.update(pkcs8(key)), cipher.final());
  return bag(2, sequence(sequence(oid(`${PKCS}.5.13`), method), octets(data)));
}

const data = (value: Value) => sequence(oid(`${PKCS}.7.1`), tagged(0, octets(encode(value))));

/** It has no MAC. */
export function pkcs12(...bags: Value[]) {
  return encode(sequence(integer(3), data(sequence(data(sequence(...bags))))));
}

/** With RFC 9579's MAC. */
export function withPbmac1(passphrase: string, keySize: number, ...bags: Value[]) {
  const [safe, salt] = [sequence(data(sequence(...bags))), new Uint8Array(8)];
  const key = pbkdf2Sync(passphrase, salt, 2, keySize, "sha512");
  const digest = createHmac("sha256", key).update(encode(safe)).digest();
  const [sha256, sha512] = [9, 11].map((arc) => sequence(oid(`1.2.840.113549.2.${arc}`)));
  const kdf = sequence(
    oid(`${PKCS}.5.12`),
    sequence(octets(salt), integer(2), integer(keySize), sha512),
  );
  const method = sequence(oid(`${PKCS}.5.14`), sequence(kdf, sha256));
  const mac = sequence(sequence(method, octets(digest)), octets(salt));
  return encode(sequence(integer(3), data(safe), mac));
}
