import { fail } from "../../base/errors.ts";
import type { Scanner } from "./scanner.ts";

const MAX_NESTING = 200;

type Operation = (a: bigint, b: bigint) => bigint | boolean;

/** C's binary operators and their precedence. Like dtc, all work is in unsigned 64 bits. */
const OPERATORS: readonly (readonly [string, number, Operation])[] = [
  ["||", 1, (a, b) => a !== 0n || b !== 0n],
  ["&&", 2, (a, b) => a !== 0n && b !== 0n],
  ["==", 6, (a, b) => a === b],
  ["!=", 6, (a, b) => a !== b],
  ["<=", 7, (a, b) => a <= b],
  [">=", 7, (a, b) => a >= b],
  ["<<", 8, (a, b) => b < 64n ? a << b : 0n],
  [">>", 8, (a, b) => b < 64n ? a >> b : 0n],
  ["|", 3, (a, b) => a | b],
  ["^", 4, (a, b) => a ^ b],
  ["&", 5, (a, b) => a & b],
  ["<", 7, (a, b) => a < b],
  [">", 7, (a, b) => a > b],
  ["+", 9, (a, b) => a + b],
  ["-", 9, (a, b) => a - b],
  ["*", 10, (a, b) => a * b],
  ["/", 10, (a, b) => a / b],
  ["%", 10, (a, b) => a % b],
];

function wrap(value: bigint | boolean): bigint {
  return BigInt.asUintN(64, BigInt(value));
}

function literal(scanner: Scanner): bigint {
  const at = scanner.at;
  const character = scanner.quoted("'");
  if (character) {
    if (character.length !== 1) fail("a character literal must be one byte", { at });
    return BigInt(character[0]);
  }
  const text = scanner.match(/\d\w{0,80}/y)?.[0] ?? scanner.unexpected(
    "a number",
    scanner.sees("-") ? "Put an expression in parentheses, as in <(-1)>." : undefined,
  );
  const digits = /^(0[xX][\da-fA-F]+|0[0-7]*|[1-9]\d*)U?L{0,2}$/.exec(text)?.[1] ??
    fail(`"${text}" is not a number`, { at, hint: "Hexadecimal starts with 0x; 0 means octal." });
  const value = BigInt(digits.replace(/^0(?=\d)/, "0o"));
  if (value !== wrap(value)) fail(`${text} does not fit in 64 bits`, { at });
  return value;
}

function unary(scanner: Scanner, depth: number): bigint {
  if (depth > MAX_NESTING) {
    fail(`this expression is nested more than ${MAX_NESTING} deep`, { at: scanner.at });
  }
  if (scanner.take("-")) return wrap(-unary(scanner, depth + 1));
  if (scanner.take("~")) return wrap(~unary(scanner, depth + 1));
  if (scanner.take("!")) return wrap(unary(scanner, depth + 1) === 0n);
  return parseInteger(scanner, depth);
}

function binary(scanner: Scanner, floor: number, depth: number): bigint {
  let value = unary(scanner, depth);
  for (;;) {
    const [token, rank, apply] = OPERATORS.find(([token]) => scanner.sees(token)) ?? [];
    if (!token || rank! <= floor) return value;
    const at = scanner.at;
    scanner.take(token);
    const right = binary(scanner, rank!, depth);
    if (right === 0n && "/%".includes(token)) fail("division by zero", { at });
    value = wrap(apply!(value, right));
  }
}

function conditional(scanner: Scanner, depth: number): bigint {
  const condition = binary(scanner, 0, depth);
  if (!scanner.take("?")) return condition;
  const ifTrue = conditional(scanner, depth + 1);
  scanner.expect(":");
  const ifFalse = conditional(scanner, depth + 1);
  return condition ? ifTrue : ifFalse;
}

/** A number, a character, or an expression in parentheses. */
export function parseInteger(scanner: Scanner, depth = 0): bigint {
  if (!scanner.take("(")) return literal(scanner);
  const value = conditional(scanner, depth + 1);
  scanner.expect(")");
  return value;
}
