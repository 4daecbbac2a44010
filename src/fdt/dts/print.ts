import { fromUtf8, toHex, wordAt } from "../../bytes/encoding.ts";
import type { Node } from "../tree.ts";

export function isText(bytes: Uint8Array): boolean {
  return bytes.at(-1) === 0 &&
    bytes.every((byte, i) => byte ? byte >= 0x20 && byte < 0x7f : i > 0 && bytes[i - 1] !== 0);
}

/** A value as source, in the form that its bytes suggest. Any form compiles to the same bytes. */
export function printValue(bytes: Uint8Array): string {
  if (isText(bytes)) {
    return fromUtf8(bytes.subarray(0, -1)).split("\0")
      .map((text) => `"${text.replace(/["\\]/g, "\\$&")}"`).join(", ");
  }
  if (bytes.length % 4) return `[${toHex(bytes).replace(/(..)(?=.)/g, "$1 ")}]`;
  const cells = Array.from({ length: bytes.length / 4 }, (_, i) => wordAt(bytes, i * 4));
  return `<${cells.map((cell) => `0x${cell.toString(16)}`).join(" ")}>`;
}

/**
 * A node and all below it as source. `heading` replaces its name, as in `&{/}`. `fileOf` names the
 * file of a value that is included from one.
 */
export function printNode(
  node: Node,
  heading = node.name || "/",
  indent = "",
  fileOf?: (node: Node, property: string) => string | undefined,
): string {
  const inner = `${indent}\t`;
  const properties = [...node.properties].map(([name, { value }]) => {
    const file = fileOf?.(node, name);
    const text = file
      ? ` = /incbin/("${file}")`
      : value.size
      ? ` = ${printValue(value.read())}`
      : "";
    return `${inner}${name}${text};\n`;
  });
  const children = node.list().map((child) => printNode(child, child.name, inner, fileOf));
  const body = [properties.join(""), ...children].filter(Boolean).join("\n");
  return `${indent}${heading} {\n${body}${indent}};\n`;
}
