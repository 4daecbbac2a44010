/** Looks for a shipped image, its provenance or a response in the signing log. */
import { optional } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { toHex, utf8 } from "../bytes/encoding.ts";
import { openFile } from "../bytes/file.ts";
import type { Source } from "../bytes/source.ts";
import { decodeText, MAX_TEXT_SIZE } from "../bytes/text.ts";
import { judge } from "../chain/judge.ts";
import { digest } from "../crypto/digest.ts";
import { SIGNATURE_HASHES } from "../crypto/scheme.ts";
import type { Node } from "../fdt/tree.ts";
import { configurationsOf, type Fit, referencedImages, signaturesOf } from "../fit/fit.ts";
import { messageOf } from "../fit/signature_node.ts";
import { walkParts } from "../flash/read/part.ts";
import { readImage } from "../flash/read/read_image.ts";
import { type SignatureValue, signatureValuesIn } from "../flash/read/signature_values.ts";
import { trail } from "../flash/read/trail.ts";
import {
  ENVELOPE,
  type Envelope,
  envelopeMessage,
  statementIn,
} from "../workflow/records/envelope.ts";
import { checkShape, parseJson } from "../workflow/records/json_file.ts";
import type { LogEntry } from "./log.ts";
import { isResponse, readResponse } from "./response.ts";

/** The rules that an image breaks when its data is not what was signed. */
const ALTERED = ["damaged", "bad-hash", "bad-signature"];

export interface Lookup {
  readonly file: string;
  /** In the log's order. */
  readonly entries: readonly LogEntry[];
  /** Empty only where the log accounts for the whole file. */
  readonly problems: readonly string[];
  /** Parts of it that were never signed, of which a log cannot know. */
  readonly unsigned?: readonly string[];
}

type BySignature = ReadonlyMap<string, LogEntry[]>;

function findResponse(
  source: Source,
  file: string,
  all: readonly LogEntry[],
  known: BySignature,
): Lookup {
  const { request, signatures, logged } = readResponse(source, file);
  const found = signatures.map(({ value }) =>
    known.get(value.toBase64())?.filter((entry) => entry.request === request) ?? []
  );
  const lacking = found.filter(({ length }) => length === 0).length;
  const cause = "the log was cut short, or is another one";
  const problems = lacking > 0
    ? [`${file}: the log lacks ${lacking} of its ${counted(found.length, "signature")}: ${cause}`]
    : logged && !all.some(({ hash }) => hash === logged)
    ? [`${file}: the log lacks its entry ${logged}: ${cause}`]
    : [];
  return { file, entries: found.flat(), problems };
}

function isDigestOf(message: Source | undefined, { algo, digest: logged }: LogEntry): boolean {
  const hash = SIGNATURE_HASHES.find((name) => algo.startsWith(`${name},`));
  return !!hash && !!message && toHex(digest(hash, message)) === logged;
}

function findEnvelope(envelope: Envelope, file: string, all: readonly LogEntry[]): Lookup {
  const message = envelopeMessage(statementIn(envelope));
  const entries = all.filter((entry) => isDigestOf(message, entry));
  return {
    file,
    entries,
    problems: entries.length > 0 ? [] : [`${file}: the log has no entry for its statement`],
  };
}

/** A signature can be copied onto other data, so what it covers is compared with its entry too. */
function coversWhatWasLogged(
  { part, inFit }: SignatureValue,
  entry: LogEntry,
  known: BySignature,
): boolean {
  if (inFit) return isDigestOf(optional(() => messageOf(inFit.fit, inFit.node)), entry);
  // One of a header's signatures is over the data, and the other over the header.
  return part.bootImage?.signed?.values().some((value) =>
    known.get(value.toBase64())?.some((one) => isDigestOf(part.covered, one))
  ) ?? true;
}

/** The configurations that could boot although neither they nor all their images are signed. */
function unsignedIn({ tree }: Fit): Node[] {
  const isSigned = (node: Node): boolean => signaturesOf(node).some((one) => one.has("value"));
  return configurationsOf(tree.root).filter((node) => {
    return !isSigned(node) && !optional(() => referencedImages(node))?.every(isSigned);
  });
}

async function findImage(source: Source, file: string, known: BySignature): Promise<Lookup> {
  const image = await readImage(source, file);
  const signatures = await signatureValuesIn(image);
  const [entries, problems, unsigned] = [[] as LogEntry[], [] as string[], [] as string[]];
  for (const signature of signatures) {
    const { value, part, inFit } = signature;
    const place = trail(part, inFit?.node);
    const same = known.get(value.toBase64()) ?? [];
    if (same.length === 0) problems.push(`${place}: the log has no entry for this signature`);
    else if (coversWhatWasLogged(signature, same[0], known)) entries.push(...same);
    else {
      const whose = `this is the signature of entry ${same[0].number}`;
      problems.push(`${place}: ${whose}, but what it covers was changed`);
    }
  }
  if (signatures.length === 0) {
    problems.push(`${file} holds no signature, so the log has no entry for it`);
  }
  if (entries.length === 0) return { file, entries, problems };
  for (const part of walkParts(image)) {
    if (!part.fit) continue;
    if (!signatures.some(({ inFit }) => inFit?.fit === part.fit)) {
      unsigned.push(trail(part));
      continue;
    }
    for (const node of unsignedIn(part.fit)) {
      problems.push(`${trail(part, node)}: it is not signed, so the log has no entry for it`);
    }
  }
  for (const { severity, code, place, message } of (await judge([image], {})).report.findings) {
    if (severity === "error" && ALTERED.includes(code)) problems.push(`${place}: ${message}`);
  }
  return { file, entries, problems, unsigned };
}

function envelopeIn(source: Source, file: string): Envelope | undefined {
  if (source.size > MAX_TEXT_SIZE || !source.startsWith(utf8("{"))) return undefined;
  return optional(() =>
    checkShape(ENVELOPE, parseJson(decodeText(source, file), "", file), "", file)
  );
}

export async function findInLog(
  files: readonly string[],
  all: readonly LogEntry[],
): Promise<Lookup[]> {
  const known = Map.groupBy(all, ({ signature }) => signature);
  const lookups: Lookup[] = [];
  for (const file of files) {
    const source = openFile(file);
    const envelope = envelopeIn(source, file);
    const found = envelope
      ? findEnvelope(envelope, file, all)
      : isResponse(source)
      ? findResponse(source, file, all, known)
      : await findImage(source, file, known);
    lookups.push({
      ...found,
      entries: [...new Set(found.entries)].sort((a, b) => a.number - b.number),
    });
  }
  return lookups;
}
