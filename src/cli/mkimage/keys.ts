/** `-k`, `-G` and `-N`: a key directory, one key file, or a token. */
import { fail, optional } from "../../base/errors.ts";
import { infoOf } from "../../bytes/files.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { singleKeyStore } from "../../keys/directory/single_key.ts";
import { requireFolder } from "../../keys/directory/file_names.ts";
import { StoreKeyring } from "../../keys/keyring.ts";
import { mkimageAccess, openEngine, openKeyring } from "../options/key_access.ts";
import { warn } from "../output/terminal.ts";
import type { MkimageArguments } from "./options.ts";

/** With -N, whatever is not on disk is for the engine: mkimage takes a URI without its scheme. */
function isForEngine(text: string | undefined, engine: string | undefined): text is string {
  if (text === undefined) return false;
  // An error about a missing folder would print the PIN.
  if (/^pkcs11:|pin-value=/i.test(text)) return true;
  if (engine === undefined || engine === "pkcs11" && !text.includes("=")) return false;
  return !optional(() => infoOf(text));
}

/** `names` are the keys that the FIT's signature nodes ask for. Undefined where no option gives any. */
export async function openMkimageKeys(
  args: MkimageArguments,
  names: readonly string[],
): Promise<StoreKeyring | undefined> {
  const { "key-dir": dirOption, "key-file": fileOption, engine } = args;
  const [dirUri, fileUri] = [dirOption, fileOption].map((text) => {
    return isForEngine(text, engine) ? text : undefined;
  });
  const folder = dirUri === undefined ? dirOption : undefined;
  const file = fileUri === undefined ? fileOption : undefined;
  const access = mkimageAccess(args);
  if (folder !== undefined) requireFolder(folder);
  const directory = folder === undefined ? undefined : await openKeyDirectory(folder, access);
  const single = file === undefined ? undefined : await singleKeyStore(file, access);
  if (fileOption !== undefined && (dirUri ?? (single && directory))) {
    warn("-G is ignored, since -k is given");
  }
  const [store, uri] = [directory ?? single, dirUri ?? fileUri];
  if (uri !== undefined || (engine !== undefined && !store)) {
    const at = dirUri ? "-k" : fileUri ? "-G" : "-N";
    return await openEngine(engine ?? "pkcs11", { uri: uri ?? "", names, directory, at }, access);
  }
  if (engine !== undefined && names.length > 0) {
    warn(`-N is ignored, since the keys are in ${folder ?? file}`);
  }
  return store && new StoreKeyring(store, { warn });
}

/** For a boot ROM's signature, whose keys mkimage takes only from a folder. */
export function openKeyFolder(folder: string, args: MkimageArguments): Promise<StoreKeyring> {
  if (args.engine === undefined && !isForEngine(folder, undefined)) {
    return openKeyring(folder, args);
  }
  fail("-N and a token's URI are for a FIT", {
    hint: "Name the token in keys.yaml, and give its folder with -k.",
  });
}
