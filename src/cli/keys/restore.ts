import { fail } from "../../base/errors.ts";
import { fingerprint, publicKeyOf } from "../../crypto/public_key.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { checkNewName } from "../../keys/directory/file_names.ts";
import { installKey } from "../../keys/directory/install.ts";
import type { Subject } from "../../keys/encoding/shares/sheet.ts";
import { generateKey } from "../../keys/generate.ts";
import { directoryOptions, PASSPHRASE_OPTIONS, secretPlace } from "../options/key_access.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { NEW_KEY_OPTIONS, newPassphrase, reportKey } from "./new_key.ts";
import { makeSet } from "./new_set.ts";
import { FROM_PAPER_OPTIONS, fromPaper } from "./paper.ts";

export const command: Command = defineCommand({
  operands: ["NAME"],
  details:
    "The words or shares say what kind of key it is, and whether it is a vendor's whole set. If " +
    "the key directory still has the key's certificate, the restored key must match it.",
  options: {
    ...FROM_PAPER_OPTIONS,
    fingerprint: {
      value: "HASH",
      help: "The fingerprint that the key, or the first of a set, must have.",
    },
    ...NEW_KEY_OPTIONS,
    ...PASSPHRASE_OPTIONS,
  },
  examples: [
    "fitseal keys restore os --keys keys --encrypt",
    "fitseal keys restore os --keys keys --words-file words.txt",
    "fitseal keys restore os --keys keys --encrypt --from-shares",
    "fitseal keys restore os --keys keys --share-file first.txt --share-file third.txt",
  ],
  async run(options, [name]) {
    const { role, stage } = options;
    checkNewName(name);
    const expected = options.fingerprint?.replace(/[\s:]/g, "").toLowerCase();
    if (expected !== undefined && !/^[\da-f]{64}$/.test(expected)) {
      fail("--fingerprint takes 64 hexadecimal digits");
    }
    const check = ({ name, publicKey }: Subject["first"]): void => {
      const found = fingerprint(publicKey);
      if (expected && found !== expected) {
        fail(`the seed gives "${name}" the fingerprint ${found}, not ${expected}`);
      }
    };
    const directory = await openKeyDirectory(options.keys, directoryOptions(options));
    const { kind, seed, set } = await fromPaper(options);
    if (set) return await makeSet(directory, name, { set, kind, seed, check }, options);
    const privateKey = await generateKey(kind, seed);
    const publicKey = publicKeyOf(privateKey);
    check({ name, publicKey });
    const place = secretPlace("passphrase", options);
    const passphrase = newPassphrase(name, place, options.encrypt, "passphrase");
    const key = { privateKey, passphrase, publicKey };
    reportKey(name, publicKey, await installKey(directory, name, key, { role, stage }), options);
  },
});
