/**
 * Signatures that could not be made again. Each has a file of its own, named for what it signs, so
 * runs need no lock and copies of the folder merge without conflict.
 */
import { join } from "node:path";
import { fail, FitsealError, type Warn } from "../../base/errors.ts";
import { makeFolder, writeFile } from "../../bytes/atomic.ts";
import { fromHex, toHex, utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { decodeText } from "../../bytes/text.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { fingerprint, type PublicKey } from "../../crypto/public_key.ts";
import { saltLength } from "../../crypto/rsa.ts";
import { algoOf } from "../../crypto/scheme.ts";
import type { SigningTask } from "../signer.ts";

const VERSION = 1;

/** The place of one signature. */
export interface Slot {
  /** The key directory. */
  readonly folder: string;
  readonly publicKey: PublicKey;
  readonly task: SigningTask;
  readonly holds: (signature: Uint8Array) => Promise<boolean>;
  readonly warn: Warn;
}

export function keptFolder(keyFolder: string): string {
  return join(keyFolder, "signatures");
}

/** The order and spelling of these fields name the files that users already have. */
function subjectOf({ publicKey, task: { scheme, digest } }: Slot): Record<string, unknown> {
  return {
    fingerprint: fingerprint(publicKey),
    algo: algoOf(scheme),
    padding: scheme.padding,
    saltLength: scheme.padding === "pss" ? saltLength(scheme, digest) : undefined,
    digest: toHex(digest),
  };
}

function pathOf(slot: Slot): string {
  return join(keptFolder(slot.folder), `${sha256Hex(JSON.stringify(subjectOf(slot)))}.json`);
}

function readRecord(path: string): { version?: unknown; signature?: unknown } {
  const source = openFile(path);
  try {
    return JSON.parse(decodeText(source, path)) ?? {};
  } catch {
    return {};
  }
}

/** A file that does not hold is an error: signing anew would quietly change a past release. */
export async function keptSignature(slot: Slot): Promise<Uint8Array | undefined> {
  const path = pathOf(slot);
  if (!fileExists(path)) return undefined;
  const { version, signature: digits } = readRecord(path);
  if (typeof version === "number" && version > VERSION) {
    fail(`this fitseal reads version ${VERSION} of a kept signature, not ${version}`, {
      at: path,
      hint: "Upgrade fitseal.",
    });
  }
  const signature = typeof digits === "string" ? fromHex(digits) : undefined;
  if (version === VERSION && signature && await slot.holds(signature)) return signature;
  fail(`this kept signature by "${slot.task.keyName}" is damaged`, {
    at: path,
    hint: "Restore the file to get the earlier bytes, or delete it to have a new signature made.",
  });
}

/** Gives the signature to use: this one, or that of a run which kept its own first. */
export async function keepSignature(slot: Slot, signature: Uint8Array): Promise<Uint8Array> {
  const record = { version: VERSION, ...subjectOf(slot), signature: toHex(signature) };
  const source = Source.of(utf8(`${JSON.stringify(record, null, 2)}\n`));
  try {
    makeFolder(keptFolder(slot.folder));
    await writeFile(pathOf(slot), source, { exclusive: true });
  } catch (error) {
    if (!(error instanceof FitsealError)) throw error;
    const earlier = await keptSignature(slot);
    if (earlier) return earlier;
    slot.warn(`${error.message}; so a later run will not give the same bytes`);
  }
  return signature;
}
