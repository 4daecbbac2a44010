/** Looks for a shipped image or a response in the signing log. */
import { optional } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { toHex } from "../bytes/encoding.ts";
import { openFile } from "../bytes/file.ts";
import type { Source } from "../bytes/source.ts";
import { judge } from "../chain/judge.ts";
import { digest } from "../crypto/digest.ts";
import { messageOf, schemeOf } from "../fit/signature_node.ts";
import { placeOf } from "../flash/read/part.ts";
import { readImage } from "../flash/read/read_image.ts";
import { type SignatureValue, signatureValuesIn } from "../flash/read/signature_values.ts";
import { trail } from "../flash/read/trail.ts";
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

/** A signature can be copied into another FIT, so there what it covers is compared too. */
function coversWhatWasLogged({ inFit }: SignatureValue, entry: LogEntry): boolean {
  return !inFit ||
    entry.digest ===
      optional(() => toHex(digest(schemeOf(inFit.node).hash, messageOf(inFit.fit, inFit.node))));
}

async function findImage(source: Source, file: string, known: BySignature): Promise<Lookup> {
  const image = await readImage(source, file);
  const signatures = await signatureValuesIn(image);
  const [entries, problems] = [[] as LogEntry[], [] as string[]];
  for (const signature of signatures) {
    const { value, part, inFit } = signature;
    const place = inFit ? trail(part, inFit.node) : placeOf(part);
    const same = known.get(value.toBase64()) ?? [];
    if (same.length === 0) problems.push(`${place}: the log has no entry for this signature`);
    else if (coversWhatWasLogged(signature, same[0])) entries.push(...same);
    else {problems.push(
        `${place}: this is the signature of entry ${
          same[0].number
        }, but what it covers was changed`,
      );}
  }
  if (signatures.length === 0) {
    problems.push(`${file} holds no signature, so the log has no entry for it`);
  }
  const { findings } = entries.length > 0 ? (await judge([image], {})).report : { findings: [] };
  const altered = findings.filter(({ severity, code }) =>
    severity === "error" && ALTERED.includes(code)
  );
  return {
    file,
    entries,
    problems: [...problems, ...altered.map(({ place, message }) => `${place}: ${message}`)],
  };
}

export async function findInLog(
  files: readonly string[],
  all: readonly LogEntry[],
): Promise<Lookup[]> {
  const known = Map.groupBy(all, ({ signature }) => signature);
  const lookups: Lookup[] = [];
  for (const file of files) {
    const source = openFile(file);
    const found = isResponse(source)
      ? findResponse(source, file, all, known)
      : await findImage(source, file, known);
    lookups.push({
      ...found,
      entries: [...new Set(found.entries)].sort((a, b) => a.number - b.number),
    });
  }
  return lookups;
}
