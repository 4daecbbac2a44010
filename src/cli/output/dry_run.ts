/** `release --dry-run`: the graph of steps. */
import { fail } from "../../base/errors.ts";
import { humanSize } from "../../base/numbers.ts";
import { openGraph, type PlanOptions } from "../../workflow/plan.ts";
import type { GivenValues } from "../../workflow/product_line/variables.ts";
import { readReleaseFile } from "../../workflow/release_file.ts";
import { labelOf } from "../../workflow/steps/dependencies.ts";
import { print, printJson, styled } from "./terminal.ts";

export async function showGraph(
  file: string,
  options: Omit<PlanOptions, "signing"> & GivenValues,
  json: boolean,
): Promise<void> {
  const steps: { step: string; target: string; needs: string[] }[] = [];
  const refuse = (): never =>
    fail("a dry run signs nothing, and here a signed part is compressed or encrypted");
  const graph = await openGraph(await readReleaseFile(file, undefined, options), {
    ...options,
    signing: "deferred",
    keyring: { signer: { sign: refuse }, viaRequest: true },
    onStep({ step, target }, dependencies): void {
      const shown = dependencies.filter(({ kind }) => kind !== "exists" && kind !== "lookup");
      const needs = shown.map(labelOf).map((label) => label.replace(/^trusted /, "public "));
      steps.push({ step, target, needs });
    },
  });
  const outputs = (await graph.makeAll(options.only)).map(({ name, kind, source }) => ({
    name,
    kind,
    size: source.size,
    steps: steps.filter(({ target }) => target === name || target.startsWith(`${name}:`)),
  }));
  if (json) return printJson({ outputs });
  for (const { name, kind, size, steps } of outputs) {
    print(styled("bold", name), ` (${kind}, ${humanSize(size)})`);
    for (const { step, target, needs } of steps) {
      print("  ", styled("cyan", step), target.slice(name.length).replace(":", " "));
      for (const need of needs) print(`    <- ${need}`);
    }
  }
}
