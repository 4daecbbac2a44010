// deno task test [PATH]...: every test file in a process of its own, several at once.
// `deno test --parallel` would share one process, and some tests change its working folder.
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { filesBelow, infoOf } from "../src/bytes/files.ts";

/** These take longest, so they start first and the cores finish together. */
const SLOW = /(docs|install|boot|rules|faults|fuzz|no_loss|cli|kit)_test/;

const files = (Deno.args.length > 0 ? Deno.args : ["test"])
  .flatMap((path) =>
    infoOf(path)?.isDirectory
      ? filesBelow(path).filter((name) => name.endsWith("_test.ts")).map((name) => join(path, name))
      : [path]
  ).sort((a, b) => Number(SLOW.test(b)) - Number(SLOW.test(a)));
const counts = { passed: 0, failed: 0, ignored: 0 };
/** What each failing file said of its failures. */
const failing = new Map<string, string>();

async function runFile(file: string) {
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["test", "-A", "--no-check", file],
    env: { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" },
    stdin: "null",
  }).output();
  const [out, err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  const summary = out.match(/^(ok|FAILED) \| .*/gm)?.at(-1) ?? "";
  const countOf = (word: string) => Number(new RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0);
  counts.passed += countOf("passed");
  counts.ignored += countOf("ignored");
  // A file that cannot even be loaded has no summary.
  counts.failed += Math.max(countOf("failed"), Number(!success));
  const [list, errors = ""] = out.replace(summary, "").split(/^ ERRORS $/m);
  if (!success) failing.set(file, `${errors}${err}`.trim());
  console.log(`${list.trim()}\n${file}: ${summary}\n`);
}

const start = performance.now();
// One more than the cores, since tests also wait for disks, terminals and locks.
await Promise.all(Array.from({ length: availableParallelism() + 1 }, async () => {
  for (let file; (file = files.shift());) await runFile(file);
}));
// Last, so that the end of a long log has the causes.
for (const [file, errors] of failing) console.log(`failed: ${file}\n${errors}\n`);
const shown = Object.entries(counts).map(([word, count]) => `${count} ${word}`);
const seconds = Math.round((performance.now() - start) / 1000);
console.log(`${failing.size > 0 ? "FAILED" : "ok"} | ${shown.join(" | ")} (${seconds}s)`);
Deno.exit(failing.size > 0 || counts.passed === 0 ? 1 : 0);
