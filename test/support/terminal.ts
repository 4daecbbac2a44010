// fitseal on a real terminal, by way of util-linux's `script`.
import assert from "node:assert/strict";
import { shellWord } from "../../src/keys/directory/file_names.ts";
import { fitsealArgs, type Workspace } from "./workspace.ts";

/**
 * Types each answer once its question has shown, and gives all that the terminal showed. `echoes`
 * is whether the terminal echoes again afterwards.
 */
export async function onTerminal(
  workspace: Workspace,
  command: string,
  dialogue: [question: RegExp, keys: string | ((screen: string) => string)][],
) {
  const fitseal = [Deno.execPath(), ...fitsealArgs()].map(shellWord).join(" ");
  const child = new Deno.Command("script", {
    args: ["-qec", `${fitseal} ${command}; status=$?; stty -a; exit $status`, "/dev/null"],
    cwd: workspace.dir,
    env: { SHELL: "/bin/sh", NO_COLOR: "1" },
    stdin: "piped",
    stdout: "piped",
    signal: AbortSignal.timeout(120_000),
  }).spawn();
  const keyboard = child.stdin.getWriter();
  const due = [...dialogue];
  let [screen, answeredAt] = ["", 0];
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    screen += text;
    if (!due[0]?.[0].test(screen.slice(answeredAt))) continue;
    answeredAt = screen.length;
    const [, keys] = due.shift()!;
    await keyboard.write(new TextEncoder().encode(typeof keys === "string" ? keys : keys(screen)));
  }
  await keyboard.close().catch(() => {});
  const { code } = await child.status;
  assert.deepEqual(due, [], screen);
  return { status: code, screen, echoes: / echo /.test(screen) };
}
