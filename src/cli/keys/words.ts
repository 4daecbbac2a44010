import { KEY_KINDS } from "../../crypto/scheme.ts";
import { wordSheet } from "../../keys/encoding/recovery_words.ts";
import { readSeed } from "../../keys/generate.ts";
import { printOwnText, warn } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";

export const command: Command = defineCommand({
  operands: [],
  details: 'They give the key that "fitseal keygen" makes from this seed, and are as secret.',
  options: {
    "seed-file": { value: "HEXFILE", required: true, help: "The seed, of 16 to 32 bytes." },
    "algo": { value: "KIND", required: true, choices: KEY_KINDS, help: "The kind of key." },
  },
  examples: ["fitseal keys words --seed-file os.seed --algo rsa4096"],
  run({ algo, "seed-file": path }) {
    printOwnText(wordSheet({ kind: algo, seed: readSeed(path, warn) }));
  },
});
