/** The schema of a boot format's output, from the fields that its builder declares. */
import { namesOf } from "../../base/suggest.ts";
import type { Builder, BuildOrder, OutputField } from "../../boot-image/format.ts";
import { BOOT_FORMATS } from "../../boot-image/table.ts";
import { ARCHITECTURES, COMPRESSIONS, SYSTEMS } from "../../fit/names.ts";
import {
  address,
  choice,
  fields,
  flag,
  list,
  maybe,
  must,
  type Schema,
  size,
  text,
} from "../../yaml/schema.ts";
import { type Input, input, INPUT_FIELDS, LEVEL, STAND_INS, VERIFY_FIELD } from "./common.ts";

/** Its members are those of the format's `fields`, and these. */
export interface BootImageSpec extends Input {
  readonly files?: Input[];
  readonly level?: number;
  readonly inputs?: Readonly<Record<string, Input>>;
  readonly [field: string]: unknown;
}

function valueOf({ sets, choices }: OutputField, types: readonly string[]): Schema<unknown> {
  if (choices) return choice(choices);
  const values: Record<keyof BuildOrder, Schema<unknown>> = {
    type: choice(types),
    data: input,
    arch: choice(namesOf(ARCHITECTURES)),
    os: choice(namesOf(SYSTEMS)),
    compression: choice(namesOf(COMPRESSIONS)),
    load: address,
    entry: address,
    name: text,
    secondName: text,
    align: size,
    xip: flag,
    copy: flag,
    magic: address,
    key: text,
    keyFolder: text,
    root: size,
    soc: text,
    hash: text,
    revoke: size,
  };
  return values[sets];
}

/** Whether the output names its data with `file`, `output` or `files`. */
export function takesPlainData({ fields, takes }: Builder, types: readonly string[]): boolean {
  return !Object.values(fields).some(({ sets }) => sets === "data") &&
    types.some((type) => takes?.(type) !== "none");
}

export function bootImageSchema(name: string, builder: Builder): Schema<unknown> {
  const types = BOOT_FORMATS[name].types ?? [name];
  const own = Object.entries(builder.fields).map(([key, field]) => {
    return [key, (field.required ? must : maybe)(valueOf(field, types), field.help)];
  });
  const plain = takesPlainData(builder, types);
  const several = plain && types.some((type) => builder.takes?.(type) === "several");
  const members = fields({
    ...plain ? INPUT_FIELDS : {},
    ...several ? { files: maybe(list(input), "The files, for a type that takes several.") } : {},
    ...Object.fromEntries(own),
    ...builder.fields.compression ? { level: LEVEL } : {},
    ...builder.readsFiles ? { inputs: STAND_INS } : {},
  });
  return fields({ [name]: must(members, builder.help), ...VERIFY_FIELD });
}
