import { KEY_KINDS } from "../../crypto/scheme.ts";
import { wordSheet } from "../../keys/encoding/recovery_words.ts";
import { printOwnText } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { SET_OPTION } from "./new_key.ts";
import { fromSeedFile } from "./paper.ts";

export const command: Command = defineCommand({
  operands: [],
  details: 'They give the key that "fitseal keygen" makes from this seed, and are as secret.',
  options: {
    "seed-file": { value: "HEXFILE", required: true, help: "The seed, of 16 to 32 bytes." },
    "algo": { value: "KIND", choices: KEY_KINDS, help: "The kind of key." },
    ...SET_OPTION,
  },
  examples: ["fitseal keys words --seed-file os.seed --algo rsa4096"],
  async run({ algo, for: set, "seed-file": path }) {
    printOwnText(wordSheet(await fromSeedFile(path, algo, set)));
  },
});
