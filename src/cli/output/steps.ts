/** Shows a release's steps as they end, and the progress of long ones. */
import { basename } from "node:path";
import { humanSize } from "../../base/numbers.ts";
import { watchReads } from "../../bytes/file.ts";
import type { StepReport } from "../../workflow/steps/graph.ts";
import { note, progress, styled } from "./terminal.ts";

const STATUS_STYLES = { built: "cyan", cached: "dim", ok: "green" } as const;

/** Milliseconds of silence before progress shows, and between its lines. */
const PATIENCE = { first: 1000, terminal: 200, log: 5000 } as const;

let nextProgress = 0;

export function showProgress(): void {
  const interval = Deno.stderr.isTerminal() ? PATIENCE.terminal : PATIENCE.log;
  nextProgress = performance.now() + PATIENCE.first;
  watchReads((path, end, size) => {
    if (performance.now() < nextProgress) return;
    nextProgress = performance.now() + interval;
    progress(`working  ${basename(path)}: ${Math.floor(100 * end / size)}% of ${humanSize(size)}`);
  });
}

export function showStep({ step, target, status, reasons }: StepReport, explain: boolean): void {
  const found = status === "ok" ? ` ${reasons.join(" ")}` : "";
  note(styled(STATUS_STYLES[status], status.padEnd(9)), step.padEnd(11), target, found);
  if (explain && status === "built") {
    for (const reason of reasons) note(`           because ${reason}`);
  }
  nextProgress = performance.now() + PATIENCE.first;
}
