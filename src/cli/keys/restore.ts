import { fail, optional } from "../../base/errors.ts";
import { readText } from "../../bytes/text.ts";
import { publicKeyOf } from "../../crypto/public_key.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { checkNewName } from "../../keys/directory/file_names.ts";
import { installKey } from "../../keys/directory/install.ts";
import { fromWords, type Recovery } from "../../keys/encoding/recovery_words.ts";
import { generateKey } from "../../keys/generate.ts";
import { directoryOptions, PASSPHRASE_OPTIONS, secretPlace } from "../options/key_access.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { askHidden } from "./hidden_input.ts";
import { NEW_KEY_OPTIONS, newPassphrase, reportKey, SET_OPTION } from "./new_key.ts";
import { makeSet } from "./new_set.ts";

const SETS = SET_OPTION.for.choices;

/** Reads on past one empty line, or the rest of a pasted sheet would go to the shell's history. */
function askWords(): Recovery {
  let text = "";
  do {
    const question = text ? "More words (two empty lines to stop)" : "Enter the words";
    const line = askHidden(question) ??
      fail("there is no terminal to ask for the words on", { hint: "Use --words-file FILE." });
    text += `${line}\n`;
  } while (!text.endsWith("\n\n\n") && !optional(() => fromWords(text, undefined, SETS)));
  return fromWords(text, undefined, SETS);
}

export const command: Command = defineCommand({
  operands: ["NAME"],
  details: "The words tell the kind of key, and whether it is a whole set. Where the directory " +
    "still has a key's certificate, they must give that key.",
  options: {
    "words-file": { value: "FILE", help: "Read the words here instead of asking for them." },
    ...NEW_KEY_OPTIONS,
    ...PASSPHRASE_OPTIONS,
  },
  examples: [
    "fitseal keys restore os --keys keys --encrypt",
    "fitseal keys restore os --keys keys --words-file words.txt",
  ],
  async run(options, [name]) {
    const { role, stage, "words-file": path } = options;
    checkNewName(name);
    const directory = await openKeyDirectory(options.keys, directoryOptions(options));
    const { kind, seed, set } = path === undefined
      ? askWords()
      : fromWords(readText(path), path, SETS);
    if (set) return await makeSet(directory, name, { set, kind, seed }, options);
    const privateKey = await generateKey(kind, seed);
    const place = secretPlace("passphrase", options);
    const passphrase = newPassphrase(name, place, options.encrypt, "passphrase");
    const key = { privateKey, passphrase, publicKey: publicKeyOf(privateKey) };
    reportKey(
      name,
      key.publicKey,
      await installKey(directory, name, key, { role, stage }),
      options,
    );
  },
});
