/** Signing again where a pre-load header or vblock covers what an edit changed. */
import { isDataKey, writeVblock } from "../../boot-image/chromium/vblock.ts";
import { findPreLoadScheme, writePreLoad } from "../../boot-image/u-boot/pre_load.ts";
import type { Source } from "../../bytes/source.ts";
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
  const { preLoad, vblock } = part;
  const label = part.path || part.name;
  if (key && vblock && isDataKey(vblock.keyBlock, key)) {
    return writeVblock(data, { ...vblock, keyName, label }, keys);
  }
  const scheme = key && preLoad && await findPreLoadScheme(preLoad, key);
  if (!scheme) return undefined;
  const { version, header } = preLoad;
  return writePreLoad(data, { keyName, scheme, version, headerSize: header.size, label }, keys);
}

/** The header for new data. Without its key this is an error or, if `lenient`, a warning. */
export async function renewHeader(
  part: Part,
  data: Source,
  { keys, renewWith = [], warn }: EditOptions,
  lenient: boolean,
): Promise<Source | undefined> {
  const file = part.node?.string(part.vblock ? "signprivate" : "key-name");
  const named = file ? [keyInFile(file, undefined).name] : [];
  for (const name of keys ? [...named, ...renewWith] : []) {
    const header = await signWith(part, data, name, keys!);
    if (header) return header;
  }
  const what = part.vblock ? "vblock" : "pre-load header";
  const key = file ? `its key "${named[0]}"` : "its key";
  const how = `--keys DIR${file ? "" : " --renew-with KEY"}`;
  if (!lenient) {
    refusePart(part, `the ${what} must be signed again, and ${key} is not at hand`, `Give ${how}.`);
  }
  warn(
    `${
      placeOf(part)
    }: the ${what} is now stale; renew it with fitseal sign --entry ${part.path} ${how}`,
  );
}
