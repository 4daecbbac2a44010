// Follows a page of the manual as its reader would, on a terminal.
//
// - An `sh` block must succeed.
// - In a `console` block each `$` command must print what is shown below it, where `...` stands for
//   anything. It must succeed, unless the next command is `echo $?`.
// - A block after "Save this as `NAME`:" is saved under that name.
import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { shellWord } from "../../src/keys/directory/file_names.ts";
import { withoutProgress } from "./programs.ts";
import { ROOT, type Workspace } from "./workspace.ts";

export const readPage = (page: string) => Deno.readTextFileSync(join(ROOT, page));

/** The fenced blocks of a page, each with the name under which the reader is told to save it. */
export function blocksOf(page: string) {
  const fenced = /(?:\bSave\s[^.]*?\sas\s+`([^`\s]+)`:\n\n)?^( *)```(\w+)\n([^]*?)^ *```$/gm;
  return [...readPage(page).matchAll(fenced)].map(([, name, indent, language, text]) => ({
    name: name as string | undefined,
    language,
    text: text.replace(new RegExp(`^${indent}`, "gm"), ""),
  }));
}

/** The blocks that the reader types. A whole script is shown to be read. */
export const isTyped = ({ language, text }: { language: string; text: string }) =>
  /^(sh|console)$/.test(language) && !text.startsWith("#!");

/** Whether a command printed what the manual shows. */
export function isShown(printed: string, shown: string) {
  const pattern = shown.split(/(?<=\n)/).map((line) =>
    line === "...\n" ? "(?:.*\\n)*?" : line.split("...").map(RegExp.escape).join(".*")
  );
  return new RegExp(`^${pattern.join("")}$`).test(
    withoutProgress(printed.replace(/ *\r*\n/g, "\n")),
  );
}

function wordsAfter(screen: string, heading: string, count: number) {
  const sheet = screen.slice(screen.lastIndexOf(heading));
  return sheet.match(/(?<=\d\. )[a-z]+/g)!.slice(0, count).join(" ");
}

/** Types what a person would at each question. */
function answerTo(screen: string) {
  if (/type "yes".*: $/.test(screen)) return "yes";
  if (/Enter the words: $/.test(screen)) {
    return wordsAfter(screen, 'for "fitseal keys restore"', 27);
  }
  const entry = /Enter a share \(entry (\d+)\): $/.exec(screen)?.[1];
  if (entry) return wordsAfter(screen, `# Share ${entry} of`, 36);
  if (/(Press Enter|skips this).*: $/.test(screen)) return "";
  return /(PIN|passphrase|again).*: $/.test(screen) ? "a secret 123" : undefined;
}

async function runOnTerminal(w: Workspace, script: string) {
  w.write("page.sh", script);
  w.write(
    "bin/fitseal",
    `#!/bin/sh\nexec deno run -q -R -W -E \${FITSEAL_ALLOW:+--allow-$FITSEAL_ALLOW} "${ROOT}/tasks/fitseal.ts" "$@"\n`,
  );
  Deno.chmodSync(w.path("bin/fitseal"), 0o755);
  const path = [w.path("bin"), dirname(Deno.execPath()), Deno.env.get("PATH")].join(":");
  const child = new Deno.Command("script", {
    args: ["-qec", "bash page.sh", "/dev/null"],
    cwd: w.dir,
    env: {
      PATH: path,
      INIT_CWD: w.dir,
      SHELL: "/bin/sh",
      NO_COLOR: "1",
      SOFTHSM2_CONF: w.path("softhsm2.conf"),
      SOURCE_DATE_EPOCH: "",
    },
    stdin: "piped",
    stdout: "piped",
    signal: AbortSignal.timeout(600_000),
  }).spawn();
  const keyboard = child.stdin.getWriter();
  let screen = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    const answer = answerTo(screen += text);
    if (answer === undefined) continue;
    // SoftHSM's tool turns echo off after it asks, which throws away what was typed too early.
    if (/PIN.*$/.test(screen)) await new Promise((resolve) => setTimeout(resolve, 500));
    await keyboard.write(new TextEncoder().encode(`${answer}\n`));
  }
  await keyboard.close().catch(() => {});
  return { status: (await child.status).code, screen };
}

/** Runs a page's commands in one shell, after the lines `before` and without those in `skip`. */
export async function follow(w: Workspace, page: string, before = "", skip: string[] = []) {
  const script = ["set -e -o pipefail", before];
  const expected: { command: string; shown: string; file: string }[] = [];
  for (const block of blocksOf(page)) {
    const text = skip.reduce((rest, line) => rest.replace(`${line}\n`, ""), block.text);
    if (block.name) script.push(`printf %s ${shellWord(text)} > ${block.name}`);
    else if (!isTyped(block)) continue;
    else if (block.language === "sh") script.push(text);
    else {
      const steps = [...text.matchAll(/^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)/gm)];
      for (const [i, [, command, shown]] of steps.entries()) {
        const file = `shown${expected.length}`;
        expected.push({ command, shown, file });
        const mayFail = steps[i + 1]?.[1] === "echo $?" ? " && :" : "";
        // `head` closes its pipe early, which pipefail would take for a failure.
        if (command !== "echo $?") script.push("set +o pipefail");
        script.push(`{ ${command}\n} > ${shellWord(w.path(file))} 2>&1${mayFail}`);
      }
      script.push("set -o pipefail");
    }
  }
  const { status, screen } = await runOnTerminal(w, script.join("\n"));
  for (const { command, shown, file } of expected.filter(({ file }) => w.has(file))) {
    assert.ok(isShown(w.text(file), shown), `${page}: ${command} printed\n${w.text(file)}`);
  }
  assert.equal(status, 0, screen);
  assert.ok(expected.every(({ file }) => w.has(file)), `${page} did not run to its end`);
}
