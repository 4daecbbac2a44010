/** What a difference in a FIT's tree means. */
import { optional } from "../../base/errors.ts";
import { utf8 } from "../../bytes/encoding.ts";
import type { Node } from "../../fdt/tree.ts";
import {
  configurationsOf,
  DATA_PROPERTIES,
  type Fit,
  isImage,
  isSigned,
  payloadOf,
} from "../../fit/fit.ts";
import { hashHolds } from "../../fit/hash.ts";
import { signedNodes } from "../../fit/regions.ts";
import type { Difference } from "./difference.ts";
import type { Judgement, TreeRules } from "./trees.ts";

/** What tools write about themselves. Anything else there could be a message. */
const TOOL_TEXT: Readonly<Record<string, RegExp>> = {
  "signer-name": /^(mkimage|fitseal)$/,
  "signer-version": /^(1|20\d\d\.\d\d[\w.+~-]{0,32})$/,
  "creator": /^(fitseal|U-Boot mkimage 20\d\d\.\d\d[\w.+~-]{0,32})$/,
};

export function signedNodesOf(root: Node): Set<Node> {
  return new Set(configurationsOf(root).filter(isSigned).flatMap(signedNodes));
}

export function hasSignedData(image: Node, signed: ReadonlySet<Node>): boolean {
  return signed.has(image) || isSigned(image);
}

interface FitFacts {
  readonly other: Fit;
  readonly signed: ReadonlySet<Node>;
  /** The differences of each image's data, by its name. */
  readonly payloads: ReadonlyMap<string, readonly Difference[]>;
  /** The second FIT's signature nodes that hold. Undefined where there are no keys to tell. */
  readonly holding: ReadonlySet<Node> | undefined;
  /** The first FIT was encrypted with a stand-in key. */
  readonly withoutSecrets: boolean;
}

function judgeHash(hash: Node, { other, payloads, withoutSecrets }: FitFacts): Judgement {
  const image = hash.parent!;
  const holds = optional(() => hashHolds(hash, payloadOf(other, image))) === true;
  if (!holds) return { cause: "it is not the hash of the data" };
  if (withoutSecrets && image.child("cipher")) return "skip";
  const data = payloads.get(image.name) ?? [];
  const harmless = data.length > 0 && data.every((difference) => difference.harmless);
  return { harmless, cause: "it follows from the data" };
}

function judgeSignature(a: Node, b: Node, property: string, { holding }: FitFacts): Judgement {
  const harmless = holding?.has(b) ?? false;
  if (property === "value") {
    const random = a.string("padding") === "pss"
      ? "a random salt"
      : /ecdsa/.test(a.string("algo") ?? "") && "a random nonce";
    return {
      harmless,
      cause: `${random ? `${random}, or ` : ""}other signed bytes, or another key`,
    };
  }
  if (property === "hashed-strings") {
    const plain = b.get(property)?.size === 8 && b.bigint(property)! < 2n ** 32n;
    return { harmless: harmless && plain, cause: "layout" };
  }
  if (property !== "hashed-nodes") return undefined;
  const [own, other] = [a, b].map((node) => new Set(node.stringsIfText(property)));
  // mkimage repeats an image that is named twice. Any further repeats could spell a message.
  const most = signedNodes(b.parent!).reduce((sum, { path }) => sum + utf8(path).length + 1, 0);
  const plain = other.size > 0 && own.symmetricDifference(other).size === 0;
  return { harmless: plain && b.get(property)!.size <= most, cause: "the signing tool" };
}

export function fitRules(facts: FitFacts): TreeRules {
  return {
    isSigned: (node, property = "") =>
      facts.signed.has(node) && !DATA_PROPERTIES.includes(property),
    judge(a, b, property): Judgement {
      const both = a.has(property) && b.has(property);
      const owner = a.parent;
      const isSignature = a.name.startsWith("signature") && !!owner?.parent?.parent;
      if (isImage(a) && both && facts.payloads.has(a.name)) {
        if (property === "data" && !a.has("data-size")) return "skip";
        if (property === "data-size") return "skip";
        if (DATA_PROPERTIES.includes(property) && property !== "data") {
          return { harmless: true, cause: "layout" };
        }
      }
      if (!both) return undefined;
      if (property === "timestamp" && (isSignature || !owner)) {
        return {
          harmless: b.get(property)!.size === 4,
          cause: "a timestamp; set SOURCE_DATE_EPOCH",
        };
      }
      if (Object.hasOwn(TOOL_TEXT, property) && (isSignature || !owner)) {
        const harmless = TOOL_TEXT[property].test(b.stringsIfText(property)?.join("\0") ?? "");
        return { harmless, cause: "the signing tool" };
      }
      if (isSignature) return judgeSignature(a, b, property, facts);
      if (!owner || !isImage(owner)) return undefined;
      if (a.name.startsWith("hash") && property === "value") return judgeHash(b, facts);
      if (a.name === "cipher" && property === "iv") {
        return facts.withoutSecrets ? "skip" : { cause: "a random IV" };
      }
    },
  };
}
