/** What the entries that are K3 certificates share: their key, and the place of their content. */
import { dirname } from "node:path";
import { attempt, FitsealError, optionalAsync } from "../../../base/errors.ts";
import type { CertificateSigner } from "../../../boot-image/ti/k3_certificate.ts";
import type { Extensions } from "../../../boot-image/ti/k3_extensions.ts";
import { Source } from "../../../bytes/source.ts";
import type { Node } from "../../../fdt/tree.ts";
import { rsaKeyOf } from "../../../keys/keyring.ts";
import { keyAtPath } from "../../layout/key_names.ts";
import type { Built, Entry, EntryFields, Lack, PackOptions, Pass } from "../../pack/entry.ts";
import { argumentOf, findInput } from "../../pack/inputs.ts";
import { checkFollowed } from "../../pack/place.ts";

export const REVISION_FIELD: EntryFields = {
  "sw-rev": {
    is: "cell",
    help: "The revision that a K3 SoC compares with its fuses; by default 1.",
  },
};

export const KEY_FIELD: EntryFields = {
  keyfile: {
    is: "text",
    help: "The key that signs a K3 certificate, or TI's degenerate key's file.",
  },
};

interface Order {
  /** The library that writes them is loaded only here. */
  extensions(all: typeof import("../../../boot-image/ti/k3_extensions.ts")): Extensions;
  readonly lacks: readonly Lack[];
  readonly commonName?: string;
  /** It has the form that a general-purpose chip boots, which checks no signature. */
  readonly generalPurpose?: boolean;
}

/**
 * Boards copy their key into the output folder, by an image of one blob, and name the copy. The
 * original is there before the first build, and is not stale after it.
 */
function originalOf(node: Node, file: string): string {
  const image = node.root.child("binman")?.list().find((one) => one.string("filename") === file);
  const [blob, other] = image?.list() ?? [];
  return dirname(file) === "." && !other && blob?.string("filename") || file;
}

async function signerOf(
  node: Node,
  order: Order,
  options: PackOptions,
): Promise<CertificateSigner> {
  const { CERTIFICATE_HASH, degenerateSigner } = await import(
    "../../../boot-image/ti/k3_certificate.ts"
  );
  const named = argumentOf(node, "keyfile", options) || node.fail("it needs keyfile");
  const file = originalOf(node, named);
  const wanted = keyAtPath(file, node.at("keyfile"));
  const { name: keyName, at } = wanted;
  // No key directory takes the degenerate key. A key that one has is never opened as an input.
  if (
    !wanted.engine && !await optionalAsync(async () => (await options.keys(wanted)).lookup(keyName))
  ) {
    const path = findInput(file, options) ?? (options.files.exists(file) ? file : undefined);
    const signer = path && degenerateSigner(options.files.open(path, at));
    if (signer) {
      const reason = `${named} has the exponent 1, so anyone can make this signature`;
      if (!order.generalPurpose) options.warn(node.describe(reason, "keyfile"));
      return signer;
    }
  }
  const keys = await options.keys(wanted);
  const key = rsaKeyOf(keys, keyName, at);
  const scheme = { hash: CERTIFICATE_HASH, kind: key.kind, padding: "pkcs-1.5" } as const;
  const task = { keyName, scheme, purpose: "ti-certificate", label: node.path, at } as const;
  return { key, sign: (message) => keys.signature({ ...task, message }) };
}

/** Content that lacks a blob gets no certificate, so the board's other images can still be built. */
export async function buildCertificate({ node }: Entry, order: Order, pass: Pass): Promise<Built> {
  const { options } = pass;
  const { lacks, commonName } = order;
  if (lacks.some(({ optional }) => !optional)) return { data: Source.EMPTY, lacks };
  const { writeCertificate } = await import("../../../boot-image/ti/k3_certificate.ts");
  const extensions = order.extensions(await import("../../../boot-image/ti/k3_extensions.ts"));
  const signer = await signerOf(node, order, options);
  return {
    data: writeCertificate(
      { commonName, extensions, timestamp: options.timestamp, at: node.at() },
      signer,
    ),
  };
}

/** A chip hashes what follows the certificate. Someone may yet join the parts in another way. */
export function warnUnlessFollowed(entry: Entry, content: readonly Entry[], pass: Pass): void {
  if (pass.position(entry).contentsSize === 0) return;
  if (!(attempt(() => checkFollowed(entry, content, pass)) instanceof FitsealError)) return;
  const order = content.map(({ name }) => name).join(", ");
  pass.options.warn(
    entry.node.describe(
      `it will not boot as it is: ${order} must follow it, in order, with no gap`,
    ),
  );
}
