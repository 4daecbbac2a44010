import { askedAt, attempt, fail, FitsealError } from "../../base/errors.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { infoOf } from "../../bytes/files.ts";
import { fingerprint, type PublicKey, publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import { type KeyDirectory, openKeyDirectory } from "../../keys/directory/directory.ts";
import { settingsBeside } from "../../keys/directory/single_key.ts";
import { aesKindOf, shellWord } from "../../keys/directory/file_names.ts";
import { checkName, installAesKey, installKey, type NewKey } from "../../keys/directory/install.ts";
import type { SettingsChange } from "../../keys/directory/settings_edit.ts";
import { rulesLost } from "../../keys/directory/shared_rules.ts";
import {
  holdsPrivateKey,
  type KeyFile,
  Pkcs12Found,
  readKeyFile,
} from "../../keys/encoding/key_file.ts";
import { requirePermission } from "../../keys/signers/external.ts";
import { parseTokenUri } from "../../keys/signers/pkcs11/uri.ts";
import { prepareUnlock, unlock } from "../../keys/unlock/unlock.ts";
import { directoryOptions, secretPlace, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { NEW_KEY_OPTIONS, NEW_PASSPHRASE_OPTIONS, newPassphrase, reportKey } from "./new_key.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadPkcs12 = (): Promise<typeof import("../../keys/unlock/unlock_pkcs12.ts")> =>
  import("../../keys/unlock/unlock_pkcs12.ts" as string);

const ALIAS_ALONE = "--alias chooses a key of a PKCS#12 file, and none is given";

/** One key from its parts, which may lie in several files. */
async function fromFiles(
  directory: KeyDirectory,
  paths: readonly string[],
  alias?: string,
): Promise<NewKey> {
  const found = paths.map((path) => attempt(() => readKeyFile(path)));
  const files: (KeyFile & Pick<NewKey, "passphrase">)[] = [];
  for (const file of found) {
    if (file instanceof Pkcs12Found) {
      files.push((await loadPkcs12()).unlockPkcs12(file, alias, directory.options));
    } else if (file instanceof FitsealError) throw file;
    else files.push(file);
  }
  if (alias !== undefined && !found.some((file) => file instanceof Pkcs12Found)) fail(ALIAS_ALONE);
  const [secret, second] = files.filter(holdsPrivateKey);
  if (second) fail(`${secret.path} and ${second.path} both hold a private key; import one`);
  if (secret) await prepareUnlock(secret);
  const unlocked = secret ? unlock(secret, {}, directory.options) : undefined;
  const publicKey = unlocked ? publicKeyOf(unlocked.privateKey) : files[0].publicKey!;
  const other = files.find((file) => file.publicKey && !sameKey(file.publicKey, publicKey));
  if (other) fail(`${(secret ?? files[0]).path} does not match ${other.path}`);
  // A certificate that is named on its own is meant to replace the one that came with the key.
  const certified = files.filter((file) => file.certificates.length > 0);
  const { certificates } = certified.find((file) => file !== secret) ?? certified.at(0) ?? {};
  return { passphrase: secret?.passphrase, ...unlocked, publicKey, certificates };
}

async function fromToken(directory: KeyDirectory, name: string, text?: string): Promise<NewKey> {
  const uri = text === undefined
    ? directory.settings(name).token
    : askedAt("--token", () => parseTokenUri(text));
  if (!uri) fail("give a FILE to import, or --token URI");
  requirePermission("token", `key "${name}"`);
  const { tokenPublicKey } = await import("../../keys/signers/pkcs11/signer.ts");
  return { publicKey: await tokenPublicKey(directory, name, uri) };
}

/** A key that is revoked where its files come from arrives revoked. Its rules do not come along. */
async function standingAtOrigin(
  paths: readonly string[],
  key: PublicKey | Uint8Array,
  directory: KeyDirectory,
  /** Its new name, if it can sign under that. */
  signer?: string,
): Promise<SettingsChange> {
  const { options, folder } = directory;
  for (const path of paths) {
    const settings = await settingsBeside(path, key, options).catch((error) => {
      // Any folder may hold a keys.yaml of some other program.
      if (!(error instanceof FitsealError)) throw error;
      options.warn(`${error.message}; so it is not known whether ${path} is revoked`);
    });
    const lost = settings && signer ? rulesLost(settings, directory.settingsOf(signer, key)) : [];
    for (const [rule, at] of lost) {
      options.warn(`${at}: this ${rule} rule does not hold in ${folder}; copy it to its keys.yaml`);
    }
    if (settings?.status !== "revoked") continue;
    options.warn(`${settings.at}: ${path} is revoked there, and so is imported as revoked`);
    const known = key instanceof Uint8Array ? undefined : fingerprint(key);
    return { status: "revoked", fingerprint: known };
  }
  return {};
}

export const command: Command = defineCommand({
  operands: ["NAME", "[FILE]..."],
  details: "The files may be a private key, its certificate or its public key, in PEM or DER, " +
    "or a PKCS#12 file (.p12, .pfx). A private key is stored as PKCS#8 and gets a certificate if " +
    "it has none. An encrypted one keeps its passphrase. From a token, only the public half is " +
    "copied. A folder is a vendor's key tree, such as NXP's crts and keys, and gives NAME-srk1 " +
    "and the rest.",
  options: {
    token: { value: "URI", help: "The PKCS#11 URI of a key in a token, to record in keys.yaml." },
    alias: { value: "NAME", help: "Which key of a PKCS#12 file to take, by its name or number." },
    aes: { help: "FILE is an AES key of 16, 24 or 32 raw bytes." },
    decrypt: { help: "Store an encrypted key without its passphrase." },
    ...NEW_KEY_OPTIONS,
    ...UNLOCK_OPTIONS,
    ...NEW_PASSPHRASE_OPTIONS,
  },
  examples: [
    "fitseal keys import os old/dev.key old/dev.crt --keys keys",
    "fitseal keys import vendor vendor.der --keys keys --role 'signs the modem firmware'",
    "fitseal keys import os from-pki.p12 --keys keys",
    "fitseal keys import rom cst-4.0.1 --keys keys",
    "fitseal keys import os --keys keys --token 'pkcs11:object=os?module-path=/lib/p11.so'",
  ],
  async run(options, [name, ...paths]) {
    const { role, stage, token, alias } = options;
    const directory = await openKeyDirectory(options.keys, directoryOptions(options));
    const nameless = paths.length === 0 && token === undefined && !directory.allSettings.has(name);
    if (nameless && infoOf(name)?.isDirectory) {
      fail(`${name} is a folder, and the keys' name comes before it`, {
        hint: `For example: fitseal keys import rom ${shellWord(name)} --keys ${
          shellWord(options.keys)
        }`,
      });
    }
    checkName(directory, name);
    const place = secretPlace("new-passphrase", options);
    const encrypts = options.encrypt || (place.file ?? place.variable) !== undefined;
    if (token !== undefined && paths.length > 0) fail("give files or --token, not both");
    if (options.decrypt && encrypts) fail("give --decrypt or a new passphrase, not both");
    const relock = () => {
      const chosen = newPassphrase(name, place, options.encrypt, "new-passphrase");
      return (old: string | undefined) => options.decrypt ? undefined : chosen ?? old;
    };
    const isTree = !options.aes && paths.length === 1 && infoOf(paths[0])?.isDirectory;
    if (alias !== undefined && (isTree || options.aes || paths.length === 0)) fail(ALIAS_ALONE);
    if (isTree) {
      const wish = { change: { role, stage }, json: options.json, relock, encrypts };
      return await (await import("./import_tree.ts")).importTree(directory, name, paths[0], wish);
    }
    if (options.aes) {
      if (paths.length !== 1 || encrypts) fail("--aes takes one FILE, and no passphrase");
      const source = openFile(paths[0]);
      const kind = aesKindOf(source.size) ??
        fail(`an AES key has 16, 24 or 32 bytes, not ${source.size}`, { at: paths[0] });
      if (/^[\da-f]+\s*$/i.test(fromUtf8(source.read()))) {
        fail("this is hexadecimal text, and would give another key than it spells", {
          at: paths[0],
          hint: "Turn it into raw bytes first, as with xxd -r -p.",
        });
      }
      const change = { role, stage, ...await standingAtOrigin(paths, source.read(), directory) };
      const files = await installAesKey(directory, name, source.read(), change);
      return reportKey(name, kind, files, options);
    }
    const key = paths.length > 0
      ? await fromFiles(directory, paths, alias)
      : await fromToken(directory, name, token);
    const revoked = directory.revokedAs(key.publicKey);
    if (revoked) fail(`this is the key "${revoked}", which is revoked`);
    if (encrypts && !key.privateKey) fail("there is no private key to encrypt");
    const passphrase = relock()(key.passphrase);
    const standing = await standingAtOrigin(
      paths,
      key.publicKey,
      directory,
      key.privateKey && name,
    );
    const change = { role, stage, token, ...standing };
    const files = await installKey(directory, name, { ...key, passphrase }, change);
    reportKey(name, key.publicKey, files, options);
  },
});
