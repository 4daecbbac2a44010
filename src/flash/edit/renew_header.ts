/** Signing again where a signed header covers what an edit changed. */
import type { Source } from "../../bytes/source.ts";
import { shellWord } from "../../keys/directory/file_names.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { keyInFile } from "../layout/key_names.ts";
import { type Part, placeOf, refusePart } from "../read/part.ts";
import type { EditOptions } from "./options.ts";

/** The header is made again only with the key that made it, and in the same way. */
async function signWith(
  part: Part,
  data: Source,
  keyName: string,
  keys: Keyring,
): Promise<Source | undefined> {
  const key = keys.lookup(keyName);
  const signed = part.bootImage!.signed!;
  const scheme = key && await signed.schemeOf(key);
  return scheme && signed.renew(data, { keyName, scheme, label: part.path || part.name }, keys);
}

/** The header for new data. Without its key this is an error or, if `lenient`, a warning. */
export async function renewHeader(
  part: Part,
  data: Source,
  { keys, renewWith = [], warn }: EditOptions,
  lenient: boolean,
): Promise<Source | undefined> {
  const { title: what, keyProperty = "" } = part.format!;
  const file = part.node?.string(keyProperty);
  const named = file ? [keyInFile(file, undefined).name] : [];
  for (const name of keys ? [...named, ...renewWith] : []) {
    const header = await signWith(part, data, name, keys!);
    if (header) return header;
  }
  const key = file ? `its key "${named[0]}"` : "its key";
  const how = `--keys DIR${file ? "" : " --renew-with KEY"}`;
  if (!lenient) {
    refusePart(part, `the ${what} must be signed again, and ${key} is not at hand`, `Give ${how}.`);
  }
  warn(
    `${placeOf(part)}: the ${what} is now stale; renew it with fitseal sign FILE --entry ${
      shellWord(part.path || "/")
    } ${how}`,
  );
}
