import { fail } from "../../base/errors.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { inspectKeys } from "../../keys/directory/inspect.ts";
import { JSON_OPTION } from "../options/common.ts";
import { directoryOptions, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { note } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { KEYS_OPTION } from "./new_key.ts";
import { printKeys, warnOfPkcs12 } from "./report.ts";

export const command: Command = defineCommand({
  operands: ["[NAME]..."],
  details: "The exit status is 1 if a key has a problem. A key with only its public half is fine.",
  options: {
    ...KEYS_OPTION,
    unlock: {
      help: "Also open encrypted keys, and have each token and command make one test signature. " +
        "Naming a passphrase or PIN implies it.",
    },
    ...UNLOCK_OPTIONS,
    ...JSON_OPTION,
  },
  examples: ["fitseal keys check --keys keys", "fitseal keys check os --keys keys --unlock"],
  async run(options, names) {
    const directory = await openKeyDirectory(options.keys, directoryOptions(options));
    warnOfPkcs12(directory);
    const unlock = Object.entries(options)
      .some(([option, value]) => value && (option === "unlock" || option in UNLOCK_OPTIONS));
    const keys = await inspectKeys(directory, names, unlock ? "unlock" : "check");
    if (keys.length === 0) fail(`there are no keys in ${options.keys}`);
    printKeys(keys, options.json);
    const closed = keys.filter((key) => {
      return key.private && key.private.in !== "file" && !key.matches && key.problems.length === 0;
    });
    if (closed.length > 0) {
      note(`not opened: ${closed.map(({ name }) => name).join(", ")}; --unlock checks those too`);
    }
    return keys.some(({ problems }) => problems.length > 0) ? 1 : 0;
  },
});
