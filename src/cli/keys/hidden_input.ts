/** Reads a line from the terminal without showing it. */
import { fromUtf8 } from "../../bytes/encoding.ts";
import { note, prompt } from "../output/terminal.ts";

const [INTERRUPT, END, BACKSPACE, LINE_FEED, RETURN, KILL_LINE, DELETE] = [
  3,
  4,
  8,
  10,
  13,
  21,
  127,
];

/** What a shell reports for a program that Control-C ended. */
const INTERRUPTED = 130;

function readLine(): string | undefined {
  const typed: number[] = [];
  const input = new Uint8Array(1);
  while (Deno.stdin.readSync(input)) {
    const [byte] = input;
    if (byte === INTERRUPT) return undefined;
    if (byte === RETURN || byte === LINE_FEED) return fromUtf8(Uint8Array.from(typed));
    if (byte === END) break;
    if (byte === KILL_LINE) typed.length = 0;
    else if (byte !== BACKSPACE && byte !== DELETE) typed.push(byte);
    else typed.length = Math.max(0, typed.findLastIndex((unit) => (unit & 0xc0) !== 0x80));
  }
  // Half a PIN must not be tried.
  return "";
}

/** One line of standard input, and no more of it. */
export function readInputLine(): string {
  if (Deno.stdin.isTerminal()) return askHidden("Enter the passphrase or PIN")!;
  const line: number[] = [];
  const input = new Uint8Array(1);
  while (Deno.stdin.readSync(input) && input[0] !== LINE_FEED) line.push(input[0]);
  return fromUtf8(Uint8Array.from(line)).replace(/^\ufeff|\r$/g, "");
}

/** Undefined where there is no terminal. */
export function askHidden(question: string): string | undefined {
  if (!Deno.stdin.isTerminal()) return undefined;
  let answer: string | undefined;
  // Echo goes off before the question shows, so that a quick answer is hidden too.
  Deno.stdin.setRaw(true);
  try {
    prompt(`${question}: `);
    answer = readLine();
  } finally {
    Deno.stdin.setRaw(false);
    note();
  }
  return answer ?? Deno.exit(INTERRUPTED);
}
