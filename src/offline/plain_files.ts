/** A request as plain files for openssl or a vendor's tool, and their signatures back. */
import * as v from "../deps/valibot.ts";
import { join } from "node:path";
import { fail } from "../base/errors.ts";
import { isSettled } from "../bytes/deferred.ts";
import { toHex, utf8 } from "../bytes/encoding.ts";
import { openFile } from "../bytes/file.ts";
import { fileExists } from "../bytes/files.ts";
import { holdsSecret } from "../bytes/secret.ts";
import { Source } from "../bytes/source.ts";
import { readText } from "../bytes/text.ts";
import { fingerprint, isRsa } from "../crypto/public_key.ts";
import { encodeRsa, saltLength } from "../crypto/rsa.ts";
import { algoOf } from "../crypto/scheme.ts";
import { privateEnding } from "../keys/directory/file_names.ts";
import {
  count,
  MATERIALS,
  readVersioned,
  sha256Digits,
  shortText,
} from "../workflow/records/json_file.ts";
import { jsonFile } from "../workflow/records/manifest.ts";
import { codeOf, digestToSign, type Request, signaturesIn, type Wanted } from "./request.ts";
import type { Received } from "./response.ts";

export const INDEX_NAME = "request.json";
export const SCRIPT_NAME = "sign.sh";
const FORMAT = "fitseal export";
const VERSION = 1;
const MAX_SIGNATURE = 1024;

const INDEX = v.object({
  format: v.literal(FORMAT),
  version: v.literal(VERSION),
  request: sha256Digits,
  materials: MATERIALS,
  signatures: v.array(v.object({ number: count, key: shortText })),
});

/** Safe as a file's name and, unquoted, in a script. */
function safe(text: string): string {
  return text.replace(/[^\w.,+-]/g, "_");
}

function stemOf(number: number, key: string, identity: string): string {
  return `${identity.slice(0, 8)}-${String(number).padStart(3, "0")}-${safe(key)}`;
}

function exportOne(request: Request, identity: string, { number, signature, label }: Wanted) {
  const { publicKey, order: { keyName, scheme } } = signature;
  const stem = stemOf(number, keyName, identity);
  const digest = digestToSign(request, signature);
  const files = new Map([[`${stem}.digest`, Source.of(digest)]]);
  const withMessage = !request.bare.has(signature) && !holdsSecret(signature.input);
  if (withMessage) files.set(`${stem}.message`, signature.input);
  const key = `"$KEYS/${safe(keyName)}${privateEnding(scheme.kind)}"`;
  const pss = isRsa(publicKey) && scheme.padding === "pss";
  // openssl's own PSS takes a random salt. The raw operation on our block gives the usual bytes.
  if (pss) files.set(`${stem}.block`, Source.of(encodeRsa(publicKey, scheme, digest)));
  const command = pss
    ? `openssl pkeyutl -decrypt -inkey ${key} -pkeyopt rsa_padding_mode:none -in ${stem}.block`
    : `openssl pkeyutl -sign -inkey ${key} -pkeyopt digest:${scheme.hash} -in ${stem}.digest`;
  const record = {
    number,
    key: keyName,
    fingerprint: fingerprint(publicKey),
    label,
    algo: algoOf(scheme),
    padding: scheme.padding,
    saltLength: pss ? saltLength(scheme, digest) : undefined,
    digest: toHex(digest),
    files: [...files.keys()],
    signature: `${stem}.sig`,
  };
  return { files, record, command: `${command} -out ${stem}.sig` };
}

/** The files of an export by name, for every signature whose message is known by now. */
export function exportFiles(request: Request, identity: string): Map<string, Source> {
  const ready = signaturesIn(request).filter(({ signature }) => isSettled(signature.input));
  const parts = ready.map((wanted) => ({ wanted, ...exportOne(request, identity, wanted) }));
  const script = [
    "#!/bin/sh",
    `# Signs request ${
      codeOf(identity)
    }. Run it in this folder: KEYS=/path/to/keys sh ${SCRIPT_NAME}`,
    "set -eu",
    ...parts.filter(({ wanted }) => !wanted.signature.settled).map(({ command }) => command),
    "",
  ];
  const signatures = parts.map(({ record }) => record);
  const { materials } = request;
  return new Map([
    ...parts.flatMap(({ files }) => [...files]),
    [SCRIPT_NAME, Source.of(utf8(script.join("\n")))],
    [
      INDEX_NAME,
      jsonFile({ format: FORMAT, version: VERSION, request: identity, materials, signatures }),
    ],
  ]);
}

/** The signatures that stand in an exported folder, raw or in DER. */
export function readExport(folder: string): Received {
  const path = join(folder, INDEX_NAME);
  if (!fileExists(path)) {
    fail(`this folder has no ${INDEX_NAME} of "request --export"`, { at: folder });
  }
  const format = { schema: INDEX, version: VERSION, what: "export" };
  const { value: index } = readVersioned(readText(path), format, path);
  const signatures = index.signatures.flatMap(({ number, key }) => {
    const at = join(folder, `${stemOf(number, key, index.request)}.sig`);
    if (!fileExists(at)) return [];
    const file = openFile(at);
    if (file.size > MAX_SIGNATURE) {
      fail(`this is over the limit of ${MAX_SIGNATURE} bytes for a signature`, { at });
    }
    return [{ number, key, value: file.read() }];
  });
  return { ...index, signatures, from: folder };
}
