/** Checks a FIT as a board with a given control tree would, for every configuration. */
import { attempt, FitsealError } from "../base/errors.ts";
import { digest } from "../crypto/digest.ts";
import { isRsa, type PublicKey } from "../crypto/public_key.ts";
import { algoOf, type Scheme } from "../crypto/scheme.ts";
import { verifyDigest } from "../crypto/signature.ts";
import type { Node } from "../fdt/tree.ts";
import { type ControlKey, isUsable, type RequiredFor, type Trust } from "./control.ts";
import {
  allSignatures,
  configurationsOf,
  type Fit,
  hashesOf,
  imagesOf,
  isImage,
  payloadOf,
  signaturesOf,
} from "./fit.ts";
import { hashHolds } from "./hash.ts";
import { hashedStringsSize, signedNodes } from "./regions.ts";
import { configurationObjection, treeObjection } from "./signable.ts";
import { messageOf, schemeOf } from "./signature_node.ts";

/** Something for which U-Boot refuses a FIT, or for which it should. */
interface Fault {
  readonly code: "bad-hash" | "bad-signature" | "refused";
  readonly path: string;
  readonly message: string;
}

export interface SignatureCheck {
  readonly node: Node;
  readonly scheme?: Scheme;
  /** Of what the signature covers. */
  readonly digest?: Uint8Array;
  /** The trusted keys for which it holds. */
  readonly holdsFor: readonly (ControlKey & { publicKey: PublicKey })[];
  /** Why it holds for none. */
  readonly problem?: string;
}

export interface FitCheck {
  readonly faults: readonly Fault[];
  readonly signatures: readonly SignatureCheck[];
  /** How many hashes held. */
  readonly hashes: number;
  /** Whether the control tree demands any signature. If not, anything boots. */
  readonly enforced: boolean;
}

/** An error's cause without the file and node, which the caller shows itself. */
export function causeOf(error: FitsealError): string {
  return error.reason.replace(/^\/\S*: /, "");
}

/** A property whose name lies past the signed strings could be renamed after signing. */
function unsignedName(fit: Fit, signature: Node): string | undefined {
  const size = hashedStringsSize(fit.tree, signature);
  for (const node of signedNodes(signature.parent!)) {
    for (const [name, { stored }] of node.properties) {
      if (name.startsWith("data-") && name !== "data-size-unciphered" || name === "data") continue;
      if (stored && stored.nameOffset + name.length >= size) return `${node.path} ${name}`;
    }
  }
}

function explainFailure(signature: Node, scheme: Scheme, trust: Trust): string {
  const hint = signature.string("key-name-hint");
  const named = trust.keys.find(({ name }) => name === hint);
  if (!named) return `no trusted key made it, and none is named "${hint ?? ""}"`;
  if (named.publicKey instanceof FitsealError) return causeOf(named.publicKey);
  if (isRsa(named.publicKey) && named.algo !== algoOf(scheme)) {
    return `it uses ${algoOf(scheme)}, but the trusted key "${hint}" is for ${named.algo}`;
  }
  const listed = signature.stringsIfText("hashed-nodes");
  const left = listed && !isImage(signature.parent!) &&
    signedNodes(signature.parent!).find(({ path }) => !listed.includes(path));
  if (left) return `it leaves out ${left.path}, so U-Boot 2026.04 and later refuse it`;
  return `it does not hold for the key "${hint}": another key made it, or signed bytes changed`;
}

async function checkSignature(fit: Fit, node: Node, trust: Trust): Promise<SignatureCheck> {
  const value = node.get("value");
  if (!value) return { node, holdsFor: [], problem: "it has no value: it was never signed" };
  const read = attempt(() => {
    const scheme = schemeOf(node);
    if (value.size > 1024) node.fail("its value is too long");
    return {
      scheme,
      digest: trust.keys.length ? digest(scheme.hash, messageOf(fit, node)) : undefined,
    };
  });
  if (read instanceof FitsealError) return { node, holdsFor: [], problem: causeOf(read) };
  const { scheme } = read;
  const holdsFor = [];
  for (const key of trust.keys.filter(isUsable)) {
    if (isRsa(key.publicKey) && key.algo !== algoOf(scheme)) continue;
    if (await verifyDigest(key.publicKey, scheme, read.digest!, value.read())) holdsFor.push(key);
  }
  if (holdsFor.length === 0) {
    return { node, ...read, holdsFor, problem: explainFailure(node, scheme, trust) };
  }
  const loose = isImage(node.parent!) ? undefined : unsignedName(fit, node);
  if (!loose) return { node, ...read, holdsFor };
  return { node, ...read, holdsFor: [], problem: `it does not cover the name of ${loose}` };
}

function checkHashes(fit: Fit, faults: Fault[]): number {
  let held = 0;
  for (const image of imagesOf(fit.tree.root)) {
    const payload = attempt(() => payloadOf(fit, image));
    if (payload instanceof FitsealError) {
      faults.push({ code: "bad-hash", path: image.path, message: causeOf(payload) });
      continue;
    }
    for (const hash of hashesOf(image)) {
      const holds = attempt(() => hashHolds(hash, payload));
      const wrong = hash.has("value")
        ? `the data does not match its ${hash.string("algo")} hash`
        : "the hash has no value";
      if (holds === true) held++;
      else {
        const message = holds ? causeOf(holds) : wrong;
        faults.push({ code: "bad-hash", path: hash.path, message });
      }
    }
  }
  return held;
}

function checkRequired(
  owner: Node,
  required: readonly ControlKey[],
  { mode }: Trust,
  checks: ReadonlyMap<Node, SignatureCheck>,
): Fault[] {
  const own = signaturesOf(owner).map((node) => checks.get(node)!);
  const lacking = required.filter((key) =>
    !own.some(({ holdsFor }) => holdsFor.some((k) => k === key))
  );
  if (mode === "any" && lacking.length < required.length) return [];
  return lacking.map(({ name }) => {
    const tried = own.find(({ node }) => node.string("key-name-hint") === name) ??
      own.find(({ problem }) => problem);
    const why = tried?.problem
      ? `${tried.node.name}: ${tried.problem}`
      : "it has no signature by it";
    return {
      code: "bad-signature",
      path: owner.path,
      message: `the required key "${name}" did not sign it (${why})`,
    };
  });
}

function structureFaults(fit: Fit, forConfigurations: boolean): Omit<Fault, "code">[] {
  const { tree } = fit;
  const configurations = forConfigurations ? configurationsOf(tree.root) : [];
  const faults = [
    treeObjection(tree.root),
    ...configurations.map((node) => configurationObjection(tree, node)),
  ].flatMap((found) => found ? [{ path: found.node.path, message: found.reason }] : []);
  const parent = tree.root.child("configurations");
  const preferred = parent?.string("default");
  if (forConfigurations && configurations.length === 0) {
    faults.push({ path: "/", message: "it has no configuration for the required key to sign" });
  }
  if (parent && preferred !== undefined && !parent.child(preferred)) {
    faults.push({
      path: parent.path,
      message: `the default "${preferred}" is not a configuration`,
    });
  }
  if (imagesOf(tree.root).length === 0) faults.push({ path: "/images", message: "it is empty" });
  if (!tree.root.has("description")) faults.push({ path: "/", message: "it has no description" });
  return faults;
}

export const NO_TRUST: Trust = { keys: [], mode: "all" };

/** Never throws for what the FIT holds: every problem is a fault in the result. */
export async function verifyFit(fit: Fit, trust: Trust): Promise<FitCheck> {
  const { root } = fit.tree;
  const faults: Fault[] = [];
  const hashes = checkHashes(fit, faults);
  const checks = new Map<Node, SignatureCheck>();
  for (const node of allSignatures(root)) checks.set(node, await checkSignature(fit, node, trust));
  const owners: Record<RequiredFor, Node[]> = {
    conf: configurationsOf(root),
    image: imagesOf(root),
  };
  const requiredFor = (role: RequiredFor): ControlKey[] =>
    trust.keys.filter(({ required }) => required === role);
  for (const role of ["conf", "image"] as const) {
    const required = requiredFor(role);
    for (const owner of owners[role]) faults.push(...checkRequired(owner, required, trust, checks));
  }
  const enforced = requiredFor("conf").length + requiredFor("image").length > 0;
  for (const fault of enforced ? structureFaults(fit, requiredFor("conf").length > 0) : []) {
    faults.push({ ...fault, code: "refused" });
  }
  return { faults, signatures: [...checks.values()], hashes, enforced };
}
