/** Inputs as the builders of several kinds of output need them. */
import { dirname } from "node:path";
import { fail, optionalAsync } from "../../base/errors.ts";
import { checkLevel } from "../../bytes/compress/levels.ts";
import { compress, COMPRESSORS, decompress, detectCompression } from "../../bytes/compress/mod.ts";
import type { Order } from "../../bytes/compress/orders.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { type Files, overlayFiles, under } from "../../bytes/files.ts";
import { Memo } from "../../bytes/memo.ts";
import type { Source } from "../../bytes/source.ts";
import type { Field } from "../../yaml/document.ts";
import type { Input } from "../schema/common.ts";
import type { OutputContext, Step, StepIo } from "../steps/context.ts";

/** The files of a description at `path`, with the release file's `inputs` standing in. */
export async function filesWithStandIns(
  path: string,
  inputs: Readonly<Record<string, Input>> | undefined,
  field: Field,
  io: StepIo,
): Promise<Files> {
  const standIns = new Map<string, Source>();
  for (const [name, input, where] of field.entriesOf(inputs ?? {})) {
    standIns.set(under(dirname(path), name), await io.input(input, where));
  }
  return overlayFiles(io.files, standIns);
}

const tried = new Memo<Promise<boolean>>();

/** LZMA has no real magic number, so raw data could start like it. */
async function formatOf(data: Source): Promise<string | undefined> {
  const format = isSettled(data.slice(0, Math.min(data.size, 16))) && detectCompression(data);
  if (format !== "lzma") return format || undefined;
  const expands = async (): Promise<boolean> =>
    !!await optionalAsync(() => decompress(format, data));
  return await tried.once(data, format, expands) ? format : undefined;
}

export function compressStep({ format, data, level }: Order): Omit<Step, "run"> {
  const parameters = level === undefined ? { format } : { format, level };
  return { kind: "compress", parameters, inputs: { data } };
}

/** The step that makes an `image:` output. It compresses the entries itself. */
export function packStep(name: string, output: Field, timestamp: number): Omit<Step, "run"> {
  return { kind: "pack", parameters: { image: output.get("image"), timestamp, name } };
}

interface CompressionWish {
  readonly compression?: string;
  readonly level?: number;
}

/**
 * `data` in the form that `compression` names: as it is where it already has that form. `field` is
 * the mapping that holds the wish.
 */
export async function inCompression(
  data: Source,
  { compression, level }: CompressionWish,
  field: Field,
  context: OutputContext,
  part?: string,
): Promise<Source> {
  const { at } = field.get("compression");
  if (level !== undefined) checkLevel(level, compression, "compression", field.get("level").at);
  if (compression === undefined || compression === "none") return data;
  const found = await formatOf(data);
  if (found === compression) {
    if (level === undefined) return data;
    fail(`"level" is given, but the data is already compressed with ${found}`, {
      at: field.get("level").at,
      hint: "Remove it to store the data as it is, or give the data uncompressed.",
    });
  }
  if (found) {
    const hint = 'To store it as it is, as a ramdisk should be, remove "compression".';
    fail(`the data is already compressed with ${found}, not ${compression}`, { at, hint });
  }
  const format = COMPRESSORS.find((name) => name === compression) ??
    fail(`the data is not in ${compression} form, and fitseal cannot compress to that`, {
      at,
      hint: `Compress it beforehand, or use one of: ${COMPRESSORS.join(", ")}.`,
    });
  const order = { format, data, level };
  const run = (): Promise<Source> => context.lookAhead().then(() => compress(format, data, level));
  return await context.step({ ...compressStep(order), part, run });
}
