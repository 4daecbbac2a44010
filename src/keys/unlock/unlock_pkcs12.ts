/** From a PKCS#12 file to one of its keys, by way of a passphrase where it has one. */
import { fail } from "../../base/errors.ts";
import type { KeyFile, Pkcs12Found } from "../encoding/key_file.ts";
import { readPkcs12 } from "../encoding/pkcs12/container.ts";
import { entryOf } from "../encoding/pkcs12/entry.ts";
import { describeWrong, obtainSecret, type SecretOptions } from "./passphrases.ts";

export function unlockPkcs12(
  { der, path }: Pkcs12Found,
  alias: string | undefined,
  options: SecretOptions,
): KeyFile & { readonly passphrase?: string } {
  const { hasMac, tellsDamage, open } = readPkcs12(der, path);
  if (!hasMac) options.warn(`${path} has no MAC, so a change to it may go unnoticed`);
  const unprotected = open("");
  if (unprotected) return entryOf(unprotected, alias, path, options.warn);
  const secret = obtainSecret({ kind: "passphrase", subject: path }, {}, options);
  const hint = tellsDamage ? undefined : "If it is right, the file is damaged.";
  const bags = open(secret.value) ?? fail(describeWrong("passphrase", secret), { at: path, hint });
  return { ...entryOf(bags, alias, path, options.warn), passphrase: secret.value };
}
