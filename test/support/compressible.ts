import { KIB } from "../../src/base/numbers.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { noise } from "./workspace.ts";

export function prose(lines: number) {
  const line = (_: unknown, i: number) => `line ${i * i % 977} of ${i % 13} in the log\n`;
  return utf8(Array.from({ length: lines }, line).join(""));
}

/** Text, noise and runs, with repeats both near and far. Most is quick for any compressor. */
export function compressible(size: number, label = "") {
  const parts = Array.from({ length: Math.ceil(size / (100 * KIB)) }, (_, i) => {
    const mixed = [prose(60 + i), noise(`${label} ${i % 7}`, 700 + i), prose(i % 5)];
    return Source.join([...mixed, Source.fill(100 * KIB, i)]);
  });
  return Source.join(parts).read(0, size);
}
