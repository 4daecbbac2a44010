/** HTML in which all text is escaped. */
import { printable } from "../../base/printable.ts";
import { type Tone, toneOf } from "../wording.ts";

const MOST_ROWS = 500;

/** Markup, as opposed to text. Only `markup` makes it, so all other text is escaped. */
export class Markup {
  constructor(readonly text: string) {}
}

export type Hole = Markup | string | number | false | undefined | readonly Hole[];

function fill(hole: Hole): string {
  if (hole instanceof Markup) return hole.text;
  if (Array.isArray(hole)) return hole.map(fill).join("\n");
  if (hole === false || hole === undefined) return "";
  return printable(String(hole)).replace(
    /[&<>"']/g,
    (character) => `&#${character.charCodeAt(0)};`,
  );
}

export function markup(parts: TemplateStringsArray, ...holes: Hole[]): Markup {
  return new Markup(parts.reduce((page, part, i) => page + fill(holes[i - 1]) + part));
}

export function tag(word: string, tone: Tone = toneOf(word)): Markup {
  return markup`<span class="tag ${tone}">${word}</span>`;
}

export function table(heading: readonly string[], rows: readonly Markup[]): Hole {
  const cells = heading.map((name) => markup`<th>${name}</th>`);
  const more = rows.length > MOST_ROWS && markup`<p>And ${rows.length - MOST_ROWS} more.</p>`;
  return rows.length > 0 &&
    markup`<table><tr>${cells}</tr>${rows.slice(0, MOST_ROWS)}</table>${more}`;
}
