import type * as v from "../../deps/valibot.ts";
import { formatsWhere } from "../../boot-image/table.ts";
import { choice, fields, flag, list, maybe, must, text } from "../../yaml/schema.ts";
import { input, keyed, TREE_FIELDS, WISH_FIELDS } from "./common.ts";
import { CIPHER } from "./fit.ts";

const TRUSTED = keyed(fields({
  key: WISH_FIELDS.key,
  algo: WISH_FIELDS.algo,
  required: maybe(
    choice(["conf", "image"]),
    "Boot only configurations, or images, that this key signed.",
  ),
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
  dtb: must(input, "A device tree: a .dtb, a .dts, or a u-boot.bin with its tree appended."),
  ...TREE_FIELDS,
  trust: maybe(list(TRUSTED), "The keys that this control tree trusts. All others are removed."),
  "required-mode": maybe(choice(["all", "any"]), "Whether all required keys must sign, or one."),
  ...HEADER_KEY_FIELDS,
  ...KEY_LIST_FIELDS,
  config: maybe(input, "U-Boot's .config, to check that this build boots the release's images."),
  decrypt: maybe(list(CIPHER), "AES keys for encrypted images. The tree must then be kept secret."),
});

export type DtbOutput = v.InferOutput<typeof DTB_OUTPUT>;
