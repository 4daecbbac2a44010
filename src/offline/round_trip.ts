/** The build machine's side: a release laid out with its signatures open, before and after the trip. */
import { fail, type Warn } from "../base/errors.ts";
import { type Deferred, isSettled } from "../bytes/deferred.ts";
import { openFile } from "../bytes/file.ts";
import { infoOf } from "../bytes/files.ts";
import type { Source } from "../bytes/source.ts";
import type { Key, KeyStore } from "../keys/key.ts";
import { attestationOf, type Plan, type PlanOptions, planRelease } from "../workflow/plan.ts";
import type { ReleaseFile } from "../workflow/release_file.ts";
import { Answers, refuseMissing, takeResponses } from "./answers.ts";
import { type Approval, inOrder } from "./approvals/approval.ts";
import { describeRejected, refuseUnapproved, tallyFor } from "./approvals/tally.ts";
import { meaningOf } from "./describe_request.ts";
import { readExport } from "./plain_files.ts";
import { collectRequest, digestToSign, identityOf, type Request, signaturesIn } from "./request.ts";
import { readResponse, type Received } from "./response.ts";

export interface Trip {
  readonly request: Request;
  readonly identity: string;
  /** The signer of the request's signatures. */
  readonly answers: Answers;
  readonly keys: KeyStore;
}

export function tripOf(
  materials: Request["materials"],
  sources: Iterable<readonly [string, Source]>,
  answers: Answers,
  keys: KeyStore,
): Trip {
  const request = collectRequest(materials, sources);
  return { request, identity: identityOf(request), answers, keys };
}

/** All of a release that may wait for a signature, by name. */
export function sourcesOf(plan: Plan): (readonly [string, Source])[] {
  const sources = plan.outputs.map(({ name, source }) => [name, source] as const);
  const attestation = attestationOf(plan);
  return attestation ? [...sources, ["provenance", attestation.signature]] : sources;
}

/** Builds without the cache, which others may have written to, and with public keys alone. */
export async function planTrip(
  release: ReleaseFile,
  options: Omit<PlanOptions, "signing" | "cache" | "keyring">,
): Promise<Trip & { readonly plan: Plan }> {
  const answers = new Answers();
  const keyring = { signer: answers, viaRequest: true };
  const plan = await planRelease(release, { ...options, signing: "deferred", keyring });
  return {
    ...tripOf(plan.materials, sourcesOf(plan), answers, plan.graph.options.keys.store),
    plan,
  };
}

/** The request with a digest in place of each payload that can be hashed here. */
export async function withoutPayloads({ request, keys }: Trip, warn: Warn): Promise<Request> {
  const bare = new Map<Deferred, Uint8Array>();
  for (const { signature } of signaturesIn(request)) {
    if (!isSettled(signature.input) || !(await meaningOf(signature)).payload) continue;
    bare.set(signature, digestToSign(request, signature));
    const { keyName } = signature.order;
    if (keys.settings(keyName).allow?.["bare-digests"]) continue;
    warn(
      `key "${keyName}" is asked to sign a bare digest, which the signing machine's keys.yaml ` +
        "must allow; --payloads carries the data instead",
    );
  }
  return { ...request, bare };
}

/** Each path is a response, or a folder that `request --export` wrote. */
export function readSignatures(paths: readonly string[]): Received[] {
  return paths.map((path) => {
    return infoOf(path)?.isDirectory ? readExport(path) : readResponse(openFile(path), path);
  });
}

/** The keys that a request asks for signatures. */
export function signingKeysOf({ request, keys }: Trip): Key[] {
  const names = signaturesIn(request).map(({ signature }) => signature.order.keyName);
  return [...new Set(names)].map((name) => keys.key(name));
}

/**
 * Puts every signature in its place, or fails and says which are missing. Gives the approvals that
 * came with them, which must be those that this machine's keys.yaml asks for.
 */
export async function completeTrip(
  trip: Trip,
  responses: readonly Received[],
  warn: Warn,
): Promise<Approval[]> {
  const { request, identity, answers, keys: store } = trip;
  refuseMissing(await takeResponses(request, identity, responses, answers));
  const approvals = inOrder(responses.flatMap(({ approvals = [] }) => approvals));
  for (const key of signingKeysOf(trip)) {
    const tally = await tallyFor(key, approvals, { store, identity, past: true, warn });
    const invalid = tally.rejected.find(({ fault }) => fault === "invalid");
    if (invalid) fail(describeRejected(invalid));
    refuseUnapproved(
      tally,
      'Sign with "fitseal sign-request --approval". If the signing machine\'s rule has changed, ' +
        "export its keys again.",
    );
  }
  return approvals;
}
