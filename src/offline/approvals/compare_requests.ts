/** How a request that was received differs from one that was built here. */
import { isSettled } from "../../bytes/deferred.ts";
import { toHex } from "../../bytes/encoding.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { describeScheme } from "../../crypto/scheme.ts";
import { materialChanges, type Sides } from "../../workflow/records/manifest.ts";
import { meaningOf } from "../describe_request.ts";
import { digestToSign, type Request, signaturesIn, type Wanted } from "../request.ts";

const MOST_SIGNATURES = 10;
const MOST_LINES = 20;

const SIDES: Sides = {
  onlyBefore: "is only in the request",
  onlyNow: "is only here",
  values: (asked, own) => `is ${asked} in the request, and ${own} here`,
  digests: (asked, own) => `${asked} in the request, ${own} here`,
};

/** Each line with the lines that it is nested in, so that a hash says which image it is of. */
function withParents(lines: readonly string[]): string[] {
  const path: string[] = [];
  return lines.map((line) => {
    path.splice(Math.max(line.search(/\S/), 0) >> 1, Infinity, line.trim());
    return path.join(" > ");
  });
}

async function factsOf(request: Request, { signature }: Wanted): Promise<string[]> {
  const { publicKey, order: { keyName, scheme } } = signature;
  const isBare = request.bare.has(signature);
  const meaning = isBare ? undefined : await meaningOf(signature);
  return [
    `key "${keyName}" ${fingerprint(publicKey)}`,
    `${describeScheme(scheme)}${scheme.salt ? ` with pss-salt ${scheme.salt}` : ""}`,
    ...meaning && !meaning.payload ? [meaning.title, ...withParents(meaning.lines)] : [],
    ...isSettled(signature.input)
      ? [`digest to sign ${toHex(digestToSign(request, signature))}`]
      : [],
  ];
}

function marked(mark: string, lines: readonly string[], others: readonly string[]): string[] {
  const common = new Set(others);
  return lines.filter((line) => !common.has(line)).slice(0, MOST_LINES).map((line) =>
    `  ${mark} ${line}`
  );
}

/** Lines for people. The messages are compared too, since a request's list of inputs is only a claim. */
export async function compareRequests(asked: Request, own: Request): Promise<string[]> {
  const [theirs, ours] = [asked, own].map((request) =>
    Map.groupBy(signaturesIn(request), ({ label }) => label)
  );
  const changes: string[][] = [];
  for (const label of new Set([...theirs.keys(), ...ours.keys()])) {
    const [there = [], here = []] = [theirs.get(label), ours.get(label)];
    for (let i = 0; i < Math.max(there.length, here.length); i++) {
      if (!there[i] || !here[i]) {
        changes.push([`the signature for ${label} ${there[i] ? SIDES.onlyBefore : SIDES.onlyNow}`]);
        continue;
      }
      const [a, b] = [await factsOf(asked, there[i]), await factsOf(own, here[i])];
      const lines = [...marked("request:", a, b), ...marked("here:   ", b, a)];
      if (lines.length > 0) {
        changes.push([`signature ${there[i].number} (${label}) differs:`, ...lines]);
      }
    }
  }
  const more = changes.length - MOST_SIGNATURES;
  const all = [
    ...materialChanges(asked.materials, own.materials, SIDES),
    ...changes.slice(0, MOST_SIGNATURES).flat(),
    ...more > 0 ? [`and ${more} more signatures differ`] : [],
  ];
  return all.length > 0
    ? all
    : ["the order of the signatures differs, or data that one of them covers"];
}
