/** A signing request: the open signatures of some outputs, and how each one's message is made. */
import { fail } from "../base/errors.ts";
import { Deferred, DeferredHex, Derived, pendingIn } from "../bytes/deferred.ts";
import { byBytes, toHex } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import { DeferredDigest, digest, sha256Hex } from "../crypto/digest.ts";
import { fingerprint } from "../crypto/public_key.ts";
import { DeferredSignature } from "../keys/keyring.ts";
import type { Materials } from "../workflow/records/manifest.ts";

export const REQUEST_VERSION = 1;

export interface Request {
  /** Claimed by the build machine, and used only to say why a response no longer fits. */
  readonly materials: Materials;
  /** Signatures, and digests over them. Each comes after all that its input holds. */
  readonly values: readonly Deferred[];
  /** The output that each signature is for. A claim, like its label. */
  readonly outputs: ReadonlyMap<Deferred, string>;
  /** Signatures whose message is left out, with the digest that stands for it. */
  readonly bare: ReadonlyMap<Deferred, Uint8Array>;
}

/** A signature of a request, with the number by which people and responses know it. */
export interface Wanted {
  readonly number: number;
  readonly signature: DeferredSignature;
  readonly label: string;
}

export function signaturesIn({ values, outputs }: Request): Wanted[] {
  return values.filter((value) => value instanceof DeferredSignature).map((signature, i) => {
    return {
      number: i + 1,
      signature,
      label: `${outputs.get(signature)}: ${signature.order.label}`,
    };
  });
}

/** Everything that is still open in `sources`, which are named by their outputs. */
export function collectRequest(
  materials: Materials,
  sources: Iterable<readonly [string, Source]>,
): Request {
  const outputs = new Map<Deferred, string>();
  /** A vendor's checksum is worked out on the build machine, and so is whatever follows from it. */
  const stays = new Set<Deferred>();
  const visit = (source: Source, name: string): void => {
    for (const value of pendingIn(source)) {
      if (outputs.has(value) || stays.has(value)) continue;
      visit(value.input, name);
      const travels = !(value instanceof Derived) &&
        !pendingIn(value.input).some((one) => stays.has(one));
      if (travels) outputs.set(value, name);
      else if (!(value instanceof DeferredSignature)) stays.add(value);
      else {
        fail(`${name}: ${value.order.label} covers a checksum over another signature`, {
          hint:
            "One request cannot carry that. Sign the inner image in a release of its own first.",
        });
      }
    }
  };
  for (const [name, source] of sources) visit(source, name);
  const request = { materials, values: [...outputs.keys()], outputs, bare: new Map() };
  if (signaturesIn(request).length === 0) fail("nothing here needs a signature");
  return request;
}

/** A signature's exhibits that a request carries, in the order of their names. */
export function exhibitsOf({ order }: DeferredSignature): [string, Source][] {
  const isPlain = ({ spans }: Source): boolean =>
    !spans.some(({ store }) => store instanceof Deferred);
  return Object.entries(order.exhibits ?? {}).filter(([, source]) => isPlain(source))
    .sort(([a], [b]) => byBytes(a, b));
}

/** The digest that a signature is made over. Its message must be settled. */
export function digestToSign({ bare }: Request, signature: DeferredSignature): Uint8Array {
  return bare.get(signature) ?? digest(signature.order.scheme.hash, signature.input);
}

/** A source as runs of plain bytes, and ranges of a request's values by their index. */
export function runsOf(
  source: Source,
  indexes: ReadonlyMap<unknown, number>,
): (Source | [index: number, offset: number, length: number])[] {
  const runs: ReturnType<typeof runsOf> = [];
  let [start, at] = [0, 0];
  for (const { store, offset, length } of source.spans) {
    const index = indexes.get(store);
    if (index !== undefined) {
      if (at > start) runs.push(source.slice(start, at));
      runs.push([index, offset, length]);
      start = at + length;
    }
    at += length;
  }
  return at > start || runs.length === 0 ? [...runs, source.slice(start)] : runs;
}

export function indexesOf({ values }: Request): Map<Deferred, number> {
  return new Map(values.map((value, index) => [value, index]));
}

/**
 * A digest of all that a request asks for. Each machine works it out from the messages themselves,
 * and it is the same whether a payload is carried or left out.
 */
export function identityOf(request: Request): string {
  const indexes = indexesOf(request);
  const facts = request.values.map((value) => {
    const runs = runsOf(value.input, indexes);
    const input = (): unknown[] => runs.map((run) => run instanceof Source ? sha256Hex(run) : run);
    if (value instanceof DeferredHex) return ["hex", input()];
    if (value instanceof DeferredDigest) return [value.name, input()];
    const signature = value as DeferredSignature;
    const { keyName, scheme: { hash, padding, salt }, purpose, label } = signature.order;
    const plain = runs.every((run) => run instanceof Source);
    return [
      [keyName, fingerprint(signature.publicKey), hash, padding, salt],
      [purpose, request.outputs.get(value), label],
      plain ? toHex(digestToSign(request, signature)) : input(),
      ...exhibitsOf(signature).map(([name, source]) => [name, sha256Hex(source)]),
    ];
  });
  const { timestamp, description, values, inputs, keys } = request.materials;
  const materials = [
    [timestamp, description, ...Object.entries(values ?? {})],
    inputs.map(({ path, size, sha256 }) => [path, size, sha256]),
    keys.map(({ name, kind, fingerprint }) => [name, kind, fingerprint]),
  ];
  return sha256Hex(JSON.stringify([REQUEST_VERSION, materials, facts]));
}

/** The first 80 bits of an identity, for people to compare. */
export function codeOf(identity: string): string {
  return identity.slice(0, 20).toUpperCase().replace(/.{4}(?=.)/g, "$&-");
}
