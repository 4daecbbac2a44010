/**
 * Steps run one after another, so messages, signatures and the first error come in one order. What
 * takes long is compression, which is pure. So the first such step starts those that will follow.
 */
import { optional } from "../../base/errors.ts";
import { checkLevel } from "../../bytes/compress/levels.ts";
import { COMPRESSORS, detectCompression, expectOrders } from "../../bytes/compress/mod.ts";
import type { FileOrder } from "../../bytes/compress/orders.ts";
import { type Files, infoOf, under } from "../../bytes/files.ts";
import type { Field } from "../../yaml/document.ts";
import type { StepCache } from "../cache/step_cache.ts";
import { compressStep, packStep } from "../outputs/payload.ts";
import type { Output } from "../release_file.ts";
import type { FitOutput, ImageSpec } from "../schema/fit.ts";
import type { EntrySpec, ImageOutput } from "../schema/image.ts";

interface Surroundings {
  readonly folder: string;
  readonly files: Files;
  readonly timestamp: number;
  readonly cache?: StepCache;
}

type Payload = [Partial<ImageSpec>, Field];

/** An entry with an ELF file is changed before it is compressed. */
function entriesIn({ entries = {} }: Pick<EntrySpec, "entries">, field: Field): Payload[] {
  return field.get("entries").entriesOf(entries).flatMap(([, entry, where]): Payload[] => {
    if (!entry || entry.elf) return [];
    const { file, facts, compress: compression, level } = entry;
    return [[{ file, facts, compression, level }, where], ...entriesIn(entry, where)];
  });
}

/** The mappings of an output that may ask for compression. */
function payloadsOf({ name, kind, spec, field }: Output, around: Surroundings): Payload[] {
  if (kind === "image") {
    const isDone = around.cache?.mayHold(packStep(name, field, around.timestamp));
    return isDone ? [] : entriesIn((spec as ImageOutput).image, field.get("image"));
  }
  if (kind !== "fit") return [[Reflect.get(spec, kind), field.get(kind)]];
  return field.get("fit").get("images").entriesOf((spec as FitOutput).fit.images)
    .map(([, image, where]) => [image, where]);
}

/** Only for a file that is compressed just as it is. */
function orderOf(
  { file, type, facts, compression, level, "split-elf": isSplit }: Partial<ImageSpec>,
  field: Field,
  { folder, files, cache }: Surroundings,
): FileOrder | undefined {
  const format = COMPRESSORS.find((name) => name === compression);
  if (!format || !file || facts || isSplit || type === "flat_dt") return undefined;
  // A pipe may not be written until those before it have been read.
  const path = under(folder, file);
  if (!infoOf(path)?.isFile) return undefined;
  if (level !== undefined) checkLevel(level, format, "compression", undefined);
  const order = { format, data: files.open(file, field.get("file").at), level, path };
  const isNeeded = !detectCompression(order.data) && !cache?.mayHold(compressStep(order));
  return isNeeded ? order : undefined;
}

/** Any fault is left for its own step to report. */
export function lookAhead(outputs: readonly Output[], around: Surroundings): Promise<Disposable> {
  return expectOrders(
    outputs.flatMap((output) => payloadsOf(output, around))
      .flatMap(([spec, field]) => optional(() => orderOf(spec, field, around)) ?? []),
  );
}
