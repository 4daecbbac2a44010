#!/bin/sh
# Runs fitseal without Node.js: from the kit, which may be read-only, or from the npm package.
# It never has Deno's net permission.
# FITSEAL_ALLOW=ffi admits PKCS#11 tokens, and FITSEAL_ALLOW=run admits signing commands.
set -eu
refuse() { echo "error: $1" >&2; exit 2; }
case $0 in */*) self=$0 ;; *) self=./$0 ;; esac
while [ -L "$self" ]; do
  target=$(readlink -- "$self")
  case $target in /*) self=$target ;; *) self=${self%/*}/$target ;; esac
done
here=${self%/*}
options="run -q --no-prompt --no-config --no-lock --no-remote --deny-net -R -W -E"
case ${FITSEAL_ALLOW:-} in
  "") ;;
  ffi) options="$options --allow-ffi" ;;
  run) options="$options --allow-run" ;;
  ffi,run | run,ffi) options="$options --allow-ffi --allow-run" ;;
  *) refuse "FITSEAL_ALLOW takes ffi, run or ffi,run" ;;
esac
export DENO_NO_UPDATE_CHECK=1
set -- "--started-as=${0##*/}" "$@"

if [ -f "$here/fitseal-parts/start.mjs" ]; then
  # The kit. No folder can be made under /dev/null, so Deno keeps no cache and reads none. On a
  # terminal it would say so, and DENO_LOG stops that one kind of message.
  export DENO_DIR=/dev/null/deno DENO_LOG=error,deno::cache=off
  exec "$here/deno" $options --no-npm --no-code-cache --deny-import "$here/fitseal.mjs" "$@"
fi

program=$here/../build/fitseal.mjs
[ -f "$program" ] || refuse "the bundled program is missing: $program"
# npm installs the one Deno that fits this machine, inside the package or beside it.
for deno in "$here"/../node_modules/@deno/*/deno "$here"/../../@deno/*/deno; do
  [ -x "$deno" ] && exec "$deno" $options "$program" "$@"
done
command -v deno >/dev/null ||
  refuse "Deno is missing: install optional dependencies, or put deno on PATH"
exec deno $options "$program" "$@"
