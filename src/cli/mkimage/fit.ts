/** `-f` and `-F`. */
import { fail } from "../../base/errors.ts";
import { parseHex } from "../../boot-image/mkimage_args.ts";
import type { PendingFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { diskFiles } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import { writeOwnTree } from "../../fdt/appended.ts";
import { loadTree } from "../../fdt/dts/parse.ts";
import type { Node } from "../../fdt/tree.ts";
import { buildFit } from "../../fit/build.ts";
import { awaitsEncryption, cipherOf, embedCipherKey } from "../../fit/cipher.ts";
import { embedKey, openControl, type TrustedKey, warnOfOtherKeys } from "../../fit/control.ts";
import { allSignatures, externalRange, imagesOf, isImage, readFit } from "../../fit/fit.ts";
import { embedPayloads, type ExternalLayout, writeExternal } from "../../fit/layout.ts";
import { keyOrigins, type Origins, signFit } from "../../fit/sign.ts";
import { openKeyDirectory, singleKeyStore } from "../../keys/directory.ts";
import { type Keyring, NO_KEYS, StoreKeyring } from "../../keys/keyring.ts";
import { directoryOptions } from "../key_access.ts";
import { timestampFrom } from "../options.ts";
import { warn } from "../terminal.ts";
import { describeAutoFit } from "./auto_fit.ts";
import { parseDtcOptions } from "./dtc_options.ts";
import type { MkimageArguments } from "./options.ts";

/** The name under which mkimage embeds a -G key where the node gives none. */
const UNNAMED_KEY = "key";

function layoutOf({ external, alignment, position }: MkimageArguments): ExternalLayout | undefined {
  const number = (text = "0", option: string): number | undefined =>
    Number(parseHex(text, option)) || undefined;
  const layout = { align: number(alignment, "-B"), position: number(position, "-p") };
  if (!external && (layout.align ?? layout.position)) warn("-B and -p do nothing without -E");
  return external ? layout : undefined;
}

async function keysOf(args: MkimageArguments): Promise<Keyring | undefined> {
  const { "key-dir": folder, "key-file": file } = args;
  if (folder?.startsWith("pkcs11:") || file?.startsWith("pkcs11:")) {
    fail("a PKCS#11 URI cannot stand for a key here", {
      hint: "Name it in keys.yaml, and use -k.",
    });
  }
  const access = directoryOptions(args);
  const directory = folder === undefined ? undefined : await openKeyDirectory(folder, access);
  const single = file === undefined ? undefined : await singleKeyStore(file, access);
  if (directory && single) warn("-G is ignored, since -k is given");
  const store = directory ?? single;
  return store && new StoreKeyring(store, { warn });
}

function build(args: MkimageArguments, path: string): { unsigned: Source; origins: Origins } {
  const { includePaths, sizing } = parseDtcOptions(args.dtcopts);
  const description = args.fit === "auto" || args.fit === "auto-conf"
    ? describeAutoFit(args, path)
    : loadTree(args.fit!, { files: diskFiles(), includePaths });
  if (args.algo) {
    for (const node of allSignatures(description.root)) {
      node.set("algo", args.algo);
    }
  }
  const origins = keyOrigins(description.root);
  const options = { timestamp: timestampFrom(), warn, external: layoutOf(args), sizing };
  return { unsigned: buildFit(description, options), origins };
}

/** An existing FIT keeps its layout, unless -E asks for one that it may not have. */
function existing(args: MkimageArguments, path: string): Source {
  const fit = readFit(openFile(path), path);
  const layout = layoutOf(args);
  const external = imagesOf(fit.tree.root).every((image) => externalRange(fit, image));
  if (!layout || (external && !layout.align && !layout.position)) return fit.source;
  embedPayloads(fit);
  return writeExternal(fit.tree, layout, warn);
}

function trustedKeys(root: Node, keys: Keyring, required: boolean): TrustedKey[] {
  const byName = new Map<string, TrustedKey>();
  for (const node of allSignatures(root)) {
    const name = node.string("key-name-hint") ?? UNNAMED_KEY;
    if (!keys.lookup(name)) continue;
    const role = isImage(node.parent!) ? "image" : "conf";
    const key = {
      name,
      publicKey: keys.publicKey(name),
      algo: node.string("algo"),
      required: required ? role : undefined,
    } as const;
    const earlier = byName.get(name) ?? key;
    if (earlier.required !== key.required) {
      warn(`key "${name}" signs both images and configurations, and is required for "conf" only`);
    } else if (earlier.algo !== key.algo) {
      node.fail(
        `key "${name}" also signs with ${earlier.algo}, and U-Boot allows it one algorithm`,
      );
    }
    byName.set(name, key);
  }
  return [...byName.values()];
}

function withKeys(path: string, fit: Node, keys: Keyring, required: boolean): PendingFile {
  const source = openFile(path);
  const control = openControl(source, path);
  const { root } = control.tree;
  for (const cipher of imagesOf(fit).flatMap((image) => cipherOf(image) ?? [])) {
    embedCipherKey(root, cipher, keys);
  }
  const trusted = trustedKeys(fit, keys, required);
  for (const key of trusted) embedKey(root, key, warn);
  warnOfOtherKeys(root, trusted.map(({ name }) => name), warn);
  return { path, source: writeOwnTree(source, control) };
}

/** The FIT, then the control tree where -K names one. */
export async function makeFit(args: MkimageArguments, path: string): Promise<PendingFile[]> {
  const keys = await keysOf(args);
  const timestamp = timestampFrom();
  const { unsigned, origins } = args.fit === undefined
    ? { unsigned: existing(args, path), origins: {} }
    : build(args, path);
  const source = await signFit(unsigned, path, {
    keys: keys ?? NO_KEYS,
    only: keys ? undefined : [],
    skipEncryption: !keys,
    timestamp,
    warn,
    origins,
    rehash: true,
    algo: args.algo,
    comment: args.comment,
    keyName: args["key-dir"] === undefined ? UNNAMED_KEY : undefined,
    edit: args.touch ? (root) => root.set("timestamp", timestamp) : undefined,
  });
  const { root } = readFit(source, path).tree;
  const open = allSignatures(root).find((node) => !node.has("value"));
  if (open && (args["key-dest"] !== undefined || args["key-name-hint"] !== undefined)) {
    open.fail("there is no key to sign it with", { hint: "Give -k DIR or -G FILE." });
  }
  if (open) warn(`${path} is not signed: it has signature nodes, but neither -k nor -G is given`);
  for (const image of imagesOf(root).filter(awaitsEncryption)) {
    warn(image.describe("it is not encrypted, since -k is not given"));
  }
  const control = args["key-dest"];
  if (!keys || control === undefined) return [{ path, source }];
  if (allSignatures(root).length === 0 && args["key-required"]) {
    warn(`${path} has no signature nodes, so nothing is signed and ${control} gets no public key`);
  }
  return [{ path, source }, withKeys(control, root, keys, args["key-required"])];
}
