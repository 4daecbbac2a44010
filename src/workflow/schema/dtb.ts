import type * as v from "../../deps/valibot.ts";
import { formatsWhere } from "../../boot-image/table.ts";
import { choice, fields, flag, list, maybe, must, text } from "../../yaml/schema.ts";
import { input, keyed, TREE_FIELDS, WISH_FIELDS } from "./common.ts";
import { CIPHER } from "./fit.ts";

const TRUSTED = keyed(fields({
  key: WISH_FIELDS.key,
  algo: WISH_FIELDS.algo,
  required: maybe(choice(["conf", "image"]), "What this key must have signed for U-Boot to boot."),
}));

const HEADER_KEY = keyed(fields({
  ...WISH_FIELDS,
  mandatory: maybe(flag, "Refuse an image without a header; by default true."),
}));

export type HeaderKeySpec = v.InferOutput<typeof HEADER_KEY>;

/** Each format whose key a control tree holds has a field of its name. */
const HEADER_KEY_FIELDS: Record<never, unknown> = Object.fromEntries(
  formatsWhere(({ keyNode }) => keyNode)
    .map((name) => [name, maybe(HEADER_KEY, `The key that signs ${name} headers.`)]),
);

const KEY_LIST_FIELDS: Record<never, unknown> = Object.fromEntries(
  formatsWhere(({ keyList }) => keyList).map((name) => {
    return [name, maybe(list(text), `Exactly the keys whose certificates check a ${name}.`)];
  }),
);

export const DTB_OUTPUT = fields({
  dtb: must(input, "A device tree: a blob, its source, or a program with the blob appended."),
  ...TREE_FIELDS,
  trust: maybe(list(TRUSTED), "Exactly the keys that the tree trusts. Others are removed."),
  "required-mode": maybe(choice(["all", "any"]), "Whether all required keys must sign, or one."),
  ...HEADER_KEY_FIELDS,
  ...KEY_LIST_FIELDS,
  config: maybe(input, "The .config of the board's U-Boot, to judge by what that build can boot."),
  decrypt: maybe(list(CIPHER), "AES keys to put in the tree, which then is a secret."),
});

export type DtbOutput = v.InferOutput<typeof DTB_OUTPUT>;
