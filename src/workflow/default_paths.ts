/** Where a release is described, cached and written, unless the user says otherwise. */
import { dirname, join } from "node:path";

export const DEFAULT_RELEASE_FILE = "release.yaml";

export function defaultCacheOf(file: string): string {
  return join(dirname(file), ".fitseal-cache");
}

export function defaultOutputOf(file: string): string {
  return join(dirname(file), "dist");
}
