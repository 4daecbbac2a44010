/** The page that a share's holder keeps, and shares as they are found in a text. */
import { fail } from "../../../base/errors.ts";
import { KIB } from "../../../base/numbers.ts";
import { sameBytes } from "../../../bytes/encoding.ts";
import { fingerprint, type PublicKey } from "../../../crypto/public_key.ts";
import type { Recovery } from "../recovery_words.ts";
import { numberedRows, wordsIn } from "../typed_words.ts";
import { type GivenShare, restoreSeed, splitSeed } from "./backup.ts";
import { decodeShare, encodeShare, MIN_WORDS } from "./mnemonic.ts";
import type { Quorum } from "./slip39.ts";

const MAX_TEXT = 64 * KIB;

/** What the shares bring back. */
export interface Subject extends Recovery {
  readonly name: string;
  /** The key, or the first of the set. */
  readonly first: { readonly name: string; readonly publicKey: PublicKey };
}

/**
 * The words of each share, and the line where they start. Shares are numbered from 1 as on a sheet,
 * or else each is a line or a paragraph.
 */
function wordLists(text: string): { line: number; words: string[] }[] {
  const runs: { line: number; words: string[]; opens: boolean }[] = [];
  let ended = true;
  for (const [i, line] of text.split(/\r\n?|\n/).entries()) {
    const [words, opens] = [wordsIn(line), /^\s*0?1(?!\d)/.test(line)];
    const whole = words.length >= MIN_WORDS;
    if (words.length > 0 && (ended || opens || whole)) runs.push({ line: i + 1, words, opens });
    else runs.at(-1)?.words.push(...words);
    ended = words.length === 0;
  }
  const lists: typeof runs = [];
  for (const run of runs) {
    const last = lists.at(-1)?.words;
    if (!last || run.opens || Math.min(last.length, run.words.length) >= MIN_WORDS) lists.push(run);
    else last.push(...run.words);
  }
  return lists;
}

export function readShares(text: string, name: string): GivenShare[] {
  if (text.length > MAX_TEXT) {
    fail(`this is too long for shares: the limit is ${MAX_TEXT / KIB} KiB`, { at: name });
  }
  const lists = wordLists(text);
  if (lists.length === 0) fail("there are no words in this file", { at: name });
  return lists.map(({ line, words }) => {
    const at = lists.length > 1 ? `${name}:${line}` : name;
    return { ...decodeShare(words, at), at };
  });
}

/** Every sheet is read back, and takes part in giving the seed again. */
async function checkSheets(sheets: readonly string[], need: number, { seed, kind, set }: Recovery) {
  const shares = sheets.flatMap((sheet) => readShares(sheet, "a new share"));
  for (const start of sheets.keys()) {
    const some = [...shares, ...shares].slice(start, start + need);
    const found = await restoreSeed(some, set ? [set] : []);
    if (!sameBytes(found.seed, seed) || found.kind !== kind || found.set !== set) {
      throw new Error("new shares do not give their seed again");
    }
  }
}

export async function shareSheets(subject: Subject, quorum: Quorum): Promise<string[]> {
  const { name, kind, set, first } = subject;
  const what = set ? `"${name}", the ${set} set of ${kind} keys` : `the ${kind} key "${name}"`;
  const sheets = (await splitSeed(subject, quorum)).map((share) =>
    [
      `# Share ${share.index + 1} of ${quorum.count} of backup ${share.backup}, for ${what}.`,
      `# Keep it secret, and apart from the others. Any ${quorum.need} of these SLIP-39 shares restore:`,
      `#   fitseal keys restore ${name} --from-shares --keys DIR \\`,
      `#     --fingerprint ${fingerprint(first.publicKey)}`,
      ...numberedRows(encodeShare(share)),
    ].join("\n")
  );
  await checkSheets(sheets, quorum.need, subject);
  return sheets;
}
