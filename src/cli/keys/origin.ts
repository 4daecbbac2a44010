/** Commands that take their keys from a directory or from a control device tree. */
import { fail } from "../../base/errors.ts";
import { oneOf } from "../../base/suggest.ts";
import type { ControlKey, Trust } from "../../fit/control.ts";
import type { Values } from "../parse/command.ts";

export const ORIGIN_OPTIONS = {
  keys: { short: "k", value: "DIR", help: "The key directory." },
  dtb: { value: "FILE", help: "A u-boot.dtb, or a u-boot.bin or SPL with its tree appended." },
} as const;

export function requireOneOrigin({ keys, dtb }: Values<typeof ORIGIN_OPTIONS>): void {
  if ((keys === undefined) === (dtb === undefined)) fail("give either --keys DIR or --dtb FILE");
}

/** The tree's keys of these names, or all of them. */
export function chosenKeys({ keys }: Trust, names: readonly string[], file: string): ControlKey[] {
  for (const name of names) oneOf(name, keys.map(({ name }) => name), "key", file);
  return keys.filter(({ name }) => names.length === 0 || names.includes(name));
}
