/** Options that binman's subcommands share. */

const ignored = "Accepted, and has no effect.";

/** They stand before the subcommand. Most steer other programs, and fitseal runs none. */
export const LEADING_OPTIONS = {
  "build-dir": { short: "B", value: "DIR", help: 'The folder of --board; by default "b".' },
  "debug": { short: "D", help: ignored },
  "toolpath": { value: "DIR", multiple: true, help: ignored },
  "tooldir": { value: "DIR", help: ignored },
  "threads": { short: "T", value: "COUNT", help: ignored },
  "verbosity": { short: "v", value: "LEVEL", help: ignored },
} as const;

export const IMAGE_OPTION = {
  image: { short: "i", value: "FILE", required: true, help: "The image. It must have a map." },
} as const;

export const PRESERVE_OPTION = { preserve: { short: "p", help: ignored } } as const;
