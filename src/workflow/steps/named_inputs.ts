/** The files that an output's own fields name, which are known before it is made. */
import { spare } from "../../bytes/guard.ts";
import { under } from "../../bytes/files.ts";
import type { Output, ReleaseFile } from "../release_file.ts";
import type { Input } from "../schema/common.ts";

/** `spec` is an output's, or a part of it. */
export function* namedInputs(spec: unknown): Generator<Input & { readonly file: string }> {
  if (typeof spec !== "object" || spec === null || ArrayBuffer.isView(spec)) return;
  for (const [key, value] of Object.entries(spec)) {
    if (key === "properties") continue;
    if (typeof value !== "string") yield* namedInputs(value);
    else if (["file", "its", "binman"].includes(key)) yield { ...spec, file: value };
  }
}

function filesOf(outputs: readonly Output[]): Set<string> {
  return new Set(outputs.flatMap(({ spec }) => [...namedInputs(spec)].map(({ file }) => file)));
}

/** A run of some outputs does not read the inputs of the others, and must not overwrite them either. */
export function spareInputs(release: ReleaseFile, made: readonly Output[]): void {
  const read = filesOf(made);
  for (const file of filesOf([...release.outputs.values()]).difference(read)) {
    spare(under(release.folder, file));
  }
}
