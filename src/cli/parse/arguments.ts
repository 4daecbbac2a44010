import { parseArgs } from "node:util";
import { fail } from "../../base/errors.ts";
import { nearest, oneOf } from "../../base/suggest.ts";
import type { Command, Options, Values } from "./command.ts";

const PATH_VALUES = ["DIR", "FILE", "DTB", "OUT"];

interface Token {
  readonly kind: string;
  readonly index: number;
  readonly name?: string;
  readonly rawName?: string;
  readonly value?: string;
  readonly inlineValue?: boolean;
}

function tokenize(args: readonly string[], options: Options): Token[] {
  const declared = Object.entries(options).map(([name, { value, short }]) => {
    return [name, { type: value ? "string" : "boolean", ...short ? { short } : {} }];
  });
  const config = { args: [...args], options: Object.fromEntries(declared) };
  return parseArgs({ ...config, strict: false, allowPositionals: true, tokens: true }).tokens;
}

/** Where the first operand stands, or -1. */
export function firstOperand(args: readonly string[], options: Options): number {
  return tokenize(args, options).find(({ kind }) => kind === "positional")?.index ?? -1;
}

export function asksForHelp(args: readonly string[], options: Options): boolean {
  return tokenize(args, options).some(({ rawName }) => rawName === "--help" || rawName === "-h");
}

/** `name` is the command as typed, such as "fitseal keys list". */
export function parseArguments(
  name: string,
  { options, operands: wanted }: Command,
  args: readonly string[],
): { values: Values<Options>; operands: string[] } {
  const see = `See "${name} --help".`;
  const refuse = (reason: string, hint = see): never => fail(reason, { at: name, hint });
  const values: Record<string, unknown> = {};
  for (const [key, { value, multiple }] of Object.entries(options)) {
    values[key] = multiple ? [] : value ? undefined : false;
  }
  const operands: string[] = [];
  for (const token of tokenize(args, options)) {
    if (token.kind === "positional") operands.push(token.value!);
    if (token.kind !== "option") continue;
    const key = token.name!;
    if (!Object.hasOwn(options, key)) {
      const near = key.length > 1 && nearest(key, Object.keys(options));
      refuse(`unknown option ${token.rawName}`, near ? `Did you mean --${near}? ${see}` : see);
    }
    const { value, choices, multiple } = options[key];
    if (!value) {
      if (token.value !== undefined) refuse(`${token.rawName} takes no value`);
      values[key] = true;
      continue;
    }
    const swallowed = !token.inlineValue && token.value?.startsWith("--") &&
      Object.hasOwn(options, token.value.slice(2));
    if (token.value === undefined || swallowed) refuse(`${token.rawName} needs a value (${value})`);
    if (token.value === "" && PATH_VALUES.includes(value)) {
      refuse(`${token.rawName} is given an empty path`, "Is it a variable that is not set?");
    }
    if (choices) oneOf(token.value!, choices, `value for ${token.rawName}:`, name);
    if (multiple) (values[key] as string[]).push(token.value!);
    else values[key] = token.value;
  }
  const needed = wanted.filter((operand) => !operand.startsWith("["));
  if (operands.length < needed.length) refuse(`${needed[operands.length]} is missing`);
  if (operands.length > wanted.length && !wanted.at(-1)?.endsWith("...")) {
    refuse(`unexpected argument "${operands[wanted.length]}"`);
  }
  for (const [key, { required, value, multiple }] of Object.entries(options)) {
    const absent = multiple ? (values[key] as string[]).length === 0 : values[key] === undefined;
    if (required && absent) refuse(`--${key} ${value} is missing`);
  }
  return { values: values as Values<Options>, operands };
}
