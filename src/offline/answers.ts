/** Signatures that come from elsewhere, checked and put in their places. */
import { fail } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { isSettled } from "../bytes/deferred.ts";
import { sameBytes, toHex } from "../bytes/encoding.ts";
import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import { describeScheme, type Scheme } from "../crypto/scheme.ts";
import { saltFault, storedForm, verifyDigest } from "../crypto/signature.ts";
import { DeferredSignature } from "../keys/keyring.ts";
import type { SignatureRequest, Signer } from "../keys/signer.ts";
import { materialChanges } from "../workflow/records/manifest.ts";
import { codeOf, digestToSign, type Request, signaturesIn, type Wanted } from "./request.ts";
import type { Received } from "./response.ts";

const MOST_LISTED = 10;

function slotOf(key: PublicKey, scheme: Scheme, digest: Uint8Array): string {
  return `${fingerprint(key)} ${describeScheme(scheme)} ${toHex(digest)}`;
}

/** A signer that only repeats signatures which it was handed. */
export class Answers implements Signer<SignatureRequest> {
  readonly #known = new Map<string, Uint8Array>();

  /** Returns the signature that counts: for one message, the first. */
  add({ publicKey, order }: DeferredSignature, digest: Uint8Array, value: Uint8Array): Uint8Array {
    return this.#known.getOrInsert(slotOf(publicKey, order.scheme, digest), value);
  }

  find({ publicKey, order }: DeferredSignature, digest: Uint8Array): Uint8Array | undefined {
    return this.#known.get(slotOf(publicKey, order.scheme, digest));
  }

  sign({ publicKey, scheme, digest, label, at }: SignatureRequest): Promise<Uint8Array> {
    return Promise.resolve(
      this.#known.get(slotOf(publicKey, scheme, digest)) ??
        fail(`${label} is signed and then compressed or encrypted, which one trip cannot do`, {
          at,
          hint: "Sign that part in a release of its own, and use the signed file as an input.",
        }),
    );
  }
}

function checkBelongs(request: Request, identity: string, response: Received): void {
  if (response.request === identity) return;
  const changes = materialChanges(response.materials, request.materials);
  const codes = `it answers request ${codeOf(response.request)}, and this is ${codeOf(identity)}`;
  const why = changes.length > 0
    ? `Since that request: ${changes.slice(0, MOST_LISTED).join("; ")}.`
    : "The inputs are the same, so the request that was signed had been altered, or keys.yaml has.";
  fail(`the response is for another request: ${codes}`, { at: response.from, hint: why });
}

async function checked(
  { signature, number, label }: Wanted,
  digest: Uint8Array,
  value: Uint8Array,
  at: string,
): Promise<Uint8Array> {
  const { publicKey, order: { keyName, scheme } } = signature;
  const stored = await storedForm(publicKey, value);
  const what = `signature ${number} (${label})`;
  if (!await verifyDigest(publicKey, scheme, digest, stored)) {
    fail(`${what} is not a valid ${describeScheme(scheme)} signature by "${keyName}"`, { at });
  }
  const fault = saltFault(publicKey, scheme, digest, stored);
  return fault ? fail(`${what} has ${fault}`, { at }) : stored;
}

/**
 * Verifies every signature of `responses` and settles it through `answers`, which must be the
 * signer of the request's signatures. Gives those that are still missing.
 */
export async function takeResponses(
  request: Request,
  identity: string,
  responses: readonly Received[],
  answers: Answers,
): Promise<Wanted[]> {
  for (const response of responses) checkBelongs(request, identity, response);
  const wanted = new Map(signaturesIn(request).map((one) => [one.signature, one]));
  const offers = Map.groupBy(
    responses.flatMap(({ from, signatures }) => signatures.map((answer) => ({ ...answer, from }))),
    ({ number }) => number,
  );
  for (const [number, [{ from }]] of offers) {
    if (number < 1 || number > wanted.size) {
      fail(`the request has no signature ${number}`, { at: from });
    }
  }
  for (const value of request.values) {
    if (!isSettled(value.input)) continue;
    const one = wanted.get(value as DeferredSignature);
    if (one) {
      const digest = digestToSign(request, one.signature);
      for (const { value, from } of offers.get(one.number) ?? []) {
        const stored = await checked(one, digest, value, from);
        if (sameBytes(answers.add(one.signature, digest, stored), stored)) continue;
        fail(`signature ${one.number} (${one.label}) differs from that of an earlier response`, {
          at: from,
          hint: "Both are valid, but they give different files. Pass only one of them.",
        });
      }
      if (!answers.find(one.signature, digest)) continue;
    }
    await value.settle();
  }
  return [...wanted.values()].filter(({ signature }) => !signature.settled);
}

export function describeMissing(missing: readonly Wanted[]): string {
  const byKey = Map.groupBy(missing, ({ signature }) => signature.order.keyName);
  return [...byKey].map(([key, ones]) => {
    const labels = ones.slice(0, MOST_LISTED).map(({ number, label, signature }) => {
      return `${number} (${label}${isSettled(signature.input) ? "" : ", which covers another"})`;
    });
    return `by key "${key}": ${labels.join(", ")}${ones.length > MOST_LISTED ? ", ..." : ""}`;
  }).join("; ");
}

export function refuseMissing(missing: readonly Wanted[]): void {
  if (missing.length === 0) return;
  const are = missing.length === 1 ? "is" : "are";
  fail(
    `${counted(missing.length, "signature")} ${are} still missing, ${describeMissing(missing)}`,
    {
      hint:
        "Have the custodians of these keys sign the request, and pass each response with --signatures.",
    },
  );
}
