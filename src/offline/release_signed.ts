/** A release whose signatures come from responses. */
import { defaultOutputOf } from "../workflow/default_paths.ts";
import { describeValues } from "../workflow/product_line/variables.ts";
import { finishRelease, readReleaseFile } from "../workflow/release.ts";
import { type ReleasedFile, releasedFiles, type RunOptions } from "../workflow/run.ts";
import { writeBundle } from "./approvals/approval.ts";
import { completeTrip, planTrip, readSignatures } from "./round_trip.ts";

/** Variables that `options` do not set have the first response's values, and `show` is told so. */
export async function releaseSigned(
  file: string,
  { output = defaultOutputOf(file), cache: _, ...options }: RunOptions,
  paths: readonly string[],
  show: (line: string) => void,
): Promise<ReleasedFile[]> {
  const responses = readSignatures(paths);
  const [{ materials: { values }, from }] = responses;
  const given = { set: options.set, recorded: values && { values, from } };
  const release = await readReleaseFile(file, undefined, given);
  const { recorded = [] } = release.variables ?? {};
  if (recorded.length > 0) show(`${from} sets ${describeValues(values!, recorded)}`);
  const trip = await planTrip(release, { ...options, shipped: output });
  const approvals = await completeTrip(trip, responses, options.warn);
  const plan = approvals.length > 0
    ? { ...trip.plan, approvals: writeBundle(approvals) }
    : trip.plan;
  return releasedFiles(await finishRelease(plan, output, options.warn), output);
}
