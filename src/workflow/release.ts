/** A release's two halves: working it out, and finishing it. */
import type { Warn } from "../base/errors.ts";
import { settle } from "../bytes/deferred.ts";
import { sha256Hex } from "../crypto/digest.ts";
import type { LastRun } from "./cache/last_run.ts";
import { checkRelease } from "./final_check.ts";
import type { Plan } from "./plan.ts";
import { publish } from "./publish.ts";
import { RECORD_NAMES } from "./records/names.ts";

export { keysFolderOf, planRelease } from "./plan.ts";
export { readReleaseFile } from "./release_file.ts";

/** Makes the signatures that are still open, verifies everything, and only then writes. */
export async function finishRelease(
  plan: Plan,
  folder: string,
  warn: Warn,
): Promise<LastRun["written"]> {
  for (const { source } of plan.outputs) await settle(source);
  await checkRelease(plan);
  const records = await publish(plan, folder, warn);
  const files = [
    ...plan.outputs,
    ...records ? RECORD_NAMES.map((name) => ({ name, source: records.get(name) })) : [],
  ];
  return files.map(({ name, source }) => ({
    name,
    size: source?.size,
    sha256: source && sha256Hex(source),
  }));
}
