#!/usr/bin/env -S deno run -q --ext=js --no-prompt --no-config --no-lock --no-remote --deny-net -RWE
// Finds the program beside this file. Deno would look beside the link that it was started through.
const self = Deno.lstatSync(import.meta.filename).isSymlink
  ? `file://${Deno.realPathSync(import.meta.filename).replace(/[%?#\\\s]/g, encodeURIComponent)}`
  : import.meta.url;
const program = new URL("fitseal-parts/start.mjs", self);
try {
  Deno.statSync(program);
} catch {
  console.error("error: the folder fitseal-parts is missing beside this file");
  console.error("  Link to fitseal.mjs, or copy its whole folder.");
  Deno.exit(2);
}
await (await import(program.href)).start();
