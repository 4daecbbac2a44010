/** YAML values as device-tree properties, where no schema says what they are. */
import { fail } from "../../base/errors.ts";
import { parseQuantity } from "../../base/numbers.ts";
import { fromHex, joinBytes } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { fewestCells, type Node, type Value } from "../../fdt/tree.ts";
import type { Field } from "../../yaml/document.ts";

/** Text without quotes that a reader would take for a number. */
const NUMERIC = /^-?(0x[\da-f_]+|\d[\d_]*\s*([kmg](ib|b|i)?)?)$/i;

export function numberIn({ value, quoted, at }: Field): bigint | undefined {
  if (quoted || typeof value !== "string" || !NUMERIC.test(value)) return undefined;
  const number = parseQuantity(value);
  if (typeof number === "string") fail(number, { at, hint: "If it is text, put it in quotes." });
  return number < 2n ** 64n ? number : fail(`${value} does not fit in 64 bits`, { at });
}

/** Whether a property of a dm-verity node is hex as veritysetup prints it. `0x1234` is a cell. */
export function isPasted(name: string, { value }: Field): boolean {
  return (name === "digest" || name === "salt") && typeof value === "string" &&
    /^(0x[\da-f]{17,}|([\da-f]{2})+)$/i.test(value);
}

/**
 * A number is a cell, or two where it needs them; other text is a string; a list holds either;
 * `{ hex: 00ff }` is bytes; `true` or nothing is an empty property; `false` is no property.
 */
function propertyValue(field: Field): Value | undefined {
  const { value, at, quoted } = field;
  if (value === null || (!quoted && /^true$/i.test(String(value)))) return Source.EMPTY;
  if (typeof value === "string" && !quoted && /^false$/i.test(value)) return undefined;
  if (typeof value === "object" && !Array.isArray(value)) {
    const { hex, ...rest } = value;
    const bytes = typeof hex === "string" && Object.keys(rest).length === 0 &&
      fromHex(hex.replace(/\s/g, ""));
    return bytes || fail("expected a number, text, a list, or { hex: DIGITS }", { at });
  }
  const items = Array.isArray(value) ? [...field.members.values()] : [field];
  const numbers = items.map(numberIn).filter((number) => number !== undefined);
  if (numbers.length === items.length) return joinBytes(...numbers.map(fewestCells));
  if (numbers.length > 0 || items.some((item) => typeof item.value !== "string")) {
    fail("a list must be all numbers or all text", { at, hint: "Put text in quotes." });
  }
  return items.map((item) => String(item.value));
}

/** Sets each member of a mapping as a property. One that the node already has is a clash. */
export function setProperties(node: Node, mapping: Field): void {
  for (const [name, field] of mapping.members) {
    if (!/^[\w,.+*#?@-]+$/.test(name)) {
      fail(`"${name}" cannot name a property`, { at: field.keyAt });
    }
    if (node.has(name)) fail(`${name} is already set by another field`, { at: field.keyAt });
    const value = propertyValue(field);
    if (value !== undefined) node.set(name, value, field.at);
  }
}

/** A name from the release file, where it can be a node's. */
export function nodeName(name: string, at: string): string {
  if (/^[\w,.+@-]+$/.test(name)) return name;
  fail(`"${name}" cannot name a node`, { at, hint: "Use letters, digits and , . _ + -" });
}
