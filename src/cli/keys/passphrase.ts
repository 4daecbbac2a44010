import { fail } from "../../base/errors.ts";
import { writeFiles } from "../../bytes/atomic.ts";
import { publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import { spareName } from "../../keys/directory/advice.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import {
  filesOf,
  PUBLIC_ENDINGS,
  shellWord,
  VBOOT_ENDING,
} from "../../keys/directory/file_names.ts";
import { keyNames } from "../../keys/directory/inspect.ts";
import { changing, privatePem, publicPem, textFile } from "../../keys/directory/install.ts";
import { prepareUnlock, unlock } from "../../keys/unlock/unlock.ts";
import { directoryOptions, PASSPHRASE_OPTIONS, secretPlace } from "../options/key_access.ts";
import { note } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { KEYS_OPTION, NEW_PASSPHRASE_OPTIONS, newPassphrase } from "./new_key.ts";

export const command: Command = defineCommand({
  operands: ["NAME"],
  details: "The key file is replaced in one step. Backups keep their old passphrase.",
  options: {
    ...KEYS_OPTION,
    remove: { help: "Store the key without a passphrase." },
    ...PASSPHRASE_OPTIONS,
    ...NEW_PASSPHRASE_OPTIONS,
  },
  examples: [
    "fitseal keys passphrase os --keys keys",
    "fitseal keys passphrase os --keys keys --passphrase-env OLD --new-passphrase-env NEW",
  ],
  async run(options, [name]) {
    const { keys: folder, remove } = options;
    const place = secretPlace("new-passphrase", options);
    if (remove && (place.file ?? place.variable)) {
      fail("give --remove or a new passphrase, not both");
    }
    const directory = await openKeyDirectory(folder, directoryOptions(options));
    keyNames(directory, [name]);
    const file = directory.privateFile(name) ??
      fail(`${folder} has no private key file for "${name}"`);
    if (file.path.endsWith(VBOOT_ENDING)) {
      const hint = `To make an encrypted copy: fitseal keys import ${spareName(directory, name)} ` +
        `${shellWord(file.path)} --keys ${shellWord(folder)} --encrypt`;
      fail("this form of key cannot have a passphrase", { at: file.path, hint });
    }
    await prepareUnlock(file);
    const { privateKey } = unlock(file, directory.placeOf(name, "passphrase"), directory.options);
    const publicKey = publicKeyOf(privateKey);
    const stated = directory.publicFile(name);
    if (stated && !sameKey(stated.publicKey!, publicKey)) {
      fail(`${file.path} does not match ${stated.path}`);
    }
    const passphrase = newPassphrase(name, place, !remove, "new-passphrase");
    // The public half stays readable in the file, for commands that must not ask for a passphrase.
    const alone = passphrase && filesOf(folder, name, PUBLIC_ENDINGS).length === 0;
    const rest = alone || file.certificates.length > 0
      ? publicPem(publicKey, file.certificates)
      : "";
    const replacement = textFile(file.path, await privatePem(privateKey, passphrase) + rest, 0o600);
    await changing(folder, () => writeFiles([replacement]));
    note(`wrote ${file.path}, ${passphrase ? "with its new" : "without a"} passphrase`);
  },
});
