/** Gathers shares from files and from the terminal. A slip there costs no holder's typing. */
import { attempt, fail, FitsealError } from "../../base/errors.ts";
import { readText } from "../../bytes/text.ts";
import type { Recovery } from "../../keys/encoding/recovery_words.ts";
import {
  checkTogether,
  type GivenShare,
  restoreSeed,
  stillNeeded,
} from "../../keys/encoding/shares/backup.ts";
import { decodeShare, isWhole, WrongWord } from "../../keys/encoding/shares/mnemonic.ts";
import { readShares } from "../../keys/encoding/shares/sheet.ts";
import { combineShares } from "../../keys/encoding/shares/slip39.ts";
import { wordsIn } from "../../keys/encoding/typed_words.ts";
import { note, styled } from "../output/terminal.ts";
import { askHidden } from "./hidden_input.ts";

/** The words of a share of the longest seed. */
const LONGEST = 36;

function ask(question: string): string {
  return askHidden(question) ??
    fail("there is no terminal to ask for shares on", { hint: "Use --share-file FILE for each." });
}

/** Reads on past one empty line, or the rest of a pasted sheet would go to the shell's history. */
export function askLines(question: string, enough: (words: string[]) => boolean): string[] {
  const lines = [ask(question)];
  const words = (): string[] => lines.flatMap(wordsIn);
  const stopped = (): boolean => lines.length > 1 && lines.slice(-2).join("") === "";
  while (!stopped() && (lines.at(-1)!.includes("#") || !enough(words()))) {
    lines.push(ask(`Go on from word ${words().length + 1} (two empty lines to stop)`));
  }
  return words();
}

/** Undefined where the holder gives none. */
function askShare(others: readonly GivenShare[]): GivenShare | undefined {
  const at = `entry ${others.length + 1}`;
  const askAll = (): string[] =>
    askLines(`Enter a share (${at})`, (words) => words.length >= LONGEST || isWhole(words));
  for (let words = askAll(); words.length > 0;) {
    const result = attempt(() => {
      const share = { ...decodeShare(words, at), at };
      checkTogether([...others, share]);
      return share;
    });
    if (!(result instanceof FitsealError)) return result;
    note(styled("red", "not taken: "), result.message);
    const place = result instanceof WrongWord ? result.place : -1;
    const again = place < 0
      ? []
      : wordsIn(ask(`Enter word ${place + 1} again (Enter alone starts this share over)`));
    words = again.length > 0 ? words.toSpliced(place, 1, ...again) : askAll();
  }
}

/** Why to ask for another share, or undefined. One beyond the threshold shows which was altered. */
async function reasonToAsk(shares: readonly GivenShare[]): Promise<string | undefined> {
  if (shares.length === 0) {
    return "What you type is not shown. Four letters of each word are enough.";
  }
  const missing = stillNeeded(shares);
  if (missing) return `Share ${shares.at(-1)!.index + 1} is sound. ${missing}`;
  if (shares.length > shares[0].threshold || await combineShares(shares)) return undefined;
  return "The shares do not fit together. With one more, fitseal can tell which was altered.";
}

export async function fromShares(
  paths: readonly string[],
  asks: boolean,
  sets: readonly string[],
): Promise<Recovery> {
  const shares = paths.flatMap((path) => readShares(readText(path), path));
  checkTogether(shares);
  for (let reason; asks && (reason = await reasonToAsk(shares));) {
    if (Deno.stdin.isTerminal()) note(reason);
    const share = askShare(shares);
    if (!share) break;
    shares.push(share);
  }
  return await restoreSeed(shares, sets);
}
