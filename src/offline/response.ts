/** The signatures that one custodian made for a request. */
import * as v from "../deps/valibot.ts";
import { fail } from "../base/errors.ts";
import { humanSize } from "../base/numbers.ts";
import { utf8 } from "../bytes/encoding.ts";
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

const FORMAT = "fitseal response";
const VERSION = 1;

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
}

/** A response, with the file or folder that it came from. */
export interface Received extends Response {
  readonly from: string;
}

const RESPONSE = v.strictObject({
  format: v.literal(FORMAT),
  version: v.literal(VERSION),
  request: sha256Digits,
  materials: MATERIALS,
  signatures: v.array(v.strictObject({ number: count, key: shortText, value: base64 })),
  checksum: sha256Digits,
});

export function writeResponse({ request, materials, signatures }: Response): Source {
  const body = {
    format: FORMAT,
    version: VERSION,
    request,
    materials,
    signatures: signatures.map(({ number, key, value }) => ({
      number,
      key,
      value: value.toBase64(),
    })),
  };
  return jsonFile({ ...body, checksum: sha256Hex(JSON.stringify(body)) });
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
  return { ...response, from };
}
