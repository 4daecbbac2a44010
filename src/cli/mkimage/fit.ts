/** `-f` and `-F`. */
import { fail } from "../../base/errors.ts";
import { parseHex } from "../../boot-image/mkimage_options.ts";
import type { PendingFile } from "../../bytes/atomic.ts";
import { drain, openFile, spool } from "../../bytes/file.ts";
import type { Source } from "../../bytes/source.ts";
import { loadTree, parseDts } from "../../fdt/dts/parse.ts";
import { buildFit } from "../../fit/build.ts";
import { awaitsEncryption, cipherOf } from "../../fit/cipher.ts";
import {
  allSignatures,
  configurationsOf,
  externalRange,
  imagesOf,
  readFit,
} from "../../fit/fit.ts";
import { fillHashes } from "../../fit/hash.ts";
import { embedPayloads, type ExternalLayout, writeExternal } from "../../fit/layout.ts";
import { checkOverlays } from "../../fit/overlays.ts";
import { keyOrigins, type Origins, signFit } from "../../fit/sign.ts";
import { completeVerity, openVerityNodes } from "../../fit/verity.ts";
import { NO_KEYS } from "../../keys/keyring.ts";
import { timestampFrom } from "../options/common.ts";
import { warn } from "../output/terminal.ts";
import { describeAutoFit } from "./auto_fit.ts";
import { keyNameOf, UNNAMED_KEY, withKeys } from "./control.ts";
import { parseDtcOptions } from "./dtc_options.ts";
import { inputFiles } from "./input_files.ts";
import { openMkimageKeys } from "./keys.ts";
import type { MkimageArguments } from "./options.ts";

function layoutOf({ external, alignment, position }: MkimageArguments): ExternalLayout | undefined {
  const number = (text = "0", option: string): number | undefined =>
    Number(parseHex(text, option)) || undefined;
  const layout = { align: number(alignment, "-B"), position: number(position, "-p") };
  if (!external && (layout.align ?? layout.position)) warn("-B and -p do nothing without -E");
  return external ? layout : undefined;
}

async function build(
  args: MkimageArguments,
  path: string,
): Promise<{ unsigned: Source; origins: Origins }> {
  const { sizing, ...reading } = parseDtcOptions(args.dtcopts);
  const places = { files: inputFiles(), ...reading, warn };
  const description = args.fit === "auto" || args.fit === "auto-conf"
    ? describeAutoFit(args, path, places.files, warn)
    : args.fit === "-" || args.fit === "/dev/stdin"
    ? parseDts("<stdin>", spool(drain(Deno.stdin)), places)
    : loadTree(args.fit!, places);
  if (args.algo) {
    for (const node of allSignatures(description.root)) {
      node.set("algo", args.algo);
    }
  }
  const hasKeys = (args["key-dir"] ?? args["key-file"]) !== undefined;
  const signs = hasKeys && allSignatures(description.root).length > 0;
  await checkOverlays(configurationsOf(description.root), { warn: signs ? undefined : warn });
  const origins = keyOrigins(description.root);
  const options = { timestamp: timestampFrom(), warn, external: layoutOf(args), sizing };
  return { unsigned: buildFit(description, options), origins };
}

/** An existing FIT keeps its layout, unless -E asks for one that it may not have. */
function existing(args: MkimageArguments, path: string): Source {
  const fit = readFit(openFile(path), path);
  const layout = layoutOf(args);
  const external = imagesOf(fit.tree.root).every((image) => externalRange(fit, image));
  const grown = openVerityNodes(fit.tree.root).map((node) => node.parent!);
  if (!layout || (external && !layout.align && !layout.position && grown.length === 0)) {
    return fit.source;
  }
  embedPayloads(fit);
  if (grown.length > 0) completeVerity(fit.tree.root, layout, warn);
  for (const image of grown) fillHashes(image, image.get("data")!);
  return writeExternal(fit.tree, layout, warn);
}

/** The FIT, then the control tree where -K names one. */
export async function makeFit(args: MkimageArguments, path: string): Promise<PendingFile[]> {
  const timestamp = timestampFrom();
  const { unsigned, origins } = args.fit === undefined
    ? { unsigned: existing(args, path), origins: {} }
    : await build(args, path);
  const keys = await openMkimageKeys(
    args,
    allSignatures(readFit(unsigned, path).tree.root).map(keyNameOf),
  );
  const source = await signFit(unsigned, path, {
    keys: keys ?? NO_KEYS,
    only: keys ? undefined : [],
    skipEncryption: !keys,
    timestamp,
    warn,
    origins,
    rehash: true,
    addTimestamp: true,
    algo: args.algo,
    comment: args.comment,
    // A key from a file or a URI needs no name.
    keyName: keys?.store.folder === undefined ? UNNAMED_KEY : undefined,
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
  const idle = allSignatures(root).length === 0 && !imagesOf(root).some(cipherOf);
  if (idle && (keys || control !== undefined || args["key-required"])) {
    const lacks = control === undefined ? "" : ` and ${control} gets no public key`;
    warn(`${path} has no signature nodes, so nothing is signed${lacks}`);
  }
  const fit = { path, source, edits: args.fit === undefined ? path : undefined };
  if (control === undefined) return [fit];
  if (keys) return [fit, await withKeys(control, root, keys, args["key-required"])];
  if (!idle) fail(`there is no key to put in ${control}`, { hint: "Give -k DIR or -G FILE." });
  return [fit];
}
