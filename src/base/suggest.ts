import { fail } from "./errors.ts";

/** Other tools' names for things, which no count of edits would find. */
const SYNONYMS = new Map([["aarch64", "arm64"], ["amd64", "x86_64"], ["i386", "x86"]]);

/** Edits, swaps of neighbours included, that turn one word into the other. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const changed = rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swap = swapped ? rows[i - 2][j - 2] + 1 : Infinity;
      row.push(Math.min(changed, swap, row[j - 1] + 1, rows[i - 1][j] + 1));
    }
    rows.push(row);
  }
  return rows[a.length][b.length];
}

/** The known word that `word` is most likely a slip for. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  const synonym = SYNONYMS.get(word.toLowerCase());
  let best: string | undefined;
  let limit = Math.min(4, Math.max(2, Math.ceil(word.length / 3) + 1));
  for (const candidate of known) {
    if (candidate === synonym) return candidate;
    if (Math.abs(candidate.length - word.length) >= limit || word.length > 80) continue;
    const edits = distance(word.toLowerCase(), candidate.toLowerCase());
    if (edits < limit) [best, limit] = [candidate, edits];
  }
  return best;
}

/** A hint that offers the nearest known word and lists them all. */
export function choices(word: string, known: Iterable<string>): string {
  const words = [...known];
  if (words.length === 0) return "There are none.";
  const near = nearest(word, words);
  const listed = words.length > 80 ? [...words.slice(0, 80), "..."] : words;
  return `${near ? `Did you mean "${near}"? ` : ""}Valid: ${listed.join(", ")}.`;
}

/** `word`, where it is one of `known`; otherwise an error that calls it an unknown `what`. */
export function oneOf<T extends string>(
  word: string,
  known: readonly T[],
  what: string,
  at?: string,
): T {
  if ((known as readonly string[]).includes(word)) return word as T;
  fail(`unknown ${what} "${word}"`, { at, hint: choices(word, known) });
}

/** The keys of a table, with their literal type. */
export function namesOf<T extends object>(table: T): (keyof T & string)[] {
  return Object.keys(table) as (keyof T & string)[];
}

/** The table's row for `word`, with the error of `oneOf`. */
export function rowOf<T>(
  table: Readonly<Record<string, T>>,
  word: string,
  what: string,
  at?: string,
): T {
  return table[Object.hasOwn(table, word) ? word : oneOf(word, namesOf(table), what, at)];
}
