/** What the signatures of one FIT or header vouch for. */
import { counted } from "../base/numbers.ts";
import { describeScheme } from "../crypto/scheme.ts";
import type { Node } from "../fdt/tree.ts";
import { trustFor } from "../fit/control.ts";
import { configurationsOf, type Fit, imagesOf, referencedImages } from "../fit/fit.ts";
import { type FitCheck, verifyFit } from "../fit/verify.ts";
import type { Part } from "../flash/read/part.ts";
import type { NamedKeys } from "./anchors.ts";

const MOST_DETAILS = 12;

export function signatureLines({ signatures, hashes }: FitCheck, keyed: boolean): string[] {
  const lines = signatures.map(({ node, scheme, holdsFor }) => {
    const result = holdsFor.length > 0
      ? `good signature by "${holdsFor[0].name}"`
      : `${!node.has("value") ? "no" : keyed ? "no trusted" : "unchecked"} signature by ` +
        `"${node.string("key-name-hint") ?? ""}"`;
    return `${node.parent!.path}: ${result}${scheme ? `, ${describeScheme(scheme)}` : ""}`;
  });
  const more = lines.length > MOST_DETAILS
    ? [`and ${counted(lines.length - MOST_DETAILS, "more signature")}`]
    : [];
  return [
    ...lines.slice(0, MOST_DETAILS),
    ...more,
    hashes === 1 ? "1 hash holds" : `${hashes} hashes hold`,
  ];
}

/** The images whose data a signature that holds vouches for; without keys, any that was made. */
export function protectedImages(root: Node, check: FitCheck, keyed: boolean): Set<Node> {
  const good = check.signatures.filter(({ node, holdsFor }) =>
    keyed ? holdsFor.length > 0 : node.has("value")
  );
  const owners = new Set(good.map(({ node }) => node.parent!));
  const signed = configurationsOf(root).filter((node) => owners.has(node));
  return new Set([
    ...imagesOf(root).filter((node) => owners.has(node)),
    ...signed.flatMap(referencedImages),
  ]);
}

/** The signature nodes that hold for the key that they name. */
export async function holdingSignatures(fit: Fit, keys: NamedKeys): Promise<Set<Node>> {
  const { signatures } = await verifyFit(fit, trustFor(fit.tree.root, keys));
  const holding = signatures.filter(({ node, holdsFor }) =>
    holdsFor.some(({ name }) => name === node.string("key-name-hint"))
  );
  return new Set(holding.map(({ node }) => node));
}

/** Whether a signed header holds for one of `keys`. */
export async function headerHolds({ bootImage, covered }: Part, keys: NamedKeys): Promise<boolean> {
  const signed = bootImage!.signed!;
  for (const publicKey of covered ? keys.values() : []) {
    const scheme = await signed.schemeOf(publicKey);
    if (scheme && !await signed.fault(covered!, { publicKey, scheme })) return true;
  }
  return false;
}
