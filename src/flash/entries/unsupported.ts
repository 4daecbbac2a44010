/** binman's entry types that fitseal does not build, and what each would take. */
export const UNSUPPORTED_TYPES: Readonly<Record<string, string>> = {
  "alternates-fdt": "it writes an image for each device tree, and fitseal writes one for each node",
  "blob-dtb": "it is only the base of binman's types for device trees",
  "blob-named-by-arg": "it is only the base of binman's types that an argument names",
  "blob-phase": "it is only the base of binman's expanded types",
  "cbfs": "fitseal does not write coreboot's file system",
  "gbb": "fitseal does not write the Google Binary Block, which futility makes",
  "xilinx-bootgen": "fitseal does not write the signed images that AMD's bootgen makes",
};
