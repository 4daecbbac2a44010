/**
 * What Node.js and Deno tell each other during one call of the library, a line of JSON at a time.
 * Both ends come from one build. This file runs in Node.js 18 too.
 */
import { FitsealError } from "../../src/base/errors.ts";

/** Starts each of Deno's lines, since a PKCS#11 module may print lines of its own. */
export const MARK = "\0fitseal ";

export type Callback = (...args: unknown[]) => unknown;

/** How a call, or a call back, ended. */
export type Outcome = { readonly value: unknown } | { readonly error: unknown };

export type Message =
  | Outcome
  | { readonly call: string; readonly args: unknown[] }
  | { readonly call: Callback; readonly args: unknown[] };

/**
 * Functions stay in Node.js, and so does whatever they throw. Each travels as its index in a list
 * that Node.js keeps, and both ends have a list with their own value at that index.
 */
export type Shared = unknown[];

/** A list starts with the kind of value that it stands for. */
type Encoded = string | boolean | null | readonly Encoded[];

function encode(value: unknown, shared: Shared): Encoded {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return value;
  const all = (values: Iterable<unknown>): Encoded[] =>
    Array.from(values, (v) => encode(v, shared));
  if (typeof value === "function" && !shared.includes(value)) shared.push(value);
  if (typeof value !== "object" && typeof value !== "function") {
    return [typeof value, String(value)];
  }
  const index = String(shared.indexOf(value));
  if (typeof value === "function") return ["function", index];
  if (value instanceof FitsealError) {
    return ["refusal", index, ...all([value.reason, value.at, value.hint])];
  }
  if (value instanceof Error || index !== "-1") {
    return ["error", index, ...all([(value as Error).message, (value as Error).stack])];
  }
  if (value instanceof Uint8Array) return ["bytes", value.join()];
  return Array.isArray(value) ? ["list", ...all(value)] : ["object", ...all(Object.entries(value))];
}

export function writeMessage(message: Message, shared: Shared): string {
  return `${JSON.stringify(encode(message, shared))}\n`;
}

/** `standIn` makes the function that takes the place of one in Node.js. */
export function readMessage(line: string, shared: Shared, standIn?: () => Callback): Message {
  const decode = (encoded: Encoded): unknown => {
    if (typeof encoded !== "object" || encoded === null) return encoded;
    const [kind, ...content] = encoded;
    const values = content.map(decode);
    const [first, text, detail, hint] = values as string[];
    const kept = (make: () => unknown): unknown =>
      first === "-1" ? make() : shared[Number(first)] ??= make();
    const readers: Readonly<Record<string, () => unknown>> = {
      number: () => Number(first),
      bigint: () => BigInt(first),
      bytes: () => Uint8Array.from(first ? first.split(",") : [], Number),
      list: () => values,
      object: () => Object.fromEntries(values as [string, unknown][]),
      function: () => kept(standIn!),
      refusal: () => kept(() => new FitsealError(text, { at: detail, hint })),
      error: () => kept(() => Object.assign(new Error(text), { stack: detail })),
    };
    return readers[kind as string]?.();
  };
  return decode(JSON.parse(line)) as Message;
}

export async function outcomeOf(work: () => unknown): Promise<Outcome> {
  try {
    return { value: await work() };
  } catch (error) {
    return { error };
  }
}

export function resultOf(outcome: Outcome): unknown {
  if ("error" in outcome) throw outcome.error;
  return outcome.value;
}
