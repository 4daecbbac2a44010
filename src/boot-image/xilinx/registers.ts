/** The registers that a Zynq or ZynqMP boot ROM sets before it loads anything. */
import { fail } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import { configNumber, readConfig } from "../config_file.ts";
import type { BuildContext } from "../format.ts";
import { littleAt, littleWords } from "../header_fields.ts";
import { listedWord } from "../listing.ts";

const MAX_REGISTERS = 256;
/** The address that ends the list. */
const END = 0xffffffff;

/** Where a board has no such file, U-Boot's Makefile passes the source tree's folder for it. */
function namesFile(path: string | undefined, { files }: BuildContext): path is string {
  if (!path || /(^|\/)\.{0,2}$/.test(path)) return false;
  return files.exists(path) || files.glob(`${path}/*`).length === 0;
}

/** From a file with an address and a value on each line. `unused` is the value of the other rows. */
export function registerTable(
  path: string | undefined,
  unused: number,
  context: BuildContext,
): Source {
  const lines = namesFile(path, context) ? readConfig(path, context) : [];
  const rows = lines.map(({ keyword, values, at }, i) => {
    if (i === MAX_REGISTERS) fail(`the header has room for ${MAX_REGISTERS} registers`, { at });
    if (values.length !== 1) {
      fail("a line must have an address and a value", {
        at,
        hint: "Start a comment with // or #.",
      });
    }
    const address = configNumber(keyword, at);
    if (address === END && i < lines.length - 1) {
      fail("this address ends the list, so the ROM would pass over the lines after it", { at });
    }
    return littleWords(address, configNumber(values[0], at));
  });
  return Source.join([
    ...rows,
    ...Array(MAX_REGISTERS - rows.length).fill(littleWords(END, unused)),
  ]);
}

/** The rows of the table at `offset`, as `mkimage -l` prints them. */
export function listedRegisters(header: Source, offset: number): string[] {
  const rows: string[] = [];
  for (let at = offset; rows.length < MAX_REGISTERS && littleAt(header, at) !== END; at += 8) {
    const [address, value] = [at, at + 4].map((field) => listedWord(littleAt(header, field)));
    rows.push(`    @ 0x${address} -> 0x${value}`);
  }
  return rows;
}
