import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { AES_KEY_SIZES, type AesKind } from "../../crypto/aes.ts";
import { publicKeyOf } from "../../crypto/public_key.ts";
import { KEY_KINDS } from "../../crypto/scheme.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import {
  checkRoom,
  checkVacant,
  installAesKey,
  installKey,
  interruptedKey,
} from "../../keys/directory/install.ts";
import { checkSeedSize } from "../../keys/encoding/recovery_words.ts";
import { generateKey, randomSecret, randomSeed, readSeed } from "../../keys/generate.ts";
import {
  NEITHER_KIND_NOR_SET,
  NEW_KEY_OPTIONS,
  newPassphrase,
  reportKey,
  SET_OPTION,
} from "../keys/new_key.ts";
import { AS_WORDS, asShares, noteEarlierPaper, SHARES_OPTION } from "../keys/paper.ts";
import { directoryOptions, PASSPHRASE_OPTIONS, secretPlace } from "../options/key_access.ts";
import { note, print, warn } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";

const NOT_FOR_AES = [
  "seed-file",
  "words",
  "shares",
  "encrypt",
  ...namesOf(PASSPHRASE_OPTIONS),
] as const;

function isAes(algo: string): algo is AesKind {
  return algo in AES_KEY_SIZES;
}

export const command: Command = defineCommand({
  operands: ["NAME"],
  details: "It writes NAME.key for RSA or NAME.pem for ECDSA, each with NAME.crt, or NAME.bin " +
    "for AES, as mkimage expects them. With --for it makes all the keys and certificates " +
    "that a boot ROM needs, such as NAME-srk1. It never replaces a key.",
  options: {
    algo: {
      value: "KIND",
      choices: [...KEY_KINDS, ...namesOf(AES_KEY_SIZES)],
      help: "The kind of key. With --for, it has a default.",
    },
    ...SET_OPTION,
    "seed-file": {
      value: "HEXFILE",
      help: "Derive the key from this secret seed. The same seed always gives the same key.",
    },
    words: { help: 'Print the key as words to keep on paper, for "fitseal keys restore".' },
    ...SHARES_OPTION,
    ...NEW_KEY_OPTIONS,
    ...PASSPHRASE_OPTIONS,
  },
  examples: [
    "fitseal keygen os --algo rsa2048 --keys keys",
    "fitseal keygen os-2027 --algo rsa4096 --keys keys --stage production --encrypt --words",
    "fitseal keygen rom --for hab --keys keys --encrypt --words",
    "fitseal keygen root --algo rsa4096 --keys keys --encrypt --shares 3-of-5",
  ],
  async run(options, [name]) {
    const { algo, role, stage, words, shares, "seed-file": seedFile } = options;
    const directory = await openKeyDirectory(options.keys, directoryOptions(options));
    if (algo && isAes(algo) && !options.for) {
      const given = NOT_FOR_AES.find((option) => options[option] || options[option] === "");
      if (given) fail(`--${given} is for signing keys; an AES key is a file of random bytes`);
      const key = randomSecret(AES_KEY_SIZES[algo]);
      const files = await installAesKey(directory, name, key, { role, stage });
      return reportKey(name, algo, files, options);
    }
    if (words && shares !== undefined) fail("give --words or --shares, not both");
    const paper = shares !== undefined ? asShares(shares) : words ? AS_WORDS : undefined;
    if (paper && options.json) fail(`give --${paper.form} or --json, not both`);
    const given = seedFile === undefined ? undefined : readSeed(seedFile, warn);
    if (paper && given) checkSeedSize(given, seedFile);
    if (options.for) {
      const wish = { set: options.for, kind: algo, seed: given, paper };
      return await (await import("../keys/new_set.ts")).makeSet(directory, name, wish, options);
    }
    if (!algo || isAes(algo)) fail(NEITHER_KIND_NOR_SET);
    const left = interruptedKey(directory, name);
    if (!given && left?.kind === algo) {
      const files = await installKey(directory, name, { publicKey: left }, { role, stage });
      if (paper) noteEarlierPaper("its", paper);
      return reportKey(name, left, files, options, paper ? note : print);
    }
    if (!given) checkVacant(directory, name);
    const seed = given ?? (paper && randomSeed());
    const privateKey = await generateKey(algo, seed);
    const key = { privateKey, publicKey: publicKeyOf(privateKey) };
    if (!left) checkRoom(directory, name, key);
    const place = secretPlace("passphrase", options);
    const passphrase = newPassphrase(name, place, options.encrypt, "passphrase");
    await paper?.show({ kind: algo, seed: seed!, name, first: { name, publicKey: key.publicKey } });
    const files = await installKey(directory, name, { ...key, passphrase }, { role, stage });
    reportKey(name, key.publicKey, files, options, paper ? note : print);
  },
});
