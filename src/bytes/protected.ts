/** Files that a mistyped output path must not destroy. */
import { basename, dirname } from "node:path";
import { fail, optional } from "../base/errors.ts";
import { KIB } from "../base/numbers.ts";
import { fromUtf8 } from "./encoding.ts";
import { openFile } from "./file.ts";
import { entriesOf } from "./files.ts";
import { peeking } from "./guard.ts";
import { sameContent } from "./search.ts";
import type { Source } from "./source.ts";

const MAX_KEY_FILE = 64 * KIB;
const BLANKS = [0x09, 0x0a, 0x0d];
const AES_SIZES = [16, 24, 32];
const PRIVATE_NAME = /\.(key|vbprivk)$/;
const RECORD_NAME = /^(keys\.yaml|signing\.log)$/;

/** The text of a PEM file, in whichever encoding it was saved. */
function pemText(source: Source): string | undefined {
  if (source.size > MAX_KEY_FILE) return undefined;
  const bytes = source.read();
  if (bytes.some((byte) => byte > 0 && byte < 0x20 && !BLANKS.includes(byte))) return undefined;
  const text = fromUtf8(bytes.filter((byte) => byte !== 0));
  return /-----BEGIN [A-Z\d ]+-----/.test(text) ? text : undefined;
}

export function isPrivatePem(source: Source): boolean {
  return /-----BEGIN [A-Z\d ]*PRIVATE KEY-----/.test(pemText(source) ?? "");
}

/** An AES key has no mark of its own. Its size and its folder give it away. */
function isAesKey(path: string, size: number): boolean {
  if (!path.endsWith(".bin") || !AES_SIZES.includes(size)) return false;
  return /key/i.test(basename(dirname(path))) ||
    entriesOf(dirname(path)).some(({ name }) => PRIVATE_NAME.test(name) || RECORD_NAME.test(name));
}

/** Fails where `source` would replace a key, keys.yaml or a signing log at `path`. */
export function refuseKeyFile(path: string, info: Deno.FileInfo, source: Source): void {
  const isRecord = RECORD_NAME.test(basename(path));
  if (info.size === 0 || (info.size > MAX_KEY_FILE && !isRecord)) return;
  const old = optional(() => peeking(() => openFile(path)));
  if (old && sameContent(old, source)) return;
  const isKey = PRIVATE_NAME.test(path) || isAesKey(path, info.size) ||
    (old && (isPrivatePem(old) || (pemText(old) && !pemText(source))));
  if (!isKey && !isRecord) return;
  fail(`${path} is ${isKey ? "a key file" : "part of a key directory"}, and is never overwritten`, {
    hint: "Choose another name for the output.",
  });
}
