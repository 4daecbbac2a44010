/** Faults that only some releases let pass. */
import { fail, type Warn } from "../../base/errors.ts";
import type { ReleaseFile } from "../release_file.ts";

/** A warning, which a production release takes as an error. So does a `strict` one. */
export function warnOrRefuse(
  graph: { readonly release: ReleaseFile; readonly options: { readonly warn: Warn } },
  reason: string,
  at: string,
  hint = "",
  strict = false,
): void {
  const mark = graph.release.production ? "production" : strict && "strict";
  if (!mark) return graph.options.warn(`${at}: ${reason} ${hint}`.trim());
  fail(reason, { at, hint: `This release is marked ${mark}. ${hint}`.trim() });
}
