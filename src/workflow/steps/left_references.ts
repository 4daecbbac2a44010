/** A `$(...)` in an input file that looks meant to be replaced, and would be signed as it stands. */
import { normalize } from "node:path";
import { optional } from "../../base/errors.ts";
import { type Files, matchesPattern, portable, under } from "../../bytes/files.ts";
import { textAsBytes } from "../../bytes/text.ts";
import type { Output, ReleaseFile } from "../release_file.ts";
import { FACT_NAMES, type Facts, REFERENCE } from "./facts.ts";
import { namedInputs } from "./named_inputs.ts";

/** Scripts and device trees are smaller. */
const MAX_SEARCHED = 1 << 20;

/** Also with braces, with no end, or with a variable in the output's name. */
const LIKE_A_FACT = new RegExp(
  `\\$[({][^\\s:}\\0]{1,255}: *(${FACT_NAMES.join("|")})(?![\\w-])[)}]?`,
);

/** `paths` are those that `output` was made from. */
export function checkLeftReferences(
  output: Output,
  paths: readonly string[],
  { release, files }: { readonly release: ReleaseFile; readonly files: Files },
  facts: Facts,
): void {
  if (output.isFileSystem) return;
  const { folder, variables } = release;
  const asking = [...namedInputs(output.spec)].filter((input) => input.facts)
    .map(({ file }) => portable(normalize(file)));
  for (const path of paths) {
    const [file, name] = [files.open(path), under(folder, path)];
    const whole = file.size <= MAX_SEARCHED && optional(() => textAsBytes(file, name, file.size));
    if (!whole) continue;
    const asks = asking.some((one) => one === path || matchesPattern(path, one));
    const text = asks ? whole.replace(REFERENCE, "") : whole;
    const isText = !text.includes("\0");
    const doubt = (left: string, hint: string): void => {
      const line = text.slice(0, text.indexOf(left)).split("\n").length;
      facts.doubt(`${left} stays as it is.`, isText ? `${name}:${line}` : name, hint);
    };
    const fact = facts.names.length > 0 && LIKE_A_FACT.exec(text);
    if (fact) {
      doubt(
        fact[0],
        asks
          ? "Write $(OUTPUT:FACT), with the output's name in full."
          : 'Facts are replaced only in a text file that has "facts: true" beside its "file".',
      );
    }
    for (const variable of isText ? Object.keys(variables?.values ?? {}) : []) {
      if (!text.includes(`$(${variable})`)) continue;
      doubt(
        `$(${variable})`,
        `Variables are replaced in the release file alone. For U-Boot's, write \${${variable}}.`,
      );
    }
  }
}
