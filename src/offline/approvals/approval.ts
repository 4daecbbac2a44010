/** An approval: someone's signed in-toto statement that they rebuilt a request and got the same. */
import * as v from "../../deps/valibot.ts";
import { fail } from "../../base/errors.ts";
import { humanSize, KIB } from "../../base/numbers.ts";
import { byBytes, fromUtf8, utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { decodeText } from "../../bytes/text.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { algoOf, parseScheme, type Scheme } from "../../crypto/scheme.ts";
import type { StoreKeyring } from "../../keys/keyring.ts";
import { allowedScheme } from "../../keys/policy.ts";
import {
  ENVELOPE,
  type Envelope,
  envelopeMessage,
  envelopeOf,
  STATEMENT_TYPE,
  statementIn,
} from "../../workflow/records/envelope.ts";
import {
  checkFormatVersion,
  checkShape,
  parseJson,
  sha256Digits,
  shortText,
} from "../../workflow/records/json_file.ts";
import { jsonFile } from "../../workflow/records/manifest.ts";

const TYPE = "urn:fitseal:approval:";
const VERSION = 1;
const MAX_APPROVAL = 64 * KIB;
export const MAX_APPROVALS = 1000;

interface Claim {
  /** The request's identity. */
  readonly request: string;
  /** The SHA-256 of the request's file, for tools that know files and not identities. */
  readonly file: string;
  /** The fingerprint of the key that signs it. */
  readonly approver: string;
  readonly scheme: Scheme;
}

/** As it was read: its signature is still to be verified. */
export interface Approval extends Claim {
  readonly envelope: Envelope;
  /** The file that it came in. */
  readonly from: string;
}

const STATEMENT = v.object({
  subject: v.strictTuple([v.object({ digest: v.object({ sha256: sha256Digits }) })]),
  predicate: v.object({
    request: sha256Digits,
    approver: v.object({
      fingerprint: sha256Digits,
      algo: shortText,
      padding: v.optional(shortText),
    }),
  }),
});

function statementOf({ request, file, approver, scheme }: Claim): Source {
  return jsonFile({
    _type: STATEMENT_TYPE,
    subject: [{ name: "request", digest: { sha256: file } }],
    predicateType: `${TYPE}${VERSION}`,
    predicate: {
      request,
      approver: { fingerprint: approver, algo: algoOf(scheme), padding: scheme.padding },
    },
  });
}

export async function writeApproval(
  about: Pick<Claim, "request" | "file">,
  keys: StoreKeyring,
  keyName: string,
): Promise<Source> {
  const key = keys.admit(keyName, "sign");
  const scheme = allowedScheme(key);
  if (scheme.hash === "sha1") fail(`key "${keyName}" is allowed only SHA-1, which cannot approve`);
  const statement = statementOf({ ...about, approver: fingerprint(key.publicKey), scheme });
  const message = envelopeMessage(statement);
  const signature = keys.signature({
    keyName,
    scheme,
    message,
    purpose: "approval",
    label: "the approval",
  });
  return jsonFile(await envelopeOf({ statement, key, signature }));
}

/** The statement must be exactly what `approve` writes, so that no other signed text passes for one. */
export function approvalIn(json: unknown, from: string): Approval {
  const envelope = checkShape(ENVELOPE, json, "approval", from);
  const statement = statementIn(envelope);
  const parsed = parseJson(fromUtf8(statement.read()), "approval", from);
  const { predicateType } = checkShape(
    v.object({ predicateType: shortText }),
    parsed,
    "approval",
    from,
  );
  if (!predicateType.startsWith(TYPE)) {
    fail(`this is no approval, but a statement of the type ${predicateType.slice(0, 100)}`, {
      at: from,
    });
  }
  checkFormatVersion(Number(predicateType.slice(TYPE.length)), VERSION, "approval", from);
  const { subject, predicate: { request, approver } } = checkShape(
    STATEMENT,
    parsed,
    "approval",
    from,
  );
  const scheme = parseScheme(approver.algo, approver.padding, from);
  if (scheme.hash === "sha1") fail("an approval cannot be signed with SHA-1", { at: from });
  const claim = { request, file: subject[0].digest.sha256, approver: approver.fingerprint, scheme };
  if (!sameContent(statementOf(claim), statement)) {
    fail('this approval\'s statement is not one that "fitseal approve" writes', { at: from });
  }
  return { ...claim, envelope, from };
}

export function readApproval(file: Source, from: string): Approval {
  if (file.startsWith(utf8("fitseal request"))) {
    fail("this is a request, not an approval", { at: from, hint: "fitseal approve writes one." });
  }
  if (file.size > MAX_APPROVAL) {
    fail(`this is over the limit of ${humanSize(MAX_APPROVAL)} for an approval`, { at: from });
  }
  const json = parseJson(decodeText(file, from), "approval", from);
  if (!Object.hasOwn(Object(json), "payloadType")) {
    fail("this is no approval", { at: from, hint: "fitseal approve writes one." });
  }
  return approvalIn(json, from);
}

/** Each path is an approval, or a release's record of several. */
export function readApprovals(paths: readonly string[]): Approval[] {
  const all = paths.flatMap((path) => {
    const file = openFile(path);
    const isBundle = path.endsWith(".jsonl") && file.startsWith(utf8('{"'));
    return (isBundle ? readBundle : readApproval)(file, path);
  });
  return all.length <= MAX_APPROVALS ? all : fail(`there are more than ${MAX_APPROVALS} approvals`);
}

/** Each once, in an order that does not depend on how they came. */
export function inOrder(approvals: readonly Approval[]): Approval[] {
  const byText = new Map(approvals.map((one) => [JSON.stringify(one.envelope), one]));
  return [...byText].sort(([a], [b]) => byBytes(a, b)).map(([, one]) => one);
}

/** in-toto's bundle: one envelope on each line. */
export function writeBundle(approvals: readonly Approval[]): Source {
  return Source.of(
    utf8(inOrder(approvals).map(({ envelope }) => `${JSON.stringify(envelope)}\n`).join("")),
  );
}

export function readBundle(file: Source, name: string): Approval[] {
  const lines = decodeText(file, name).trimEnd().split("\n", MAX_APPROVALS + 1);
  if (lines.length > MAX_APPROVALS) fail(`it has more than ${MAX_APPROVALS} lines`, { at: name });
  return lines.map((line, i) => readApproval(Source.of(utf8(line)), `${name}:${i + 1}`));
}
