import { fail, optional, type Warn } from "../base/errors.ts";
import { humanSize, KIB } from "../base/numbers.ts";
import { isSettled } from "../bytes/deferred.ts";
import { words } from "../bytes/encoding.ts";
import { sameContent } from "../bytes/search.ts";
import { Source } from "../bytes/source.ts";
import { digest } from "../crypto/digest.ts";
import type { PublicKey } from "../crypto/public_key.ts";
import { verifyDigest } from "../crypto/signature.ts";
import type { Node } from "../fdt/tree.ts";
import { settleNames } from "../fdt/write.ts";
import type { Keyring } from "../keys/keyring.ts";
import { awaitsEncryption, encryptImage } from "./cipher.ts";
import {
  allSignatures,
  configurationsOf,
  type Fit,
  hasDataTwice,
  hashesOf,
  imagesOf,
  isImage,
  madeSignatures,
  namedImage,
  payloadOf,
  readFit,
  referencedImages,
} from "./fit.ts";
import { fillHashes, hashHolds } from "./hash.ts";
import { rewriteFit } from "./layout.ts";
import { checkOverlays } from "./overlays.ts";
import { configurationMessage, signedNodes, signedRoot } from "./regions.ts";
import { hasOnlyWeakHashes, USUAL_MAX_TREE_SIZE } from "./signable.ts";
import {
  addMissingHashes,
  addSignatureNodes,
  checkSignable,
  messageOf,
  rolesOf,
  schemeOf,
  type SignatureWish,
  SIGNER_PROPERTIES,
} from "./signature_node.ts";

const SIGNER_NAME = "fitseal";
/** The revision of the output format, which no upgrade changes. */
const SIGNER_VERSION = "1";

export type Origins = Readonly<Record<string, string | undefined>>;

/** The lines of a description that name keys. */
export function keyOrigins(root: Node): Origins {
  const ciphers = imagesOf(root).flatMap((image) => image.child("cipher") ?? []);
  const nodes = [...allSignatures(root), ...ciphers];
  return Object.fromEntries(nodes.map((node) => [node.path, node.at("key-name-hint")]));
}

export interface SignOptions {
  readonly keys: Keyring;
  readonly timestamp: number;
  readonly warn: Warn;
  /** Signature nodes to add first, with the hash nodes that they need. */
  readonly add?: readonly (SignatureWish & { readonly images?: boolean })[];
  /** Signs only the nodes for these keys, and leaves the others to their own custodians. */
  readonly only?: readonly string[];
  /** Replaces the algorithm of every signature node. */
  readonly algo?: string;
  /** For signature nodes without a key-name-hint. */
  readonly keyName?: string;
  readonly comment?: string;
  /** Takes a payload that differs from its hash as intended, instead of as damage. */
  readonly rehash?: boolean;
  /** An image that looks like a missing blob is an error, and not a warning. */
  readonly refuseEmpty?: boolean;
  /** Leaves images with a cipher node as they are. */
  readonly skipEncryption?: boolean;
  /** Gives the root a timestamp if it lacks one, unless that would spoil a signature. */
  readonly addTimestamp?: boolean;
  /** The lines that the FIT's nodes came from, by path, so that errors point there. */
  readonly origins?: Origins;
  /** A further change to the tree, which the signatures then cover. */
  readonly edit?: (root: Node) => void;
}

/** Whether a FIT's description or tree asks for anything that needs a key. */
export function needsKeys(root: Node): boolean {
  return allSignatures(root).length > 0 || imagesOf(root).some(awaitsEncryption);
}

/** What each signature that has been made covers now, to tell later which an edit spoiled. */
export function coveredBytes(fit: Fit): Map<Node, Source | undefined> {
  const made = madeSignatures(fit.tree.root);
  return new Map(made.map((node) => [node, optional(() => messageOf(fit, node))]));
}

export function isSpoiled(
  fit: Fit,
  signature: Node,
  before: Source | undefined,
  payloads: ReadonlyMap<Node, Source>,
): boolean {
  const now = payloads.get(signature.parent!) ?? optional(() => messageOf(fit, signature));
  return !!before && !!now && !(isSettled(now) && sameContent(before, now));
}

async function prepareImages(fit: Fit, options: SignOptions): Promise<Map<Node, Source>> {
  const replaced = new Map<Node, Source>();
  for (const image of imagesOf(fit.tree.root)) {
    if (hasDataTwice(image)) {
      image.fail("it has both embedded and external data, and U-Boot would use the external", {
        hint: "An earlier signing left one behind. Build the FIT again from its source.",
      });
    }
    let payload = payloadOf(fit, image);
    const wrong = hashesOf(image).find((hash) => hash.has("value") && !hashHolds(hash, payload));
    if (wrong && !options.rehash) {
      wrong.fail("the image's data does not match this hash, so it is not signed", {
        hint: "The file may be damaged. To change an image on purpose, use fitseal replace.",
      });
    }
    if (wrong) options.warn(wrong.describe("the data did not match this hash, which is renewed"));
    if (awaitsEncryption(image) && !options.skipEncryption) {
      replaced.set(image, payload = await encryptImage(image, payload, options.keys, options));
    }
    const unfilled = hashesOf(image).some((hash) => !hash.has("value"));
    if (wrong || unfilled || replaced.has(image)) fillHashes(image, payload);
  }
  return replaced;
}

function keyNameOf(signature: Node, options: SignOptions): string {
  return signature.string("key-name-hint") ?? options.keyName ??
    signature.fail("it names no key", { hint: 'Add key-name-hint = "NAME";' });
}

export async function holds(
  signature: Node,
  message: Source | undefined,
  key: PublicKey,
): Promise<boolean> {
  const [scheme, value] = [schemeOf(signature), signature.get("value")!.read()];
  return !!message && await verifyDigest(key, scheme, digest(scheme.hash, message), value);
}

/** Whether a signature that has a value must be made again. */
async function needsRenewal(
  fit: Fit,
  signature: Node,
  spoiled: boolean,
  options: SignOptions,
): Promise<boolean> {
  const name = signature.string("key-name-hint") ?? options.keyName ?? "";
  const key = (options.only?.includes(name) ?? true) ? options.keys.lookup(name) : undefined;
  if (spoiled && !key) {
    signature.fail(`this signature by "${name}" would no longer hold, and its key is not at hand`, {
      hint: "A configuration's signatures cover its images and the names of its other signature " +
        "nodes. Add all nodes before any is signed, or supply that key too.",
    });
  }
  if (!spoiled && !key && !options.only) {
    options.warn(signature.describe(`it is kept unchecked, since there is no key "${name}"`));
  }
  if (spoiled || !key) return spoiled;
  if (await holds(signature, optional(() => messageOf(fit, signature)), key)) {
    // No signature covers a comment, so the value stays good.
    signature.setAll({ comment: options.comment });
    return false;
  }
  options.warn(signature.describe(`it does not hold for the key "${name}", and is made again`));
  return true;
}

function warnAboutCover(signature: Node, warn: Warn): void {
  const owner = signature.parent!;
  if (schemeOf(signature).hash === "sha1") warn(signature.describe("SHA-1 is weak; use sha256"));
  if (isImage(owner)) return;
  const listed = signature.stringsIfText("sign-images");
  const left = listed ? rolesOf(owner).filter((role) => !listed.includes(role)) : [];
  if (left.length > 0) {
    const message = `sign-images leaves out ${left.join(", ")}; every image is signed all the ` +
      "same, as U-Boot 2026.04 and later demand";
    warn(signature.describe(message, "sign-images"));
  }
  for (const image of referencedImages(owner).filter(hasOnlyWeakHashes)) {
    warn(image.describe("it has only weak hashes, so a signature protects its data poorly"));
  }
}

/** binman leaves a blob that it lacks empty, or fakes it with a kilobyte of zeros. */
function checkPresent(fit: Fit, due: readonly Node[], { refuseEmpty, warn }: SignOptions): void {
  const owners = [...new Set(due.map((signature) => signature.parent!))];
  for (const image of new Set(owners.flatMap((n) => isImage(n) ? [n] : referencedImages(n)))) {
    const data = payloadOf(fit, image);
    const isFake = data.size === KIB && isSettled(data) && data.read().every((byte) => byte === 0);
    if (data.size > 0 && !isFake) continue;
    const reason = `its data is ${isFake ? "1 KiB of zeros" : "empty"}, as a missing blob's is`;
    const hint = 'To sign it all the same, give --allow-empty, or "allow-empty" in a release file.';
    if (refuseEmpty) image.fail(reason, { hint });
    warn(image.describe(reason));
  }
}

/** The configurations that these signatures cover, or whose device trees they do. */
function vouchedFor(root: Node, due: readonly Node[]): Node[] {
  const owners = new Set(due.map((signature) => signature.parent));
  return configurationsOf(root).filter((node) =>
    owners.has(node) ||
    node.stringsIfText("fdt")?.some((name) => owners.has(namedImage(root, name)))
  );
}

/** A FIT that dtc alone compiled has no timestamp. Every configuration's signature covers it. */
function supplyTimestamp(root: Node, due: readonly Node[], options: SignOptions): void {
  if (root.has("timestamp")) return;
  const kept = madeSignatures(root).find((node) => !isImage(node.parent!) && !due.includes(node));
  if (options.addTimestamp && !kept) return void root.set("timestamp", options.timestamp);
  const fault = "it has no timestamp, so a U-Boot with TIMESTAMP or CMD_DATE refuses it";
  const remedy = kept
    ? `adding one would spoil ${kept.path}`
    : "give it one before it is signed, with mkimage -F -t";
  options.warn(root.describe(`${fault}; ${remedy}`));
}

/** All properties get their places first, so that one string table serves every signature. */
function stamp(signature: Node, { timestamp, comment }: SignOptions): void {
  const owner = signature.parent!;
  signature.setAll({
    value: Source.EMPTY,
    "signer-name": SIGNER_NAME,
    "signer-version": SIGNER_VERSION,
    comment,
    timestamp,
  });
  if (isImage(owner)) return;
  signature.set("hashed-nodes", [...new Set(signedNodes(owner))].map((node) => node.path));
  signature.set("hashed-strings", words(0, 0));
}

/** Takes a signature's value away, leaving the request for one. */
export function unsign(signature: Node): void {
  for (const name of SIGNER_PROPERTIES) signature.delete(name);
}

/**
 * Encrypts and signs what a FIT's nodes ask for. Signatures that hold are left alone, so signing
 * twice changes nothing. The new signatures are deferred: settle the result to have them made.
 */
export async function signFit(source: Source, name: string, options: SignOptions): Promise<Source> {
  const fit = readFit(source, name);
  const { tree } = fit;
  const { keys, warn } = options;
  for (const [path, at] of Object.entries(options.origins ?? {})) {
    const node = tree.root.find(path);
    if (node) node.origin = at;
  }
  const before = coveredBytes(fit);
  options.edit?.(tree.root);
  for (const wish of options.add ?? []) {
    addSignatureNodes(tree.root, wish, keys);
    if (!wish.images) addMissingHashes(tree.root, wish.key);
  }
  const payloads = await prepareImages(fit, options);

  const due: Node[] = [];
  for (const signature of allSignatures(tree.root)) {
    const ours = options.only?.includes(signature.string("key-name-hint") ?? "") ?? true;
    if (ours && options.algo && options.algo !== signature.string("algo")) {
      signature.set("algo", options.algo);
      unsign(signature);
    }
    const spoiled = isSpoiled(fit, signature, before.get(signature), payloads);
    if (signature.has("value") ? await needsRenewal(fit, signature, spoiled, options) : ours) {
      due.push(signature);
    }
  }
  const unused = options.only?.find((key) => {
    return !allSignatures(tree.root).some((node) => node.string("key-name-hint") === key);
  });
  if (unused) fail(`no signature node names the key "${unused}"`, { at: name });
  checkSignable(tree, due);
  checkPresent(fit, due, options);
  await checkOverlays(vouchedFor(tree.root, due), { dataOf: (image) => payloadOf(fit, image) });
  supplyTimestamp(tree.root, due, options);

  for (const signature of due) stamp(signature, options);
  settleNames(tree);
  const stringsSize = tree.strings.bytes.length;
  for (const signature of due) {
    const owner = signature.parent!;
    warnAboutCover(signature, warn);
    if (!isImage(owner)) signature.set("hashed-strings", words(0, stringsSize));
    const value = keys.signature({
      keyName: keyNameOf(signature, options),
      scheme: schemeOf(signature),
      message: isImage(owner)
        ? payloads.get(owner) ?? payloadOf(fit, owner)
        : configurationMessage(tree, signedNodes(owner), stringsSize),
      purpose: isImage(owner) ? "image" : "configuration",
      label: signature.path,
      root: isImage(owner) ? undefined : signedRoot(tree.root),
      at: signature.at("key-name-hint"),
    });
    signature.set("value", value);
  }
  if (due.length > 0 && tree.stored.size > USUAL_MAX_TREE_SIZE) {
    warn(
      `${name}: a signed tree of ${humanSize(tree.stored.size)} is over U-Boot's usual limit of ` +
        `${humanSize(USUAL_MAX_TREE_SIZE)}; use external data`,
    );
  }
  return rewriteFit(fit, payloads);
}
