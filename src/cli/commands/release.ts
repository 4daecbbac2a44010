import { fail } from "../../base/errors.ts";
import type { StepReport } from "../../workflow/graph.ts";
import { type Plan, type PlanOptions, planRelease } from "../../workflow/plan.ts";
import { defaultCacheOf, finishRelease } from "../../workflow/release.ts";
import type { ReleaseFile } from "../../workflow/release_file.ts";
import { defineCommand } from "../command.ts";
import { directoryOptions, UNLOCK_OPTIONS } from "../key_access.ts";
import { JSON_OPTION } from "../options.ts";
import { planOptions, RELEASE_OPTIONS, releaseFrom } from "../release_options.ts";
import { showProgress, showStep } from "../steps.ts";
import { print, printJson } from "../terminal.ts";

async function withSignatures(
  release: ReleaseFile,
  options: Omit<PlanOptions, "signing">,
  paths: readonly string[],
): Promise<Plan> {
  const { completeTrip, planTrip, readSignatures } = await import("../../offline/trip.ts");
  const responses = readSignatures(paths);
  const trip = await planTrip(release, options);
  await completeTrip(trip, responses);
  return trip.plan;
}

export const command = defineCommand({
  operands: [],
  details: "Steps whose inputs have not changed come from the cache. Nothing is written until " +
    "every signature has been verified.",
  options: {
    ...RELEASE_OPTIONS,
    output: {
      short: "o",
      value: "DIR",
      help: "Where to write; by default dist beside the release file.",
    },
    cache: { value: "DIR", help: "The cache; by default .fitseal-cache beside the release file." },
    "no-cache": { help: "Neither read nor write a cache." },
    explain: { help: "Say why each step that is built could not come from the cache." },
    "dry-run": { help: "Show the steps and what each depends on. Nothing is signed or written." },
    signatures: {
      value: "FILE",
      multiple: true,
      help:
        "Take signatures from a response of sign-request, or from a folder of request --export.",
    },
    ...UNLOCK_OPTIONS,
    ...JSON_OPTION,
  },
  examples: [
    "fitseal release",
    "fitseal release -f boards/evb.yaml -o out --explain",
    "fitseal release --signatures alice.response --signatures bob.response",
  ],
  async run(options): Promise<void> {
    if (options.cache !== undefined && options["no-cache"]) {
      fail("--cache and --no-cache exclude each other");
    }
    const release = releaseFrom(options);
    showProgress();
    if (options["dry-run"]) {
      return await (await import("../dry_run.ts")).showGraph(
        release,
        planOptions(options),
        options.json,
      );
    }
    const steps: StepReport[] = [];
    const common = {
      ...planOptions(options),
      onStep(report: StepReport): void {
        steps.push(report);
        showStep(report, options.explain);
      },
    };
    const plan = options.signatures.length > 0
      ? await withSignatures(release, common, options.signatures)
      : await planRelease(release, {
        ...common,
        signing: "now",
        cache: options["no-cache"] ? undefined : options.cache ?? defaultCacheOf(release),
        access: directoryOptions(options),
      });
    const outputs = await finishRelease(plan, options.output);
    if (options.json) printJson({ steps, outputs });
    else for (const { sha256, path } of outputs) print(`${sha256}  ${path}`);
  },
});
