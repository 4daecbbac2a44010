/** What keygen, keys restore and keys split share about seeds on paper. */
import { fail, optional } from "../../base/errors.ts";
import { loadKeySet } from "../../boot-image/table.ts";
import { readText } from "../../bytes/text.ts";
import type { KeyKind } from "../../crypto/public_key.ts";
import { checkSeedSize, type Recovery } from "../../keys/encoding/recovery_words.ts";
import type { Subject } from "../../keys/encoding/shares/sheet.ts";
import type { Quorum } from "../../keys/encoding/shares/slip39.ts";
import { readSeed } from "../../keys/generate.ts";
import { kindFor } from "../../keys/key_set.ts";
import { note, printOnlyCopy, warn } from "../output/terminal.ts";
import type { Values } from "../parse/command.ts";
import { askHidden } from "./hidden_input.ts";
import { NEITHER_KIND_NOR_SET, SET_OPTION } from "./new_key.ts";

// The casts hide modules from Deno's look ahead, which would read all that they import.
const loadWords = (): Promise<typeof import("../../keys/encoding/recovery_words.ts")> =>
  import("../../keys/encoding/recovery_words.ts" as string);
const loadShowing = (): Promise<typeof import("./show_shares.ts")> =>
  import("./show_shares.ts" as string);
const loadAsking = (): Promise<typeof import("./ask_shares.ts")> =>
  import("./ask_shares.ts" as string);

const SETS = SET_OPTION.for.choices;
/** SLIP-39 has four bits for a share's number. */
const MAX_SHARES = 16;

export const SHARES_OPTION = {
  shares: { value: "K-of-N", help: "Show the seed as N shares, of which any K restore the key." },
} as const;

export const FROM_PAPER_OPTIONS = {
  "words-file": {
    value: "FILE",
    help: "Read the words from this file instead of asking for them.",
  },
  "from-shares": { help: "Ask for shares, or for those that --share-file does not give." },
  "share-file": { value: "FILE", multiple: true, help: "Read one or more shares from this file." },
} as const;

/** A way to put a new seed on paper. */
export interface Paper {
  readonly form: "words" | "shares";
  /** It comes before the key is written: a key that exists without paper could never get any. */
  show(subject: Subject): Promise<void>;
}

export function noteEarlierPaper(whose: "its" | "their", { form }: Paper): void {
  note(`${whose} ${form} are those that the interrupted run showed, if it had --${form}`);
}

export const AS_WORDS: Paper = {
  form: "words",
  show: async (subject) => printOnlyCopy((await loadWords()).wordSheet(subject)),
};

function parseQuorum(text: string): Quorum {
  const [need, count] = /^(\d+)(?:[ -]?of[ -]?|\/)(\d+)$/i.exec(text)?.slice(1).map(Number) ??
    fail("--shares takes how many are needed, and how many to make, such as 3-of-5");
  if (need < 2) {
    fail("a share that is enough alone is the whole key", {
      hint: "Need 2 or more, or use words.",
    });
  }
  if (count > MAX_SHARES) fail(`there can be at most ${MAX_SHARES} shares, not ${count}`);
  if (need > count) fail(`${need} shares cannot be needed where there are only ${count}`);
  if (need === count) warn(`all ${count} shares are needed, so the backup is lost with any one`);
  return { need, count };
}

/** `text` is the value of --shares. */
export function asShares(text: string): Paper {
  const quorum = parseQuorum(text);
  return {
    form: "shares",
    show: async (subject) => (await loadShowing()).showShares(subject, quorum),
  };
}

/** Reads on past one empty line, or the rest of a pasted sheet would go to the shell's history. */
function askWords(read: (text: string) => Recovery): Recovery {
  let text = "";
  do {
    const question = text ? "More words (two empty lines to stop)" : "Enter the words";
    const line = askHidden(question) ??
      fail("there is no terminal to ask for the words on", { hint: "Use --words-file FILE." });
    text += `${line}\n`;
  } while (!text.endsWith("\n\n\n") && !optional(() => read(text)));
  return read(text);
}

export async function fromPaper(options: Values<typeof FROM_PAPER_OPTIONS>): Promise<Recovery> {
  const { "words-file": path, "from-shares": asks, "share-file": paths } = options;
  if (asks || paths.length > 0) {
    if (path !== undefined) fail("give --words-file or shares, not both");
    return await (await loadAsking()).fromShares(paths, asks, SETS);
  }
  const { fromWords } = await loadWords();
  const read = (text: string): Recovery => fromWords(text, path, SETS);
  return path === undefined ? askWords(read) : read(readText(path));
}

export async function fromSeedFile(path: string, algo?: KeyKind, set?: string): Promise<Recovery> {
  const kind = set ? kindFor(await loadKeySet(set), algo, warn) : algo;
  if (!kind) fail(NEITHER_KIND_NOR_SET);
  const seed = readSeed(path, warn);
  checkSeedSize(seed, path);
  return { kind, set, seed };
}
