/** Signature nodes: what they ask for, what they cover, and adding new ones. */
import { askedAt, fail } from "../base/errors.ts";
import type { Source } from "../bytes/source.ts";
import { algoOf, defaultAlgo, type Scheme } from "../crypto/scheme.ts";
import { Node, type Tree } from "../fdt/tree.ts";
import type { Keyring } from "../keys/keyring.ts";
import {
  configurationsOf,
  type Fit,
  hashesOf,
  imagesOf,
  isImage,
  payloadOf,
  referencedImages,
  referencesOf,
  signaturesOf,
} from "./fit.ts";
import { configurationMessage, hashedStringsSize, signedNodes } from "./regions.ts";
import { fitScheme } from "./scheme.ts";
import { configurationObjection, treeObjection } from "./signable.ts";

/** What signing adds to a signature node. */
export const SIGNER_PROPERTIES: readonly string[] = [
  "value",
  "signer-name",
  "signer-version",
  "timestamp",
  "hashed-nodes",
  "hashed-strings",
];

export function schemeOf(signature: Node): Scheme {
  const [algo, padding] = [signature.requiredString("algo"), signature.string("padding")];
  return askedAt(signature.at("algo"), () => fitScheme(algo, padding, signature.path));
}

/** What a signature that has been made covers, by the rule of U-Boot 2026.04 and later. */
export function messageOf(fit: Fit, signature: Node): Source {
  const owner = signature.parent!;
  if (isImage(owner)) return payloadOf(fit, owner);
  return configurationMessage(fit.tree, signedNodes(owner), hashedStringsSize(fit.tree, signature));
}

/** The properties of a configuration that name images. */
export function rolesOf(configuration: Node): string[] {
  const images = configuration.root.child("images");
  const named = referencesOf(configuration).filter(({ name }) => images?.child(name));
  return [...new Set(named.map(({ property }) => property))];
}

/** Fails where U-Boot would refuse one of these signatures, however it were made. */
export function checkSignable(tree: Tree, signatures: readonly Node[]): void {
  if (signatures.length === 0) return;
  for (const signature of signatures) if (signature.has("algo")) schemeOf(signature);
  const configurations = new Set(signatures.map((node) => node.parent!).filter((n) => !isImage(n)));
  let objection = treeObjection(tree.root);
  for (const node of configurations) objection ??= configurationObjection(tree, node);
  objection?.node.fail(objection.reason, { hint: objection.hint });
}

/** A wish for signatures by one key. */
export interface SignatureWish {
  readonly key: string;
  /** By default SHA-256 (SHA-384 for P-384) with the key's own kind. */
  readonly algo?: string;
  readonly padding?: string;
  readonly at?: string;
}

function signatureBy(owner: Node, key: string): Node | undefined {
  return signaturesOf(owner).find((node) => node.string("key-name-hint") === key);
}

/** Gives an image or configuration a signature node for a key, unless it has one. */
export function addSignatureNode(owner: Node, wish: SignatureWish, keys: Keyring): void {
  const { key, padding, at } = wish;
  const existing = signatureBy(owner, key);
  const algo = wish.algo ?? existing?.string("algo") ?? defaultAlgo(keys.publicKey(key, at).kind);
  const scheme = fitScheme(algo, padding ?? existing?.string("padding"), at);
  if (padding && !scheme.padding) fail(`${scheme.kind} signatures have no padding`, { at });
  if (existing) {
    const has = existing.has("algo") ? schemeOf(existing) : scheme;
    if (algoOf(has) !== algo || has.padding !== scheme.padding) {
      existing.fail(`it already asks for another algorithm or padding with the key "${key}"`);
    }
    existing.setAll({ algo, padding });
    return;
  }
  let number = 1;
  while (owner.child(`signature-${number}`)) number++;
  owner.add(new Node(`signature-${number}`, at)).setAll({
    algo,
    padding,
    "key-name-hint": key,
    // For mkimage, should it sign this FIT again: by itself it takes only kernel and fdt.
    "sign-images": isImage(owner) ? undefined : rolesOf(owner),
  });
}

/** Adds a key's signature node to every configuration, or to every image. */
export function addSignatureNodes(
  root: Node,
  wish: SignatureWish & { readonly images?: boolean },
  keys: Keyring,
): void {
  const owners = wish.images ? imagesOf(root) : configurationsOf(root);
  if (owners.length === 0) {
    fail(`the FIT has no ${wish.images ? "image" : "configuration"} to sign`, {
      at: wish.at ?? root.at(),
    });
  }
  for (const owner of owners) addSignatureNode(owner, wish, keys);
}

/**
 * A configuration's signature covers data only through hashes. This gives an empty hash node to
 * each image that has none and that `key` is to sign that way.
 */
export function addMissingHashes(root: Node, key: string): void {
  for (const configuration of configurationsOf(root)) {
    const signature = signatureBy(configuration, key);
    if (!signature) continue;
    const { hash } = schemeOf(signature);
    for (const image of referencedImages(configuration)) {
      if (hashesOf(image).length > 0) continue;
      image.ensure("hash-1").set("algo", hash === "sha1" ? "sha256" : hash);
    }
  }
}
