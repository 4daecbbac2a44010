/** A key that is named by its file, and the rules of the directory that the file stands in. */
import { fail } from "../../base/errors.ts";
import { type PublicKey, publicKeyOf } from "../../crypto/public_key.ts";
import { readKeyFile } from "../encoding/key_file.ts";
import type { KeyStore } from "../key.ts";
import type { Signer } from "../signer.ts";
import { warnIfExposed } from "../unlock/passphrases.ts";
import { prepareUnlock, unlock } from "../unlock/unlock.ts";
import { type DirectoryOptions, type Home, homeOf, signerOf } from "./directory.ts";
import { placesBehind } from "./file_names.ts";
import type { KeySettings } from "./settings.ts";
import { withSharedRules } from "./shared_rules.ts";

/** From where the file really is to where it was named. */
function homesOf(path: string, options: DirectoryOptions): Promise<Home[]> {
  return Promise.all([...placesBehind(path), path].map((place) => homeOf(place, options)));
}

function settingsIn(homes: readonly Home[], key: PublicKey | Uint8Array): KeySettings {
  const all = homes.map(({ directory, name }) => directory.settingsOf(name, key));
  const own = all.find(({ status }) => status === "revoked") ?? all.findLast(({ at }) => at);
  return withSharedRules(own ?? all[0], all);
}

/** What a keys.yaml beside a key's file says of it. A link hides no revocation or rule. */
export async function settingsBeside(
  path: string,
  key: PublicKey | Uint8Array,
  options: DirectoryOptions,
): Promise<KeySettings> {
  return settingsIn(await homesOf(path, options), key);
}

/** One key file that stands for every name, as with mkimage's -G. */
export async function singleKeyStore(path: string, options: DirectoryOptions): Promise<KeyStore> {
  const file = readKeyFile(path);
  await prepareUnlock(file);
  const { privateKey } = unlock(file, {}, options);
  warnIfExposed(path, options.warn);
  const publicKey = publicKeyOf(privateKey, path);
  const homes = await homesOf(path, options);
  const settings = settingsIn(homes, publicKey);
  const signer = (): Promise<Signer> => {
    for (const { directory, name } of homes) directory.checkRulesBind(name);
    return Promise.resolve(signerOf(privateKey, publicKey));
  };
  return {
    has: () => true,
    key: (name) => ({
      name,
      publicKey,
      settings,
      checkPrivateHalf: () => {},
      signer,
    }),
    secret: (name, at) => fail(`the AES key "${name}" needs a key directory`, { at }),
    settings: () => settings,
  };
}
