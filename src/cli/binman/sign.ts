import { fail } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { stemOf } from "../../bytes/files.ts";
import { signFile } from "../../flash/edit/sign.ts";
import { singleKeyStore } from "../../keys/directory/single_key.ts";
import { StoreKeyring } from "../../keys/keyring.ts";
import { timestampFrom } from "../options/common.ts";
import { directoryOptions, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";
import { IMAGE_OPTION, LEADING_OPTIONS } from "./options.ts";

export const command = defineCommand({
  operands: ["ENTRY..."],
  details: "The one key signs every signature node of each FIT, whatever key the node names.",
  options: {
    ...IMAGE_OPTION,
    key: { short: "k", value: "FILE", required: true, help: "The private key." },
    algo: { short: "a", value: "ALGO", required: true, help: 'Such as "sha256,rsa2048".' },
    file: { short: "f", value: "FILE", help: "Sign this FIT, and put it in the entry." },
    ...UNLOCK_OPTIONS,
    ...LEADING_OPTIONS,
  },
  examples: ["fitseal binman sign -i flash.bin -k keys/os.key -a sha256,rsa2048 fit"],
  async run(options, entries): Promise<void> {
    const { image, algo, file } = options;
    if (file !== undefined && entries.length > 1) {
      fail("-f takes exactly one entry", { at: "fitseal binman sign" });
    }
    const keys = new StoreKeyring(await singleKeyStore(options.key, directoryOptions(options)), {
      warn,
    });
    const replacement = file === undefined ? undefined : openFile(file);
    const settings = {
      keys,
      algo,
      entries,
      replacement,
      addTimestamp: true,
      keyName: stemOf(options.key),
      timestamp: timestampFrom(),
      warn,
    };
    await writeFile(image, await signFile(openFile(image), image, settings), { edits: image });
  },
});
