/** All output. Text from images and requests passes through here, and cannot steer the terminal. */
import { FitsealError } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

/** Text, plain or in a style. */
export type Text = string | { readonly text: string; readonly style: keyof typeof STYLES };

type Stream = typeof Deno.stdout;

const encoder = new TextEncoder();
const warned = new Set<string>();
let progressShown = false;

export function styled(style: keyof typeof STYLES, text: string): Text {
  return { text, style };
}

function isCapable(stream: Stream): boolean {
  return stream.isTerminal() && Deno.env.get("TERM") !== "dumb";
}

function write(stream: Stream, content: string | Uint8Array, mustArrive = false): void {
  if (progressShown) {
    progressShown = false;
    write(Deno.stderr, "\r\x1b[K");
  }
  const bytes = typeof content === "string" ? encoder.encode(content) : content;
  try {
    for (let done = 0; done < bytes.length;) done += stream.writeSync(bytes.subarray(done));
  } catch (error) {
    // A reader such as `head` may leave early; the work goes on, and the status tells its result.
    if ((error instanceof Deno.errors.BrokenPipe && !mustArrive) || stream === Deno.stderr) return;
    throw new FitsealError(`cannot write the result: ${(error as Error).message}`);
  }
}

function line(stream: Stream, parts: readonly Text[]): void {
  const coloured = parts.some((part) => typeof part !== "string") && isCapable(stream) &&
    !Deno.env.get("NO_COLOR");
  const text = parts.map((part) => {
    if (typeof part === "string") return printable(part);
    const text = printable(part.text);
    return coloured ? `\x1b[${STYLES[part.style]}m${text}\x1b[0m` : text;
  });
  write(stream, `${text.join("")}\n`);
}

/** One line of a result, on standard output. */
export function print(...parts: Text[]): void {
  line(Deno.stdout, parts);
}

/** Many lines of a result, in one write. They may hold tabs. */
export function printLines(lines: readonly string[]): void {
  write(
    Deno.stdout,
    lines.map((text) => `${text.split("\t").map(printable).join("\t")}\n`).join(""),
  );
}

/** Lines that fitseal itself wrote, such as help or a PEM block, as they are. */
export function printOwnText(text: string): void {
  write(Deno.stdout, text.endsWith("\n") ? text : `${text}\n`);
}

/** Text of which there is no other copy, such as a key's words. A reader that has left is an error. */
export function printOnlyCopy(text: string): void {
  write(Deno.stdout, text.endsWith("\n") ? text : `${text}\n`, true);
}

/** A binary result, for a pipe or a file. */
export function printBytes(chunks: Iterable<Uint8Array>): void {
  if (Deno.stdout.isTerminal()) {
    throw new FitsealError("the result is binary, and standard output is a terminal", {
      hint: "Name a file with -o.",
    });
  }
  for (const chunk of chunks) write(Deno.stdout, chunk);
}

/** One line of progress or advice, on standard error. */
export function note(...parts: Text[]): void {
  line(Deno.stderr, parts);
}

/** A question on standard error, with the cursor left after it. */
export function prompt(text: string): void {
  write(Deno.stderr, printable(text));
}

/** Asks on standard error, and takes one line of standard input. Only "yes" or "y" agrees. */
export function confirm(question: string): boolean {
  prompt(`${question}: `);
  let answer = "";
  for (const byte = new Uint8Array(1); Deno.stdin.readSync(byte) && byte[0] !== 10;) {
    answer = (answer + String.fromCharCode(byte[0])).slice(0, 80);
  }
  if (!Deno.stdin.isTerminal()) note();
  return /^y(es)?$/i.test(answer.trim());
}

/** Shows each distinct warning once. */
export function warn(message: string): void {
  if (!warned.has(message)) note(styled("yellow", "warning: "), message);
  warned.add(message);
}

/** For the start of a command line, whose warnings are shown whatever an earlier one said. */
export function forgetWarnings(): void {
  warned.clear();
}

/** A line that the next output replaces. Without a terminal it is an ordinary line. */
export function progress(text: string): void {
  if (!isCapable(Deno.stderr)) return note(text);
  write(Deno.stderr, printable(text).slice(-78));
  progressShown = true;
}

export function printJson(value: unknown): void {
  const escape = (text: string): string =>
    text.split("").map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`).join("");
  const json = JSON.stringify(value, null, 2);
  printOwnText(json.replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, escape));
}

/** Rows in aligned columns. The first row is the heading. */
export function printTable(rows: readonly (readonly string[])[], emit = print): void {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, i) =>
    cells.reduce((w, row) => Math.max(w, row[i]?.length ?? 0), 0)
  );
  for (const [index, row] of cells.entries()) {
    const text = row.map((cell, i) => cell.padEnd(Math.min(widths[i], 72))).join("  ").trimEnd();
    emit(index === 0 ? styled("bold", text) : text);
  }
}
