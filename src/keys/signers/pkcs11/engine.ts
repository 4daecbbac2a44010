/** Keys in a token that no keys.yaml lists, named as for OpenSSL's pkcs11 engine. */
import { askedAt, fail } from "../../../base/errors.ts";
import type { PublicKey } from "../../../crypto/public_key.ts";
import type { KeyDirectory } from "../../directory/directory.ts";
import type { Key, KeyStore } from "../../key.ts";
import type { Signer } from "../../signer.ts";
import type { SecretOptions } from "../../unlock/passphrases.ts";
import { askSigner, isRepeatable, requirePermission } from "../external.ts";
import { AbsentKey, type TokenHome, tokenPublicKey, tokenSigner } from "./signer.ts";
import { parseEngineUri, type TokenUri } from "./uri.ts";

export interface EngineKeys {
  /** All or part of a PKCS#11 URI. Where it names no key, a key's name is its label. */
  readonly uri: string;
  /** The keys to look for. A token answers slowly, and a store must answer at once. */
  readonly names: readonly string[];
  /** The library, for a URI that names none. */
  readonly module?: string;
  /** Its rules hold for the token's keys too, and it has the AES keys. */
  readonly directory?: KeyDirectory;
  /** What gave the URI, for errors. */
  readonly at?: string;
}

function checkedSigner(home: TokenHome, name: string, uri: TokenUri, key: PublicKey): Signer {
  const signer = tokenSigner(home, name, uri, key);
  return {
    async sign(task): Promise<Uint8Array> {
      const signature = await askSigner(signer, key, task);
      if (isRepeatable(key, task, signature)) return signature;
      home.options.warn(
        `the signer of "${name}" is randomised, so another run gives other bytes; ` +
          "a key directory whose keys.yaml names the token would keep its signatures",
      );
      return signature;
    },
  };
}

/** With no names, it needs neither the token nor the permission to load its library. */
export async function openEngineKeys(
  wanted: EngineKeys,
  options: SecretOptions,
): Promise<KeyStore> {
  const { directory, at } = wanted;
  const home: TokenHome = { folder: ".", options, settings: () => ({}), placeOf: () => ({}) };
  const found = new Map<string, Key | AbsentKey>();
  for (const name of new Set(wanted.names)) {
    const uri = askedAt(at, () => parseEngineUri(wanted.uri, name, wanted.module));
    if (uri.pin) options.warn("others can see a PIN in a URI; put it in MKIMAGE_SIGN_PIN");
    requirePermission("token", `key "${name}"`, at);
    try {
      const publicKey = await tokenPublicKey(home, name, uri);
      const signer = Promise.resolve(checkedSigner(home, name, uri, publicKey));
      const settings = directory?.settingsOf(name, publicKey) ?? {};
      found.set(name, { name, publicKey, settings, checkPrivateHalf() {}, signer: () => signer });
    } catch (error) {
      // Another custodian's signature may be in the FIT already.
      if (!(error instanceof AbsentKey)) throw error;
      found.set(name, error);
    }
  }
  const held = (name: string): Key | undefined => {
    const key = found.get(name);
    return key instanceof AbsentKey ? undefined : key;
  };
  return {
    has: (name) => held(name) !== undefined,
    key(name, at): Key {
      const absence = found.get(name);
      return held(name) ??
        fail(absence instanceof AbsentKey ? absence.message : `there is no key "${name}"`, { at });
    },
    secret: (name, at, kind) =>
      directory?.secret(name, at, kind) ??
        fail(`the AES key "${name}" needs a key directory`, { at }),
    settings: (name) => held(name)?.settings ?? directory?.settings(name) ?? {},
  };
}
