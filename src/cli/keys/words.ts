import { fail } from "../../base/errors.ts";
import { loadKeySet } from "../../boot-image/table.ts";
import { KEY_KINDS } from "../../crypto/scheme.ts";
import { wordSheet } from "../../keys/encoding/recovery_words.ts";
import { readSeed } from "../../keys/generate.ts";
import { kindFor } from "../../keys/key_set.ts";
import { printOwnText, warn } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { NEITHER_KIND_NOR_SET, SET_OPTION } from "./new_key.ts";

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
    const kind = set ? kindFor(await loadKeySet(set), algo, warn) : algo;
    if (!kind) fail(NEITHER_KIND_NOR_SET);
    printOwnText(wordSheet({ kind, set, seed: readSeed(path, warn) }));
  },
});
