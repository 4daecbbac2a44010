/** The options that scripts pass to dtc through -D. */
import { parseArgs } from "node:util";
import { fail } from "../../base/errors.ts";
import { alignUp } from "../../base/numbers.ts";
import type { Sizing } from "../../fdt/write.ts";
import { sizeFrom } from "../options/common.ts";

const OPTIONS = {
  "in-format": { short: "I", type: "string" },
  "out-format": { short: "O", type: "string" },
  include: { short: "i", type: "string" },
  pad: { short: "p", type: "string" },
  space: { short: "S", type: "string" },
  align: { short: "a", type: "string" },
  "out-version": { short: "V", type: "string" },
  "boot-cpu": { short: "b", type: "string" },
  symbols: { short: "@", type: "boolean" },
  // These four only tune dtc's own checks.
  force: { short: "f", type: "boolean" },
  quiet: { short: "q", type: "boolean" },
  warning: { short: "W", type: "string" },
  error: { short: "E", type: "string" },
} as const;

/** Options that are taken only with the values that fitseal works by. */
const FORMATS: Readonly<Record<string, readonly string[]>> = {
  "in-format": ["dts", "dtb"],
  "out-format": ["dtb"],
  "out-version": ["17"],
  "boot-cpu": ["0"],
};

interface DtcOptions {
  readonly includePaths: readonly string[];
  readonly symbols: boolean;
  readonly sizing: Sizing;
}

export function parseDtcOptions(text = ""): DtcOptions {
  const args = [...text.matchAll(/(?:"[^"]*"|'[^']*'|\S)+/g)]
    .map(([word]) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
  const given = new Map<string, string[]>();
  for (const token of parseArgs({ args, options: OPTIONS, strict: false, tokens: true }).tokens) {
    const known = token.kind === "option" && Object.hasOwn(OPTIONS, token.name) &&
      (FORMATS[token.name]?.includes(token.value ?? "") ?? true);
    if (!known) {
      fail(`the dtc option "${args[token.index]}" is not supported`, {
        at: "-D",
        hint: "fitseal takes -I dts, -O dtb, -V 17, -b 0, -i, -p, -S, -a, -@, -f, -q, -W and -E.",
      });
    }
    given.getOrInsert(token.name, []).push(token.value ?? "");
  }
  const [pad = 0, space = 0, align] = ["pad", "space", "align"]
    .map((name) => sizeFrom(given.get(name)?.at(-1), `-D --${name}`));
  return {
    includePaths: given.get("include") ?? [],
    symbols: given.has("symbols"),
    sizing: (needed) => alignUp(Math.max(needed + pad, space), align || 1),
  };
}
