/** The signatures that one custodian made for a request. */
import * as v from "../deps/valibot.ts";
import { fail } from "../base/errors.ts";
import { humanSize } from "../base/numbers.ts";
import { fromUtf8, utf8 } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { decodeText, MAX_TEXT_SIZE } from "../bytes/text.ts";
import { sha256Hex } from "../crypto/digest.ts";
import {
  base64,
  count,
  MATERIALS,
  readVersioned,
  sha256Digits,
  shortText,
} from "../workflow/records/json_file.ts";
import { jsonFile, type Materials } from "../workflow/records/manifest.ts";
import { type Approval, approvalIn, inOrder, MAX_APPROVALS } from "./approvals/approval.ts";

const FORMAT = "fitseal response";
const VERSION = 2;

export interface Answer {
  /** The signature's number in the request. */
  readonly number: number;
  readonly key: string;
  readonly value: Uint8Array;
}

export interface Response {
  /** The request's identity. */
  readonly request: string;
  readonly materials: Materials;
  readonly signatures: readonly Answer[];
  /** Those on which it was signed. */
  readonly approvals?: readonly Approval[];
  /** The hash of its last entry in the log, where its signatures alone do not say which that is. */
  readonly logged?: string;
}

/** A response, with the file or folder that it came from. */
export interface Received extends Response {
  readonly from: string;
}

const RESPONSE = v.strictObject({
  format: v.literal(FORMAT),
  version: v.picklist([1, VERSION]),
  request: sha256Digits,
  materials: MATERIALS,
  signatures: v.array(v.strictObject({ number: count, key: shortText, value: base64 })),
  approvals: v.optional(v.pipe(v.array(v.unknown()), v.maxLength(MAX_APPROVALS))),
  logged: v.optional(sha256Digits),
  checksum: sha256Digits,
});

/** In version 1 wherever that can hold it, which older build machines read too. */
export function writeResponse(response: Response): Source {
  const { request, materials, signatures, approvals = [], logged } = response;
  const body = {
    format: FORMAT,
    version: approvals.length > 0 || logged ? VERSION : 1,
    request,
    materials,
    signatures: signatures.map(({ number, key, value }) => ({
      number,
      key,
      value: value.toBase64(),
    })),
    approvals: approvals.length > 0
      ? inOrder(approvals).map(({ envelope }) => envelope)
      : undefined,
    logged,
  };
  return jsonFile({ ...body, checksum: sha256Hex(JSON.stringify(body)) });
}

/** Whether it starts like one, in any encoding. It may still be damaged. */
export function isResponse(file: Source): boolean {
  const start = file.read(0, Math.min(file.size, 400)).filter((byte) => byte > 0 && byte < 0x80);
  return new RegExp(`^\\s*\\{\\s*"format":\\s*"${FORMAT}"`).test(fromUtf8(start));
}

export function readResponse(file: Source, from: string): Received {
  if (file.size > MAX_TEXT_SIZE) {
    fail(`the response is oversized: the limit is ${humanSize(MAX_TEXT_SIZE)}`, { at: from });
  }
  if (file.startsWith(utf8("fitseal request"))) {
    fail("this is a request, not a response", {
      at: from,
      hint: "Sign it with fitseal sign-request.",
    });
  }
  const format = { schema: RESPONSE, version: VERSION, what: "response" };
  const { json, value: response } = readVersioned(decodeText(file, from), format, from);
  if (sha256Hex(JSON.stringify({ ...json, checksum: undefined })) !== response.checksum) {
    fail("the response was altered or damaged: it does not match its checksum", { at: from });
  }
  const approvals = response.approvals?.map((json, i) =>
    approvalIn(json, `${from} (approval ${i + 1})`)
  );
  return { ...response, approvals, from };
}
