/** All that a signing machine needs, as one tar archive that depends only on its parts. */
import { fixedWidth, utf8 } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import { checksumsOf } from "../workflow/records/manifest.ts";

const FOLDER = "fitseal-kit";
const BLOCK = 512;

const LAUNCHER = `#!/bin/sh
# Runs fitseal from this folder, which may be read-only. It never has Deno's net permission.
# FITSEAL_ALLOW=ffi admits PKCS#11 tokens, and FITSEAL_ALLOW=run admits signing commands.
set -eu
case $0 in */*) self=$0 ;; *) self=./$0 ;; esac
while [ -L "$self" ]; do
  target=$(readlink -- "$self")
  case $target in /*) self=$target ;; *) self=\${self%/*}/$target ;; esac
done
kit=\${self%/*}
case \${FITSEAL_ALLOW:-} in
  "") allow= ;;
  ffi) allow=--allow-ffi ;;
  run) allow=--allow-run ;;
  ffi,run | run,ffi) allow="--allow-ffi --allow-run" ;;
  *) echo "error: FITSEAL_ALLOW takes ffi, run or ffi,run" >&2; exit 2 ;;
esac
# No folder can be made under /dev/null, so Deno keeps no cache and reads none. On a terminal it
# would say so, and DENO_LOG stops that one kind of message.
export DENO_LOG=error,deno::cache=off
DENO_DIR=/dev/null/deno DENO_NO_UPDATE_CHECK=1 exec "$kit/deno" run -q --no-prompt --no-config \\
  --no-lock --no-remote --no-npm --no-code-cache --deny-net --deny-import -R -W -E $allow \\
  "$kit/fitseal.mjs" "--started-as=\${0##*/}" "$@"
`;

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

export function kitArchive(parts: { program: Source; deno: Source; licence: Source }): Source {
  const files = new Map([
    ["LICENSE", parts.licence],
    ["deno", parts.deno],
    ["fitseal", Source.of(utf8(LAUNCHER))],
    ["fitseal.mjs", parts.program],
  ]);
  files.set("SHA256SUMS", checksumsOf(files));
  const members = [...files].flatMap(([name, content]) => {
    const mode = name === "deno" || name === "fitseal" ? 0o755 : 0o644;
    return [header(`${FOLDER}/${name}`, content.size, mode), content.alignTo(BLOCK)];
  });
  return Source.join([header(`${FOLDER}/`, 0, 0o755), ...members, Source.fill(2 * BLOCK)]);
}
