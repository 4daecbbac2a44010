// Boot formats, built in memory as `mkimage` would build them.
import assert from "node:assert/strict";
import { builderFor, parseImageArguments } from "../../src/boot-image/mkimage_options.ts";
import { fail } from "../../src/base/errors.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";

type Contents = Record<string, string | Uint8Array>;

/** `line` holds mkimage's options but for -d. `files` are those that a configuration can name. */
export async function laidOut(
  line: string,
  data: Uint8Array[],
  files: Contents = {},
  warn: (message: string) => void = assert.fail,
  timestamp = 0,
) {
  const open = (path: string, at?: string) => {
    const content = files[path] ?? fail(`there is no file ${path}`, { at });
    return Source.of(typeof content === "string" ? utf8(content) : content);
  };
  const { builder, order } = await builderFor(parseImageArguments(line.split(" ")));
  const context = {
    timestamp,
    warn,
    files: { open, exists: (path: string) => path in files, glob: () => [] },
  };
  return await builder.build({ ...order, data: data.map(Source.of) }, context);
}

/** The bytes of `laidOut`. */
export async function built(...args: Parameters<typeof laidOut>) {
  return (await laidOut(...args)).read();
}
