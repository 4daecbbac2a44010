import { rowOf } from "../../base/suggest.ts";
import { FITSEAL } from "../commands.ts";
import { printOwnText } from "../output/terminal.ts";
import { defineCommand, type Listing, type Options } from "../parse/command.ts";

/** What may follow a run of command words. */
interface Level {
  readonly path: readonly string[];
  readonly commands: readonly (readonly [name: string, summary: string])[];
  readonly options: Options;
}

async function levelsOf(listing: Listing, path: readonly string[]): Promise<Level[]> {
  const target = await listing.load();
  const help = { help: { help: "Show help." } };
  if ("run" in target) return [{ path, commands: [], options: { ...target.options, ...help } }];
  const entries = Object.entries(target.commands);
  const commands = entries.map(([name, { summary }]) => [name, summary] as const);
  const below = await Promise.all(entries.map(([name, next]) => levelsOf(next, [...path, name])));
  return [...below.flat(), { path, commands, options: help }];
}

function bash(levels: readonly Level[]): string {
  const cases = levels.map(({ path, commands, options }) => {
    const all = Object.entries(options);
    const values = all.filter(([, { choices }]) => choices)
      .map(([name, { choices }]) => `--${name}) words="${choices!.join(" ")}" ;; `).join("");
    return `    "${path.map((word) => `${word} `).join("")}"*) ` +
      `options="${all.map(([name]) => `--${name}`).join(" ")}"\n` +
      `      case $previous in ${values}*) words="${
        commands.map(([name]) => name).join(" ")
      }" ;; esac ;;`;
  });
  return `_fitseal() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} options words
  case "\${COMP_WORDS[*]:1:COMP_CWORD-1} " in
${cases.join("\n")}
  esac
  case $current in -*) words=$options ;; esac
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _fitseal fitseal`;
}

function zsh(levels: readonly Level[]): string {
  return `autoload -U +X bashcompinit && bashcompinit\n${bash(levels)}`;
}

function fish(levels: readonly Level[]): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const lines = levels.flatMap(({ path, commands, options }) => {
    const start = `complete -c fitseal -n '__fitseal_${commands.length ? "at" : "in"} ${
      path.join(" ")
    }'`;
    return [
      ...commands.map(([name, summary]) => `${start} -f -a ${name} -d ${quoted(summary)}`),
      ...Object.entries(options).map(([name, { help, short, value, choices }]) => {
        const takes = choices ? ` -x -a ${quoted(choices.join(" "))}` : value ? " -r" : "";
        return `${start} -l ${name}${short ? ` -s ${short}` : ""}${takes} -d ${quoted(help)}`;
      }),
    ];
  });
  return `function __fitseal_at
  set -l typed (commandline -opc)[2..]
  test "$typed" = "$argv"
end
function __fitseal_in
  set -l typed (commandline -opc)[2..]
  string match -q -- "$argv *" "$typed "
end
${lines.join("\n")}`;
}

export const command = defineCommand({
  operands: ["bash|zsh|fish"],
  options: {},
  examples: ['eval "$(fitseal completions bash)"', "fitseal completions fish | source"],
  async run(_, [shell]): Promise<void> {
    printOwnText(rowOf({ bash, zsh, fish }, shell, "shell")(await levelsOf(FITSEAL, [])));
  },
});
