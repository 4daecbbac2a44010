/** All that a signing machine needs, as one tar archive that depends only on its parts. */
import { byBytes, fixedWidth, utf8 } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import { checksumsOf } from "../workflow/records/manifest.ts";

const FOLDER = "fitseal-kit";
const BLOCK = 512;

/** A POSIX ustar header, with no owner and no time. */
function header(name: string, size: number, mode: number): Uint8Array {
  const bytes = new Uint8Array(BLOCK);
  const octal = (value: number, width: number): string =>
    `${value.toString(8).padStart(width - 1, "0")}\0`;
  const numbers = octal(mode, 8) + octal(0, 8) + octal(0, 8) + octal(size, 12) + octal(0, 12);
  bytes.set(fixedWidth(utf8(name), 100));
  bytes.set(utf8(`${numbers}${" ".repeat(8)}${name.endsWith("/") ? "5" : "0"}`), 100);
  bytes.set(utf8("ustar\x0000"), 257);
  bytes.set(utf8(octal(bytes.reduce((sum, byte) => sum + byte, 0), 7)), 148);
  return bytes;
}

/** `contents` is by path below the kit's folder. A list of checksums joins them. */
export function kitArchive(contents: ReadonlyMap<string, Source>): Source {
  const files = new Map([...contents].sort(([a], [b]) => byBytes(a, b)));
  files.set("SHA256SUMS", checksumsOf(files));
  const folders = new Set([...files.keys()].map((name) => name.replace(/[^/]*$/, "")));
  const members = [...files].flatMap(([name, content]) => {
    const mode = name === "deno" || name === "fitseal" ? 0o755 : 0o644;
    return [header(`${FOLDER}/${name}`, content.size, mode), content.alignTo(BLOCK)];
  });
  return Source.join([
    ...[...folders].sort(byBytes).map((name) => header(`${FOLDER}/${name}`, 0, 0o755)),
    ...members,
    Source.fill(2 * BLOCK),
  ]);
}
