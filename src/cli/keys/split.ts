import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { loadKeySet } from "../../boot-image/table.ts";
import { publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import { KEY_KINDS } from "../../crypto/scheme.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import {
  checkNewName,
  namesIn,
  requireFolder,
  SIGNING_ENDINGS,
} from "../../keys/directory/file_names.ts";
import type { Recovery } from "../../keys/encoding/recovery_words.ts";
import type { Subject } from "../../keys/encoding/shares/sheet.ts";
import { generateKey } from "../../keys/generate.ts";
import { memberName, memberSeed } from "../../keys/key_set.ts";
import { directoryOptions } from "../options/key_access.ts";
import { note, warn } from "../output/terminal.ts";
import { type Command, defineCommand, firstGiven } from "../parse/command.ts";
import { SET_OPTION } from "./new_key.ts";
import { asShares, FROM_PAPER_OPTIONS, fromPaper, fromSeedFile, SHARES_OPTION } from "./paper.ts";

async function firstKey(name: string, { kind, seed, set }: Recovery): Promise<Subject["first"]> {
  const label = set ? (await loadKeySet(set)).members[0].label : "";
  const privateKey = await generateKey(kind, set ? memberSeed(seed, set, label) : seed);
  return { name: memberName(name, label), publicKey: publicKeyOf(privateKey) };
}

export const command: Command = defineCommand({
  operands: ["NAME"],
  details: "The seed comes from the key's words, from a seed file, or from earlier shares. A key " +
    "that was not made from a seed cannot be split. No file is written.",
  options: {
    "shares": { ...SHARES_OPTION.shares, required: true },
    "keys": { short: "k", value: "DIR", help: "Check that the seed gives this directory's key." },
    ...FROM_PAPER_OPTIONS,
    "seed-file": { value: "HEXFILE", help: "The seed, of 16 to 32 bytes." },
    "algo": { value: "KIND", choices: KEY_KINDS, help: "With --seed-file: the kind of key." },
    ...SET_OPTION,
  },
  examples: [
    "fitseal keys split os --shares 3-of-5 --keys keys",
    "fitseal keys split os --shares 2-of-3 --seed-file os.seed --algo rsa4096",
    "fitseal keys split os --shares 3-of-6 --from-shares --keys keys",
  ],
  async run(options, [name]) {
    const { keys: folder, algo, for: set, "seed-file": path } = options;
    checkNewName(name);
    const paper = asShares(options.shares);
    const other = firstGiven(options, FROM_PAPER_OPTIONS);
    if (path !== undefined && other) fail(`give --seed-file or --${other}, not both`);
    if (path === undefined && (algo ?? set)) {
      fail("--algo and --for go with --seed-file; words and shares tell the kind of key");
    }
    if (folder !== undefined) requireFolder(folder);
    const directory = folder && await openKeyDirectory(folder, directoryOptions({}));
    const recovery =
      await (path === undefined ? fromPaper(options) : fromSeedFile(path, algo, set));
    const first = await firstKey(name, recovery);
    if (!directory) {
      warn("without --keys, nothing checks that this seed gives the key that you use");
    } else if (!directory.has(first.name)) {
      fail(`there is no key "${first.name}" in ${folder} to check this seed against`, {
        hint: choices(first.name, namesIn(directory.folder, SIGNING_ENDINGS)),
      });
    } else if (!sameKey(directory.key(first.name).publicKey, first.publicKey)) {
      fail(`this seed gives another key than "${first.name}" in ${folder}`);
    }
    await paper.show({ ...recovery, name, first });
    note("What the seed came from still gives the key. Destroy it once the new shares are tested.");
  },
});
