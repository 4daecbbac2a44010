/** Values of a release file that would be signed as something that their writer may not mean. */
import { optional } from "../../base/errors.ts";
import type { Doubt, Field } from "../../yaml/document.ts";
import { isPasted, numberIn } from "./properties.ts";

type Owner = "FIT" | "image" | "configuration" | "dm-verity";

/** Text without quotes that other readers of YAML, or of device trees, take for something else. */
const SPELLINGS: readonly (readonly [RegExp, string])[] = [
  [/^(yes|no|on|off)$/i, "Write true or false for a flag"],
  [/^null$/i, "Write false to leave the property out"],
  [
    /^[-+]?((\d+\.\d*|\.\d+)(e[-+]?\d+)?(\s*[kmg]i?b?)?|\d+e[-+]?\d+|\.inf|\.nan)$/i,
    "A device tree has whole numbers only",
  ],
  [
    /^(\+\d\w*|0o[0-7]+|0b[01]+|0x\w{0,16}|\d+(ul?l?|ll?)|\d{1,3}(,\d{3})+)$/i,
    "Write a number as 4096 or 0x1000",
  ],
  [
    /^(<.*>|0x[\da-f]+([\s,]+(0x[\da-f]+|\d+))+|\d+(,?\s+(0x[\da-f]+|\d+))+)$/i,
    "Write cells as a list, as in [1, 2]",
  ],
];

/** Names that the builder writes, or by which U-Boot finds and loads data. */
const RESERVED: Readonly<Record<Owner, readonly (readonly [RegExp, string])[]>> = {
  "FIT": [
    [/^timestamp$/, "The release's timestamp replaces it. Set that instead"],
    [/^default$/, "U-Boot does not look for it here. Set it beside configurations"],
  ],
  "image": [
    [/^data-(offset|position|size|size-unciphered)$/, "The builder sets it. Remove it"],
  ],
  "configuration": [],
  "dm-verity": [],
};

function doubtsAboutItem(name: string, item: Field, inList: boolean): Doubt[] {
  const { value, quoted, at } = item;
  if (typeof value !== "string") return [];
  if (value.includes("\0")) {
    return [{
      at,
      reason: `${name} holds a NUL, where U-Boot stops reading.`,
      hint: "Use a list.",
    }];
  }
  const number = optional(() => numberIn(item));
  if (
    number !== undefined && number < 2n ** 32n && /^0x[\da-f]{9,}$/i.test(value.replaceAll("_", ""))
  ) {
    const reason = `${name} is written with 64 bits, but ${value} becomes one cell.`;
    return [{ at, reason, hint: "Write both cells, as in [0, 0x1000], or drop the zeros." }];
  }
  if (quoted || number !== undefined) return [];
  const advice = inList && /^(true|false)$/i.test(value)
    ? "A list holds no flags"
    : SPELLINGS.find(([pattern]) => pattern.test(value))?.[1];
  const reason = `${name} becomes the text "${value}".`;
  return advice ? [{ at, reason, hint: `${advice}; if it is text, put it in quotes.` }] : [];
}

function doubtsAboutProperty(name: string, field: Field, owner: Owner): Doubt[] {
  const { value, keyAt: at } = field;
  if (owner === "dm-verity" && isPasted(name, field)) return [];
  if (owner === "dm-verity" && /^(digest|salt)$/.test(name) && /^[\da-f]+$/i.test(String(value))) {
    const hint = "Copy it again from what veritysetup printed.";
    return [{
      at,
      reason: `${name} has an odd number of digits, so it is not taken as hex.`,
      hint,
    }];
  }
  const reserved = RESERVED[owner].find(([pattern]) => pattern.test(name));
  if (reserved) {
    return [{ at, reason: `${name} has a meaning of its own in a FIT.`, hint: `${reserved[1]}.` }];
  }
  const isList = Array.isArray(value);
  if (value === null || (isList && value.length === 0)) {
    const hint = "Give it a value, or write true for a flag.";
    return [{ at, reason: `${name} has no value, and becomes an empty property.`, hint }];
  }
  if (!isList) return doubtsAboutItem(name, field, false);
  const items = [...field.members.values()];
  const widths = new Set(items.map((item) => (optional(() => numberIn(item)) ?? 0n) >= 2n ** 32n));
  if (widths.size === 1) return items.flatMap((item) => doubtsAboutItem(name, item, true));
  const reason = `${name} mixes numbers of one cell and of two, which no reader can tell apart.`;
  return [{ at, reason, hint: "Write each number as its cells, as in [0, 0x1000, 1, 0]." }];
}

function doubtsAboutFit(fit: Field): Doubt[] {
  const below = (key: string): Field[] => [...fit.get(key).members.values()];
  const mappings: (readonly [Field, Owner])[] = [
    [fit.get("properties"), "FIT"],
    ...below("images").map((image) => [image.get("properties"), "image"] as const),
    ...below("images").map((image) => [image.get("dm-verity"), "dm-verity"] as const),
    ...below("configurations").map((it) => [it.get("properties"), "configuration"] as const),
  ];
  return mappings.flatMap(([{ members }, owner]) =>
    [...members].flatMap(([name, field]) => doubtsAboutProperty(name, field, owner))
  );
}

/** In every `fit:` below `field`, also those that the entries of a flash image build. */
export function doubtsAbout(field: Field): Doubt[] {
  return [...field.members].flatMap(([key, member]) =>
    key === "fit" && member.members.has("images") ? doubtsAboutFit(member) : doubtsAbout(member)
  );
}
