/** Words as a sheet shows them, and as a person types them from it. */

/** Case, numbers, punctuation and # comments do not matter. */
export function wordsIn(text: string): string[] {
  return text.replace(/#.*/g, "").normalize("NFKC").toLowerCase().match(/\p{L}+/gu) ?? [];
}

/** The word's place in `list`, or -1. Four letters tell every word of a list from the others. */
export function placeIn(list: readonly string[], typed: string): number {
  if (list.includes(typed) || typed.length < 4) return list.indexOf(typed);
  return list.findIndex((word) => word.startsWith(typed));
}

export function numberedRows(words: readonly string[]): string[] {
  const cells = words.map((word, i) => `${`${i + 1}`.padStart(2)}. ${word.padEnd(9)}`);
  return Array.from({ length: Math.ceil(cells.length / 3) }, (_, i) => {
    return cells.slice(i * 3, i * 3 + 3).join(" ").trimEnd();
  });
}
