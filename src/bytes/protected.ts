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
const PRIVATE_NAME = /\.(key|vbprivk|p12|pfx)$/;
const KEY_NAME = /\.(key|pem|crt|pub|bin|vbprivk|p12|pfx)$/;
const RECORD_NAME = /^(keys\.yaml|counters\.yaml|signing\.log)$/;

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

/** What the sequence holds, where the whole file is one in DER, as keys and certificates are. */
function derContent(source: Source): Uint8Array | undefined {
  if (source.size < 40 || source.size > MAX_KEY_FILE) return undefined;
  const [tag, first, high, low] = source.read(0, 4);
  const [start, size] = first === 0x82
    ? [4, high * 256 + low]
    : first === 0x81
    ? [3, high]
    : [2, first];
  return tag === 0x30 && start + size === source.size ? source.read(start) : undefined;
}

/** PKCS#1, PKCS#8 and SEC 1 all start with a version of 0 or 1. */
function isPrivateDer(source: Source): boolean {
  const [tag, size, version] = derContent(source) ?? [];
  return tag === 2 && size === 1 && version <= 1;
}

function looksLikeKey(source: Source): boolean {
  return (pemText(source) ?? derContent(source)) !== undefined;
}

/**
 * Fails where `source` would replace a key or a key directory's records at `path`. One certificate
 * may replace another, as when an image is extracted again, unless `keepPublic` is set.
 */
export function refuseKeyFile(
  path: string,
  info: Deno.FileInfo,
  source: Source,
  keepPublic = false,
): void {
  const isRecord = RECORD_NAME.test(basename(path));
  if (info.size === 0 || (info.size > MAX_KEY_FILE && !isRecord)) return;
  const old = optional(() => peeking(() => openFile(path)));
  if (old && sameContent(old, source)) return;
  const byName = (keepPublic ? KEY_NAME : PRIVATE_NAME).test(path) || isAesKey(path, info.size);
  const isKey = byName || (old && (isPrivatePem(old) || isPrivateDer(old) ||
    (looksLikeKey(old) && (keepPublic || !looksLikeKey(source)))));
  if (!isKey && !isRecord) return;
  fail(`${path} is ${isKey ? "a key file" : "part of a key directory"}, and is never overwritten`, {
    hint: "Choose another name for the output.",
  });
}
