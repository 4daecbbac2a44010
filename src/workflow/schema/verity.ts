import type * as v from "../../deps/valibot.ts";
import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { fromHex } from "../../bytes/encoding.ts";
import { MAX_SALT, VERITY_HASHES } from "../../verity/geometry.ts";
import { choice, fields, flag, maybe, must, scalar, size } from "../../yaml/schema.ts";
import { INPUT_FIELDS } from "./common.ts";

const salt = scalar((text) => {
  const bytes = fromHex(text.replace(/^0x|^-$|\s/gi, "")) ??
    fail('expected pairs of hexadecimal digits, or "-" for no salt');
  return bytes.length <= MAX_SALT ? bytes : fail(`it is over the limit of ${MAX_SALT} bytes`);
});

export const VERITY_OUTPUT = fields({
  verity: must(
    fields({
      ...INPUT_FIELDS,
      algo: maybe(choice(namesOf(VERITY_HASHES)), "The hash; by default sha256."),
      "data-block-size": maybe(size, "The size of a block of data; by default 4096."),
      "hash-block-size": maybe(size, "The size of a block of the tree; by default 4096."),
      salt: maybe(salt, "The salt, in hexadecimal. By default it is derived from the data."),
      "tree-only": maybe(flag, "Leave the data out, for a tree on a partition of its own."),
    }),
    "A file system with its dm-verity hash tree. $(OUTPUT:root-hash) then stands for its root hash.",
  ),
});

export type VerityOutput = v.InferOutput<typeof VERITY_OUTPUT>;
