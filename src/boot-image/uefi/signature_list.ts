/** The certificates for capsules in a control tree, as EFI signature lists: UEFI 2.10, section 32.4.1. */
import { fail } from "../../base/errors.ts";
import { humanSize, KIB } from "../../base/numbers.ts";
import { joinBytes, littleEndian, sameBytes, viewOf } from "../../bytes/encoding.ts";
import { isRsa } from "../../crypto/public_key.ts";
import type { Node } from "../../fdt/tree.ts";
import { decodeInPlace } from "../../keys/encoding/der_in_image.ts";
import { commonNameIn } from "../../keys/encoding/x509.ts";
import { BOOT_FORMATS } from "../table.ts";
import type { CertificateWish, KeyListFormat, ListedCertificate } from "../update.ts";
import { certificateIn, keyFingerprintOf } from "./certificates.ts";
import { encodeGuid, GUID_SIZE } from "./guid.ts";

const [NODE, PROPERTY] = BOOT_FORMATS.capsule.keyList!;
const X509 = encodeGuid("a5c059a1-94e4-4aa7-87b5-ab155c2bf072");
/** After the GUID of its kind. A header of the kind's own follows, and then entries of one size. */
const LIST = { size: 16, headerSize: 20, entrySize: 24, end: 28 } as const;
/** Each entry starts with the GUID of its owner, which U-Boot does not read. */
const NO_OWNER = new Uint8Array(GUID_SIZE);
const MAX_SIZE = 64 * KIB;

function listOf({ name, publicKey, certificate, at }: CertificateWish): Uint8Array {
  if (!isRsa(publicKey)) {
    fail(`key "${name}" is ${publicKey.kind}, and U-Boot checks capsules only with RSA`, { at });
  }
  if (!certificate) {
    fail(`key "${name}" has no certificate, and U-Boot knows a capsule's signer by that`, {
      at,
      hint: `Put the one that capsules are signed with in the key directory, as ${name}.crt.`,
    });
  }
  const entrySize = GUID_SIZE + certificate.length;
  const sizes = [LIST.end + entrySize, 0, entrySize].map((size) => littleEndian(size, 4));
  return joinBytes(X509, ...sizes, NO_OWNER, certificate);
}

function embed(root: Node, wishes: readonly CertificateWish[]): void {
  if (wishes.length === 0) return void root.child(NODE)?.delete(PROPERTY);
  const lists = joinBytes(...wishes.map(listOf));
  if (lists.length > MAX_SIZE) {
    fail(`the certificates take over ${humanSize(MAX_SIZE)}`, { at: wishes[0].at });
  }
  root.ensureFirst(NODE).set(PROPERTY, lists);
}

/** As U-Boot does, it passes over entries that are no certificates. */
function read(root: Node): ListedCertificate[] {
  const node = root.child(NODE)!;
  const value = node.get(PROPERTY)!;
  if (value.size > MAX_SIZE) node.fail(`its ${PROPERTY} is over ${humanSize(MAX_SIZE)}`);
  const entries: Uint8Array[] = [];
  for (let rest = value.read(); rest.length > 0;) {
    const [size, headerSize, entrySize] = [LIST.size, LIST.headerSize, LIST.entrySize]
      .map((at) => rest.length < LIST.end ? 0 : viewOf(rest).getUint32(at, true));
    const start = LIST.end + headerSize;
    if (
      size <= start || size > rest.length || entrySize <= GUID_SIZE || (size - start) % entrySize
    ) {
      node.fail(`its ${PROPERTY} is no EFI signature list, so U-Boot takes no capsule`);
    }
    const isX509 = sameBytes(rest.subarray(0, GUID_SIZE), X509);
    for (let at = start; isX509 && at < size; at += entrySize) {
      entries.push(rest.subarray(at + GUID_SIZE, at + entrySize));
    }
    rest = rest.subarray(size);
  }
  return entries.flatMap((entry) => certificateIn(decodeInPlace(entry)) ?? []).map((one) => ({
    der: one.der,
    name: commonNameIn(one.subject) ?? "",
    fingerprint: keyFingerprintOf(one),
  }));
}

export const keyList: KeyListFormat = {
  option: "EFI_CAPSULE_AUTHENTICATE",
  builtIn: { since: "2025.07", option: "EFI_CAPSULE_CRT_FILE" },
  read,
  embed,
};
