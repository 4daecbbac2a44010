/** One key of a PKCS#12 file, with its chain of certificates. */
import { fail, optional, type Warn } from "../../../base/errors.ts";
import { counted } from "../../../base/numbers.ts";
import { sameBytes } from "../../../bytes/encoding.ts";
import { type PublicKey, publicKeyOf, sameKey } from "../../../crypto/public_key.ts";
import { bytesOf, decodeInPlace, inside } from "../der_in_image.ts";
import { type KeyFile, keyIn } from "../key_file.ts";
import { type CertificateBody, commonNameIn, readCertificateBody } from "../x509.ts";
import type { Bag } from "./bags.ts";

function bodyOf({ der }: Bag): CertificateBody | undefined {
  return readCertificateBody(inside(decodeInPlace(der))[0]);
}

/** `own`, then its issuer, and so on. Certificates of other keys are left behind. */
function chainFrom(own: Bag, certificates: readonly Bag[]): Uint8Array[] {
  const bodies = new Map(certificates.map((bag) => [bag, bodyOf(bag)]));
  const chain = new Set([own]);
  for (const link of chain) {
    const body = bodies.get(link);
    const issuer = body && [link, ...certificates].find((bag) => {
      const subject = bodies.get(bag)?.subject;
      return subject && sameBytes(bytesOf(subject), bytesOf(body.issuer));
    });
    if (issuer) chain.add(issuer);
  }
  return [...chain].map(({ der }) => der);
}

/** A key, or where there is none a certificate: the only one, or that of an alias or a number. */
function choose(bags: readonly Bag[], wanted: string | undefined, at: string): Bag {
  const keys = bags.filter(({ holds }) => holds === "key");
  const entries = keys.length > 0 ? keys : bags;
  if (entries.length === 0) fail("this PKCS#12 file holds no key or certificate", { at });
  const named = entries.filter(({ alias }) => wanted === undefined || alias === wanted);
  const found = named.length > 0 ? named : entries.filter((_, i) => `${i + 1}` === wanted);
  if (found.length === 1) return found[0];
  const listed = entries.map((entry, i) => {
    const certificate = entry.holds === "certificate"
      ? entry
      : bags.find(({ holds, id }) => holds === "certificate" && id && id === entry.id);
    const subject = certificate && bodyOf(certificate)?.subject;
    const name = subject && commonNameIn(subject);
    return [i + 1, entry.alias && `"${entry.alias}"`, name && `(CN=${name})`].filter(Boolean).join(
      " ",
    );
  });
  const what = counted(found.length, entries[0].holds);
  const fault = wanted !== undefined
    ? `${found.length > 0 ? what : `no ${entries[0].holds}`} with the alias "${wanted}"`
    : keys.length > 0
    ? what
    : `${what} and no private key`;
  fail(`this PKCS#12 file holds ${fault}`, {
    at,
    hint: `Choose one with --alias, by its name or number: ${listed.join(", ")}.`,
  });
}

export function entryOf(
  bags: readonly Bag[],
  alias: string | undefined,
  path: string,
  warn: Warn,
): KeyFile {
  const certified = ({ der }: Bag): PublicKey =>
    publicKeyOf(keyIn({ label: "CERTIFICATE", der, at: path }), path);
  const chosen = choose(bags, alias, path);
  const all = bags.filter(({ holds }) => holds === "certificate");
  if (chosen.holds === "certificate") {
    return { path, publicKey: certified(chosen), certificates: chainFrom(chosen, all) };
  }
  const privateKey = keyIn({ label: "PRIVATE KEY", der: chosen.der, at: path });
  const publicKey = publicKeyOf(privateKey, path);
  // An issuer's key may be of any type, and a renewed key has several certificates.
  const matching = all.filter((bag) => optional(() => sameKey(certified(bag), publicKey)));
  const isPaired = ({ id }: Bag): boolean => id !== undefined && id === chosen.id;
  const own = matching.find(isPaired) ?? matching.at(0);
  if (!own && all.some(isPaired)) {
    fail("its private key does not match its certificate", { at: path });
  }
  if (!own && all.length > 0) warn(`${path}: none of its certificates is that of the key`);
  return { path, privateKey, publicKey, certificates: own ? chainFrom(own, all) : [] };
}
