/** The output of any boot format that has a builder. */
import { fail } from "../../base/errors.ts";
import type { Builder, BuildOrder } from "../../boot-image/format.ts";
import { BOOT_FORMATS } from "../../boot-image/table.ts";
import type { Source } from "../../bytes/source.ts";
import type { Field } from "../../yaml/document.ts";
import { type BootImageSpec, takesPlainData } from "../schema/boot_image.ts";
import type { Input } from "../schema/common.ts";
import type { OutputContext } from "../steps/context.ts";
import { filesWithStandIns, inCompression } from "./payload.ts";

/** The data, in the order that the builder takes it. */
function inputsOf(
  spec: BootImageSpec,
  field: Field,
  builder: Builder,
  types: readonly string[],
): [Input, Field][] {
  if (!takesPlainData(builder, types)) {
    return Object.keys(builder.fields).filter((key) =>
      builder.fields[key].sets === "data" && spec[key]
    )
      .map((key) => [spec[key] as Input, field.get(key)]);
  }
  if (!spec.files) return [[spec, field]];
  const { at, keyAt } = field.get("files");
  if (spec.file ?? spec.output) {
    fail('"files" takes the place of "file" and "output"', { at: keyAt });
  }
  if (spec.facts) fail('with "files", "facts" goes beside each file', { at: keyAt });
  if (spec.files.length === 0) fail("the list of files is empty", { at });
  return field.get("files").itemsOf(spec.files);
}

export function makeBootImage(
  name: string,
  builder: Builder,
  spec: BootImageSpec,
  context: OutputContext,
): Promise<Source> {
  const { timestamp, unsigned } = context;
  const [field, types] = [context.field.get(name), BOOT_FORMATS[name].types ?? [name]];
  const settings = Object.entries(builder.fields).filter(([key]) => spec[key] !== undefined);
  const order: Omit<BuildOrder, "data"> = {
    type: types[0],
    ...Object.fromEntries(settings.map(([key, { sets }]) => [sets, spec[key]])),
  };
  const inputs = inputsOf(spec, field, builder, types);
  return context.step({
    kind: "build",
    parameters: { [name]: field, timestamp, unsigned },
    async run(io): Promise<Source> {
      const data: Source[] = [];
      for (const [input, where] of inputs) data.push(await io.input(input, where));
      // Of several files, a loader expands only the first.
      const wish = { compression: order.compression, level: spec.level };
      if (data[0]) data[0] = await inCompression(data[0], wish, field, context);
      const files = await filesWithStandIns(".", spec.inputs, field.get("inputs"), io);
      return await builder.build({ ...order, data }, {
        timestamp,
        warn: io.warn,
        files,
        keys: unsigned ? undefined : io.keys,
        at: field.keyAt,
      });
    },
  });
}
