/** Times whole commands side by side, so that a ratio holds whatever else the machine does. */
import { join } from "node:path";

export const ROOT: string = join(import.meta.dirname!, "..");

/** A command, and a shell line that puts its folder back before each run. */
export interface Contender {
  readonly command: readonly string[];
  readonly before?: string;
}

export interface Measure {
  /** The median. */
  readonly seconds: number;
  /** The most, over all runs. */
  readonly peakMb: number;
}

/** Gives what it prints. */
export function shell(line: string, cwd: string): string {
  const { success, stdout, stderr } = new Deno.Command("sh", { args: ["-c", line], cwd })
    .outputSync();
  if (!success) throw new Error(`${line}\n${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

export function lineOf({ command }: Contender): string {
  return command.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");
}

function runOnce({ command, before }: Contender, cwd: string): Measure {
  // Nobody pays for writes that an earlier command left unsynced.
  shell(`${before ?? ":"}; sync`, cwd);
  const args = ["-f", "%M", "-o", "peak.txt", ...command];
  const start = performance.now();
  const { success, stderr } = new Deno.Command("/usr/bin/time", { args, cwd, stdout: "null" })
    .outputSync();
  const seconds = (performance.now() - start) / 1000;
  if (!success) throw new Error(`${command.join(" ")}\n${new TextDecoder().decode(stderr)}`);
  return { seconds, peakMb: Number(Deno.readTextFileSync(join(cwd, "peak.txt"))) * 1024 / 1e6 };
}

/** `rounds` runs of each in turn. Jobs that are quick enough for many get one more, to warm up. */
export function compare(contenders: readonly Contender[], cwd: string, rounds: number): Measure[] {
  const length = rounds > 3 ? rounds + 1 : rounds;
  const runs = Array.from({ length }, () => contenders.map((one) => runOnce(one, cwd)))
    .slice(-rounds);
  return contenders.map((_, i) => ({
    seconds: runs.map((round) => round[i].seconds).sort((a, b) => a - b)[rounds >> 1],
    peakMb: Math.max(...runs.map((round) => round[i].peakMb)),
  }));
}
