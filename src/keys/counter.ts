/** The number that a key with a `counter` rule finds in what it is asked to sign. */
import { fail } from "../base/errors.ts";
import { hex } from "../base/numbers.ts";
import { isSettled } from "../bytes/deferred.ts";
import { fromBigEndian, fromUtf8 } from "../bytes/encoding.ts";
import { fingerprint } from "../crypto/public_key.ts";
import type { CounterRule } from "./directory/settings.ts";
import type { Key } from "./key.ts";
import type { SignatureOrder } from "./signer.ts";

const CELL = 4;

/** One word, so that no two spellings of a product look alike to a boot script. */
const PRODUCT = /^([\w.,+@/-]{1,255})\0$/;

export interface Counter {
  readonly key: string;
  readonly fingerprint: string;
  readonly rule: CounterRule;
  /** Where the rule keeps a counter for each. */
  readonly product?: string;
  readonly value: number;
  /** What asks for the signature. */
  readonly at?: string;
}

/** Such as `rollback-index 7 for "panel"`. */
export function describeCounter(property: string, value: number, product?: string): string {
  return `${property} ${value}${product === undefined ? "" : ` for "${product}"`}`;
}

/** Undefined for a key without the rule. Fails where such a key may not sign this at all. */
export function counterIn(
  { name, publicKey, settings: { counter: rule } }: Key,
  { root, at }: Pick<SignatureOrder, "root" | "at">,
): Counter | undefined {
  if (!rule) return undefined;
  const refuse = (reason: string, hint: string): never =>
    fail(`key "${name}" has a counter (${rule.at}), ${reason}`, { at, hint });
  if (!root) {
    return refuse("so it signs only FIT configurations", "Sign the rest with another key.");
  }
  const read = (property: string, example: string): Uint8Array => {
    const value = root.get(property);
    return value && isSettled(value) ? value.read(0, Math.min(value.size, 257)) : refuse(
      `and the FIT's root has no "${property}"`,
      `Give the FIT "properties: { ${property}: ${example} }", or set it in the .its.`,
    );
  };
  const bytes = read(rule.property, "1");
  if (bytes.length !== CELL) {
    refuse(
      `and "${rule.property}" is not one 32-bit number`,
      `Write a number without quotes, or <1> in an .its.`,
    );
  }
  const value = Number(fromBigEndian(bytes));
  // A tree does not tell a cell from three letters, and U-Boot's `fdt get value` takes the letters.
  if (/^[ -~]{3}\0$/.test(fromUtf8(bytes))) {
    refuse(
      `and "${rule.property}" is the text "${fromUtf8(bytes.subarray(0, -1))}"`,
      `Write a number without quotes. If you did mean ${hex(value)}, take the next one.`,
    );
  }
  const product = rule.per && (PRODUCT.exec(fromUtf8(read(rule.per, "NAME")))?.[1] ?? refuse(
    `and "${rule.per}" is not one word`,
    "Name the product with letters, digits and _ . , + @ / -.",
  ));
  return { key: name, fingerprint: fingerprint(publicKey), rule, product, value, at };
}

/** The counters of one run. Each has one value, or the run could not be repeated. */
export class Counters {
  readonly #first = new Map<string, Counter>();

  add(counter: Counter): void {
    const { key, rule, product, value, at } = counter;
    const first = this.#first.getOrInsert(`${counter.fingerprint} ${product}`, counter);
    if (first.value === value) return;
    const both = `both ${first.value} and ${describeCounter(rule.property, value, product)}`;
    fail(`key "${key}" is asked to sign ${both}`, {
      at,
      hint: "Give them one number, or keep a counter for each product with " +
        `"counter: { property: ${rule.property}, per: product }".`,
    });
  }

  list(): Counter[] {
    return [...this.#first.values()];
  }
}
