import { join } from "node:path";
import { settle } from "../bytes/deferred.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { checkRelease } from "./final_check.ts";
import type { Plan } from "./plan.ts";
import { publish } from "./publish.ts";
import type { ReleaseFile } from "./release_file.ts";

export const DEFAULT_RELEASE_FILE = "release.yaml";
export const CACHE_FOLDER = ".fitseal-cache";

/** A file that a release wrote. */
export interface ReleasedFile {
  /** Its name in the release file. */
  readonly name: string;
  /** Where it is now. */
  readonly path: string;
  /** In bytes. */
  readonly size: number;
  /** In hexadecimal. */
  readonly sha256: string;
}

export function defaultCacheOf({ folder }: Pick<ReleaseFile, "folder">): string {
  return join(folder, CACHE_FOLDER);
}

/** Makes the signatures that are still open, verifies everything, and only then writes. */
export async function finishRelease(
  plan: Plan,
  folder: string = join(plan.graph.release.folder, "dist"),
): Promise<ReleasedFile[]> {
  for (const { source } of plan.outputs) await settle(source);
  await checkRelease(plan);
  await publish(plan, folder, plan.graph.options.warn);
  return plan.outputs.map(({ name, source }) => {
    return { name, path: join(folder, name), size: source.size, sha256: sha256Hex(source) };
  });
}
