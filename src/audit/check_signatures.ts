/**
 * Whether the hashes and signatures of a shipped file hold. A comparison cannot tell: a value can
 * equal the rebuilt one and be wrong, because the rebuild took it from the shipped file, or because
 * what it covers differs.
 */
import { optional } from "../base/errors.ts";
import { sameContent } from "../bytes/search.ts";
import { Source } from "../bytes/source.ts";
import type { NamedKeys } from "../chain/anchors.ts";
import { headerHolds, holdingSignatures } from "../chain/signatures.ts";
import { sha256Hex } from "../crypto/digest.ts";
import type { Node } from "../fdt/tree.ts";
import { hashesOf, imagesOf, madeSignatures, payloadOf } from "../fit/fit.ts";
import { hashHolds } from "../fit/hash.ts";
import { messageOf } from "../fit/signature_node.ts";
import { entryHashes, entryHashHolds } from "../flash/read/map_hashes.ts";
import { type Part, walkParts } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import { DeferredSignature } from "../keys/keyring.ts";
import type { SignatureRequest } from "../keys/signer.ts";
import { type Difference, differs } from "./diff/difference.ts";

/** A hash, a signature, or a header with either. */
interface Seal {
  readonly place: string;
  /** What to say where it does not hold. */
  readonly fault: string;
  readonly value: Source;
  covered(): Source | undefined;
  holds(keys: NamedKeys): boolean | Promise<boolean>;
}

function sealsOfFit(part: Part): Seal[] {
  const fit = part.fit!;
  const about = (node: Node): Pick<Seal, "place" | "value"> => ({
    place: trail(part, node),
    value: node.get("value") ?? Source.EMPTY,
  });
  const hashes = imagesOf(fit.tree.root).flatMap(hashesOf).map((hash): Seal => ({
    ...about(hash),
    fault: "this hash does not hold",
    covered: () => optional(() => payloadOf(fit, hash.parent!)),
    holds: () => optional(() => hashHolds(hash, payloadOf(fit, hash.parent!))) === true,
  }));
  let holding: Promise<Set<Node>> | undefined;
  const signatures = madeSignatures(fit.tree.root)
    .map((node): Seal => ({
      ...about(node),
      fault: "this signature does not hold for a key of the release",
      covered: () => optional(() => messageOf(fit, node)),
      holds: async (keys) => (await (holding ??= holdingSignatures(fit, keys))).has(node),
    }));
  return [...hashes, ...signatures];
}

function sealsOf(part: Part): Seal[] {
  const { fit, bootImage, contents } = part;
  if (fit) return sealsOfFit(part);
  if (bootImage?.signed ?? bootImage?.checksumFault) {
    const { signed, headerSize, size } = bootImage;
    return [{
      place: trail(part),
      fault: `its ${
        signed ? "signatures do not hold for a key of the release" : "checksum does not hold"
      }`,
      value: contents.slice(0, headerSize),
      covered: () => signed ? part.covered : contents.slice(headerSize, size),
      holds: (keys) => signed ? headerHolds(part, keys) : !bootImage.checksumFault!(),
    }];
  }
  return entryHashes(part).map(({ hash, entry }) => ({
    place: trail(part, hash),
    fault: "this hash does not hold",
    value: hash.get("value")!,
    covered: () => entry.contents,
    holds: () => entryHashHolds(hash, entry) === true,
  }));
}

/** The messages of the signatures that a rebuild put into `source`. */
export function signedMessagesIn({ spans }: Source): Source[] {
  return spans.flatMap(({ store }) => store instanceof DeferredSignature ? [store.input] : []);
}

export function wrongSignature(file: string, { label, keyName }: SignatureRequest): Difference {
  const what = `the shipped signature does not hold for the key "${keyName}"`;
  return differs({ place: `${file} > ${label}`, signed: false }, what);
}

/**
 * What does not hold in `shipped`, but for what came so with the inputs, as a vendor's signature
 * does. `wrong` are the signatures in `rebuilt` for which nothing shipped holds. Another tool's
 * layout explains such a one only where its counterpart can be found and verified.
 */
export async function findUnsound(
  rebuilt: Part,
  shipped: Part,
  keys: NamedKeys,
  wrong: readonly SignatureRequest[],
): Promise<Difference[]> {
  const [own, other] = [rebuilt, shipped].map((file) => [...walkParts(file)].flatMap(sealsOf));
  const inSight = new Set(own.flatMap(({ value }) => signedMessagesIn(value)));
  const found = wrong.filter(({ message }) => !inSight.has(message))
    .map((request) => wrongSignature(shipped.name, request));
  const given = Map.groupBy(
    own.filter(({ value }) =>
      !signedMessagesIn(value).some((message) => wrong.some((one) => one.message === message))
    ),
    ({ value }) => sha256Hex(value),
  );
  for (const seal of other) {
    if (await seal.holds(keys)) continue;
    const covered = seal.covered() ?? Source.EMPTY;
    const cameSo = given.get(sha256Hex(seal.value))
      ?.some((twin) => sameContent(twin.covered() ?? Source.EMPTY, covered));
    if (!cameSo) found.push(differs({ place: seal.place, signed: false }, seal.fault));
  }
  return found;
}
