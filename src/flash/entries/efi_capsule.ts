/** `efi-capsule`: the entries inside it as an update that UEFI firmware applies. */
import type { CapsuleOrder } from "../../boot-image/uefi/capsule.ts";
import { isGuid } from "../../boot-image/uefi/guid.ts";
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { keyAtPath } from "../layout/key_names.ts";
import { type EntryFields, type EntryKind, lacksOf, type PackOptions } from "../pack/entry.ts";
import { numberUpTo, openInput } from "../pack/inputs.ts";
import { buildEach, childMembers } from "./section.ts";

/** binman takes this word for the GUID of the sandbox's U-Boot. */
const SANDBOX = { word: "binman-test", guid: "985f2937-7c2e-5e9a-8a5e-8e063312964b" } as const;

export const GUID_FIELD: EntryFields = {
  "image-guid": { is: "text", help: "The GUID by which the board knows the image." },
};

export function imageGuidOf(node: Node): string {
  const text = node.requiredString("image-guid");
  if (text === SANDBOX.word) return SANDBOX.guid;
  if (isGuid(text)) return text;
  node.fail(`"${text}" is not a GUID such as ${SANDBOX.guid}`, { property: "image-guid" });
}

async function signingOf(node: Node, options: PackOptions): Promise<CapsuleOrder["signing"]> {
  const hasCertificate = node.has("public-key-cert") ||
    !!options.given?.get(node)?.["public-key-cert"];
  if (node.has("private-key") !== hasCertificate) {
    node.fail("a signed capsule needs both private-key and public-key-cert");
  }
  if (!hasCertificate) return undefined;
  const { openCertificate, writePkcs7 } = await import("../../boot-image/uefi/pkcs7.ts");
  const property = "public-key-cert";
  const open = (name: string): Source => openInput(node, property, name, options);
  const certificate = openCertificate(node.string(property) ?? property, open, node.at(property));
  const wanted = keyAtPath(node.requiredString("private-key"), node.at("private-key"));
  const keys = await options.keys(wanted);
  const { name: keyName, at } = wanted;
  const order = { keyName, certificate, timestamp: options.timestamp, label: node.path, at };
  return {
    count: node.bigint("monotonic-count") ?? 0n,
    sign: (message) => writePkcs7(message, order, keys, options.warn),
  };
}

export const efiCapsule: EntryKind = {
  needs: ["image-index", "image-guid"],
  wraps: true,
  fields: {
    ...GUID_FIELD,
    "image-index": { is: "cell", help: "The image's number on the board, from 1." },
    "hardware-instance": { is: "address", help: "Which device it is for, among several alike." },
    "fw-version": { is: "cell", help: "The firmware's version, for rollback protection." },
    "oem-flags": { is: "cell", help: "The low 16 bits of a capsule's flags." },
    "private-key": { is: "text", help: "The key that signs a capsule." },
    "public-key-cert": { is: "input", help: "The signing key's certificate." },
    "monotonic-count": { is: "address", help: "A count that the signature covers." },
  },
  members: childMembers,
  async build(entry, pass) {
    const { node, children } = entry;
    const { options } = pass;
    if (children.length === 0) node.fail("a capsule needs entries, which are its payload");
    if (node.has("dump-signature")) {
      options.warn(node.describe("no file is written for the signature", "dump-signature"));
    }
    const order = {
      guid: imageGuidOf(node),
      index: numberUpTo(node, "image-index", 0xff)!,
      instance: node.bigint("hardware-instance") ?? 0n,
      oemFlags: numberUpTo(node, "oem-flags", 0xffff) ?? 0,
      version: numberUpTo(node, "fw-version") || undefined,
      at: node.at(),
    };
    const contents = await buildEach(children, pass);
    const lacks = lacksOf(contents);
    // A board would write a broken update over its good firmware, signed or not.
    const isBroken = lacks.some(({ optional }) => !optional);
    const payload = Source.join(contents.map(({ data }) => data));
    const { writeCapsule } = await import("../../boot-image/uefi/capsule.ts");
    if (isBroken) return { data: Source.EMPTY, lacks };
    const data = writeCapsule(payload, { ...order, signing: await signingOf(node, options) });
    let end = data.size - payload.size;
    const placed = children.map((entry, i) => {
      const { size } = contents[i].data;
      return { entry, built: contents[i], offset: (end += size) - size, size };
    });
    return { data, children: placed, lacks, padByte: entry.frame.padByte };
  },
};
