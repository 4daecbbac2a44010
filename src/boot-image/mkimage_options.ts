/** mkimage's options for images that are not FITs, as its command line and binman give them. */
import { parseArgs } from "node:util";
import { fail } from "../base/errors.ts";
import { namesOf, oneOf } from "../base/suggest.ts";
import { ARCHITECTURES, COMPRESSIONS, IMAGE_TYPES, SYSTEMS } from "../fit/names.ts";
import type { Builder, BuildOrder } from "./format.ts";
import { formatOfType, loadFormat } from "./table.ts";

/** By mkimage's long names. */
export const IMAGE_OPTIONS = {
  architecture: { short: "A", value: "ARCH", help: "The architecture; by default powerpc." },
  os: { short: "O", value: "OS", help: "The operating system; by default linux." },
  type: {
    short: "T",
    value: "TYPE",
    help: 'The image type; by default kernel. "list" lists them.',
  },
  compression: { short: "C", value: "COMP", help: "How the data is compressed; by default gzip." },
  "load-address": { short: "a", value: "HEX", help: "The load address." },
  "entry-point": {
    short: "e",
    value: "HEX",
    help: "The entry point; by default the load address.",
  },
  config: {
    short: "n",
    value: "NAME",
    help: "A name, a SoC or a configuration file, depending on -T.",
  },
  "secondary-config": { short: "R", value: "NAME", help: "A second one, if the type takes it." },
  alignment: {
    short: "B",
    value: "HEX",
    help: "The block size. With -E: align the tree's end and each payload.",
  },
  xip: { short: "x", help: "Execute in place." },
  "key-dir": { short: "k", value: "DIR", help: "The key directory, or a token's PKCS#11 URI." },
  magic: {
    short: "M",
    value: "HEX",
    help: "As in OpenWrt: another magic number for a legacy image.",
  },
} as const;

type ImageArguments =
  & { readonly [K in Exclude<keyof typeof IMAGE_OPTIONS, "xip">]?: string }
  & { readonly "no-copy"?: boolean; readonly xip?: boolean };

/** mkimage reads every number as hexadecimal. */
export function parseHex(text: string, option: string, at?: string): bigint {
  const digits = /^\s*(?:0x)?([\da-f]{1,16})$/i.exec(text || "0")?.[1];
  return digits
    ? BigInt(`0x${digits}`)
    : fail(`${option} takes hexadecimal, not "${text}"`, { at });
}

interface ImageFields {
  readonly type: string;
  readonly arch: string;
  readonly os: string;
  readonly compression: string;
  readonly load: bigint;
  readonly entry: bigint | undefined;
  readonly name: string;
}

/** The options, checked, with mkimage's defaults. */
export function imageFields(args: ImageArguments, at?: string): ImageFields {
  const { type = "kernel", architecture = "powerpc", os = "linux", compression = "gzip" } = args;
  const arch = oneOf(architecture.toLowerCase(), namesOf(ARCHITECTURES), "architecture", at);
  const entry = args["entry-point"];
  return {
    type: oneOf(type.toLowerCase(), namesOf(IMAGE_TYPES), "image type", at),
    arch: arch === "ppc" ? "powerpc" : arch,
    os: oneOf(os.toLowerCase(), namesOf(SYSTEMS), "operating system", at),
    compression: oneOf(compression.toLowerCase(), namesOf(COMPRESSIONS), "compression", at),
    load: parseHex(args["load-address"] ?? "0", "-a", at),
    entry: entry === undefined ? undefined : parseHex(entry, "-e", at),
    name: args.config ?? "",
  };
}

/** Reads the options of a binman `mkimage` entry. */
export function parseImageArguments(args: readonly string[], at?: string): ImageArguments {
  const declared = Object.entries(IMAGE_OPTIONS).map(([name, option]) => {
    return [name, { short: option.short, type: "value" in option ? "string" : "boolean" }];
  });
  const options = Object.fromEntries(declared);
  const { tokens } = parseArgs({ args: [...args], options, strict: false, tokens: true });
  return Object.fromEntries(tokens.map((token) => {
    if (token.kind !== "option" || !Object.hasOwn(options, token.name)) {
      fail(`the mkimage argument "${args[token.index]}" is not supported`, { at });
    }
    if (token.name !== "xip" && token.value === undefined) {
      fail(`the mkimage option ${token.rawName} needs a value`, { at });
    }
    return [token.name, token.value ?? true];
  }));
}

/** The builder for `-T`, and what the other options ask of it. */
export async function builderFor(
  args: ImageArguments,
  at?: string,
): Promise<{ builder: Builder; order: Omit<BuildOrder, "data"> }> {
  const { arch, ...fields } = imageFields(args, at);
  const order = {
    ...fields,
    arch: args.architecture === undefined ? undefined : arch,
    secondName: args["secondary-config"] || undefined,
    align: Number(parseHex(args.alignment ?? "0", "-B", at)) || undefined,
    xip: args.xip,
    keyFolder: args["key-dir"],
    copy: !args["no-copy"],
    magic: args.magic === undefined ? undefined : parseHex(args.magic, "-M", at),
  };
  return { builder: (await loadFormat(formatOfType(order.type, at))).builder!, order };
}
