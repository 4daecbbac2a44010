/** U-Boot's stored environment: a CRC-32, a flag where there are two copies, then the variables. */
import { Buffer } from "node:buffer";
import { fail, type Warn } from "../base/errors.ts";
import { MIB } from "../base/numbers.ts";
import { Source } from "../bytes/source.ts";
import { textAsBytes } from "../bytes/text.ts";
import { digestField } from "../crypto/digest.ts";
import { littleCrc32 } from "./checksums.ts";

const MAX_TEXT = 8 * MIB;
const CRC_SIZE = 4;
/** Of two copies, U-Boot takes the one whose flag says that it is active. */
const ACTIVE = Uint8Array.of(1);

interface Storage {
  readonly size: number;
  readonly fill: number;
  readonly redundant: boolean;
  readonly bigEndian?: boolean;
}

/**
 * Each variable is NAME=VALUE, with one character for each byte. Where they do not fit, `refuse` is
 * told how many bytes they need.
 */
export function environmentImage(
  variables: readonly string[],
  { size, fill, redundant, bigEndian }: Storage,
  refuse: (needed: number) => never,
): Source {
  const list = Buffer.from([...variables, ""].map((text) => `${text}\0`).join(""), "latin1");
  const flag = redundant ? [ACTIVE] : [];
  const headerSize = CRC_SIZE + flag.length;
  if (headerSize + list.length > size) refuse(headerSize + list.length);
  const body = Source.of(new Uint8Array(list)).padTo(size - headerSize, fill);
  return Source.join([bigEndian ? digestField("crc32", body) : littleCrc32(body), ...flag, body]);
}

/**
 * mkenvimage's text. Empty lines and those that start with `#` are left out, even inside a value. A
 * backslash at the end of a line puts a line end into the value.
 */
export function parseEnvironment(text: Source, name: string, warn: Warn): string[] {
  const lines = textAsBytes(text, name, MAX_TEXT).split("\n");
  const variables: { text: string; line: number }[] = [];
  let continued = false;
  for (const [index, line] of lines.entries()) {
    if (line.includes("\0")) {
      fail("a NUL byte is no part of an environment's text", {
        at: `${name}:${index + 1}`,
        hint: "Give lines of NAME=VALUE, not an image.",
      });
    }
    if (line === "" || line.startsWith("#")) continue;
    if (!continued) variables.push({ text: "", line: index + 1 });
    continued = line.endsWith("\\") && index < lines.length - 1;
    variables.at(-1)!.text += continued ? `${line.slice(0, -1)}\n` : line;
  }
  const odd = variables.find(({ text }) => !/^(#|$|[^=]+=)/.test(text.trimStart()));
  if (odd) warn(`${name}:${odd.line}: this line is not NAME=VALUE, so it sets no variable`);
  if (variables.length === 0) warn(`${name}: there are no variables, so the board will have none`);
  return variables.map(({ text }) => text);
}
