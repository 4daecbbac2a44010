/** Fields that several kinds of output share. */
import * as v from "../../deps/valibot.ts";
import { fail } from "../../base/errors.ts";
import { LEVELS } from "../../bytes/compress/levels.ts";
import { PADDINGS } from "../../crypto/scheme.ts";
import {
  choice,
  either,
  fields,
  flag,
  list,
  maybe,
  must,
  named,
  scalar,
  type Schema,
  shortOrLong,
  size,
  text,
} from "../../yaml/schema.ts";

/** Where bytes come from. Exactly one of `file` and `output` is set. */
export interface Input {
  readonly file?: string;
  readonly output?: string;
  readonly facts?: boolean;
}

export const INPUT_FIELDS = {
  file: maybe(text, "A file, relative to the release file."),
  output: maybe(text, "Another output of this release."),
  facts: maybe(flag, "Replace references such as $(rootfs.img:root-hash) in the file's text."),
};

/** A path, or a mapping with `file` or `output`. */
export const input: Schema<Input> = shortOrLong(
  v.pipe(text, v.transform((file) => ({ file }))),
  fields(INPUT_FIELDS),
);

export const LEVEL = maybe(
  scalar((text) =>
    /^(\d{1,9}|0x[\da-f]{1,8})$/i.test(text)
      ? Number(text)
      : fail(`"${text}" is not a level, such as 6`)
  ),
  `How hard to compress: ${
    Object.entries(LEVELS).map(([format, range]) => `${format} ${range.join(" to ")}`).join(", ")
  }. Higher is smaller and slower.`,
);

/** How a device tree is made from its input. */
export interface TreeSpec {
  readonly symbols?: boolean;
  readonly overlays?: readonly Input[];
}

export const TREE_FIELDS = {
  symbols: maybe(flag, "Compile source as dtc -@ does; by default only where there are overlays."),
  overlays: maybe(list(input), "Overlays to apply now, in order: .dtbo files, or their source."),
};

export const STAND_INS = maybe(
  named(input),
  "For a file that the source names, another file or an output to use instead.",
);

export const WISH_FIELDS = {
  key: must(text, "The key's name in the key directory."),
  algo: maybe(text, 'Such as "sha384,rsa4096". By default SHA-256 with the kind of the key.'),
  padding: maybe(choice(PADDINGS), "The RSA padding; by default pkcs-1.5."),
};

/** A mapping with a `key` field, or just the key's name. */
export function keyed<T extends { key: string }>(long: Schema<T>): Schema<T> {
  return shortOrLong(v.pipe(text, v.transform((key) => ({ key }) as T)), long);
}

export const SIGN = maybe(
  list(keyed(fields({
    ...WISH_FIELDS,
    images: maybe(flag, "Sign each image instead of each configuration."),
  }))),
  "Keys that sign every configuration.",
);

const layout = fields({
  align: maybe(size, "The alignment of the tree's end and of each payload."),
  position: maybe(size, "Where the first payload starts, from the start of the FIT."),
});

export const EXTERNAL = maybe(
  shortOrLong(v.pipe(flag, v.transform((on) => on ? {} : undefined)), layout),
  "Store payloads after the tree instead of inside it.",
);

/** Device-tree properties; see properties.ts for how values are read. */
export const PROPERTIES = maybe(named(v.unknown()), "Further device-tree properties.");

const outputName = v.pipe(text, v.transform((output): Input => ({ output })));
const inputFields = fields(INPUT_FIELDS);

/** Spread into the schema of every kind of output that can hold a signature. */
export const VERIFY_FIELD = {
  verify: maybe(
    list(
      either([outputName, inputFields], (it) => typeof it === "string" ? outputName : inputFields),
    ),
    "The control trees that must accept this output. By default, those that hold its keys.",
  ),
  "external-dtb": maybe(
    flag,
    "The board gets its tree from an earlier stage; ignore a packed one.",
  ),
};
