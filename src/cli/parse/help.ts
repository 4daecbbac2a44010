import type { Command, Group, Option } from "./command.ts";

const WIDTH = 88;

function wrap(text: string, indent: number): string {
  const lines = [""];
  for (const word of text.split(/\s+/)) {
    const last = lines.at(-1)!;
    if (last && indent + last.length + word.length >= WIDTH) lines.push(word);
    else lines[lines.length - 1] = last ? `${last} ${word}` : word;
  }
  return lines.join(`\n${" ".repeat(indent)}`);
}

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length)) + 2;
  return rows.map(([left, right]) => `  ${left.padEnd(width)}${wrap(right, width + 2)}`).join("\n");
}

function optionRow(
  name: string,
  { short, value, help, choices, multiple }: Option,
): [string, string] {
  const notes = [choices && `One of: ${choices.join(", ")}.`, multiple && "May be repeated."];
  const left = `${short ? `-${short}, ` : "    "}--${name}${value ? ` ${value}` : ""}`;
  return [left, [help, ...notes].filter(Boolean).join(" ")];
}

export function commandHelp(name: string, summary: string, command: Command): string {
  const options = Object.entries(command.options);
  const required = options.filter(([, option]) => option.required)
    .map(([key, { short, value }]) => `${short ? `-${short}` : `--${key}`} ${value}`);
  const optional = options.length > required.length ? ["[options]"] : [];
  return [
    `Usage: ${[name, ...command.operands, ...required, ...optional].join(" ")}`,
    wrap(`${summary}. ${command.details ?? ""}`.trim(), 0),
    options.length > 0 && `Options:\n${columns(options.map((entry) => optionRow(...entry)))}`,
    `Examples:\n${command.examples.map((example) => `  ${example}`).join("\n")}`,
  ].filter(Boolean).join("\n\n");
}

export function groupHelp(name: string, summary: string, { commands }: Group): string {
  return [
    `Usage: ${name} COMMAND [options]`,
    `${summary}.`,
    `Commands:\n${columns(Object.entries(commands).map(([key, { summary }]) => [key, summary]))}`,
    `Example:\n  ${name} ${Object.keys(commands)[0]} --help`,
    "Exit status: 0 success, 1 a check failed, 2 bad usage or bad input.",
  ].join("\n\n");
}
