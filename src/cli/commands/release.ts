import { fail } from "../../base/errors.ts";
import { DEFAULT_RELEASE_FILE } from "../../workflow/default_paths.ts";
import { type RunOptions, runRelease } from "../../workflow/run.ts";
import type { StepReport } from "../../workflow/steps/graph.ts";
import { JSON_OPTION } from "../options/common.ts";
import { directoryOptions, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { planOptions, RELEASE_OPTIONS } from "../options/release.ts";
import { showProgress, showStep } from "../output/steps.ts";
import { note, print, printJson } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadDryRun = (): Promise<typeof import("../output/dry_run.ts")> =>
  import("../output/dry_run.ts" as string);
const loadReleaseSigned = (): Promise<typeof import("../../offline/release_signed.ts")> =>
  import("../../offline/release_signed.ts" as string);

export const command = defineCommand({
  operands: ["[NAME]..."],
  details:
    "Steps whose inputs have not changed come from the cache. Nothing is written until every " +
    "signature has been verified. To make only some outputs, give each as a NAME: an output, a " +
    "folder of outputs or a pattern.",
  options: {
    ...RELEASE_OPTIONS,
    output: {
      short: "o",
      value: "DIR",
      help: "Where to write; by default dist beside the release file.",
    },
    cache: { value: "DIR", help: "The cache; by default .fitseal-cache beside the release file." },
    "no-cache": { help: "Neither read nor write a cache." },
    explain: { help: "Say why a step was built again instead of taken from the cache." },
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
    "fitseal release --set counter=7 --set signer=prod board-a/",
    "fitseal release -f boards/evb.yaml -o out --explain",
    "fitseal release --signatures first.response --signatures second.response",
  ],
  async run(options, names): Promise<void> {
    const { file = DEFAULT_RELEASE_FILE, output, signatures } = options;
    if (options.cache !== undefined && options["no-cache"]) {
      fail("--cache and --no-cache exclude each other");
    }
    showProgress();
    if (options["dry-run"]) {
      return await (await loadDryRun()).showGraph(
        file,
        planOptions(options, names),
        options.json,
      );
    }
    const steps: StepReport[] = [];
    const settings: RunOptions = {
      ...planOptions(options, names),
      output,
      cache: options["no-cache"] ? false : options.cache,
      access: directoryOptions(options),
      onStep(report): void {
        steps.push(report);
        showStep(report, options.explain);
      },
    };
    const outputs = await (signatures.length > 0
      ? (await loadReleaseSigned()).releaseSigned(
        file,
        settings,
        signatures,
        note,
      )
      : runRelease(file, settings));
    if (options.json) {
      return printJson({ steps, outputs });
    }
    for (const { sha256, path } of outputs) {
      print(`${sha256}  ${path}`);
    }
  },
});
