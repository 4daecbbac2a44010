/** The FIT that `-f auto` and `-f auto-conf` describe. Its names are those that scripts rely on. */
import { fail, type Warn } from "../../base/errors.ts";
import { imageFields, parseHex } from "../../boot-image/mkimage_options.ts";
import { bigEndian } from "../../bytes/encoding.ts";
import { type Files, stemOf } from "../../bytes/files.ts";
import { newTree, Node, type Tree } from "../../fdt/tree.ts";
import { IMAGE_TYPES } from "../../fit/names.ts";
import type { MkimageArguments } from "./options.ts";

/** Firmware that is loaded beside the main image, with the letters of its file and its address. */
const LOADABLES = [
  { type: "tfa-bl31", letters: ["-y", "-Y"] },
  { type: "tee", letters: ["-z", "-Z"] },
] as const;

/** With -x and no -e, mkimage leaves room for a legacy header even in a FIT. */
const XIP_OFFSET = 64n;

interface Loadable {
  readonly type: string;
  readonly path: string;
  readonly address: bigint;
}

function loadablesOf(args: MkimageArguments, warn: Warn): Loadable[] {
  return LOADABLES.flatMap(({ type, letters: [file, place] }) => {
    const [path, address] = [args[`${type}-file`], args[`${type}-addr`]];
    if (path === undefined) {
      if (address !== undefined) warn(`${place} does nothing without ${file}`);
      return [];
    }
    if (address === undefined) warn(`${path} is loaded at 0, since ${place} is not given`);
    return [{ type, path, address: parseHex(address ?? "0", place) }];
  });
}

export function describeAutoFit(
  args: MkimageArguments,
  output: string,
  files: Files,
  warn: Warn,
): Tree {
  const fields = imageFields(args);
  const { type, arch, os, compression, load, name } = fields;
  const entry = fields.entry ?? (args.xip ? load + XIP_OFFSET : load);
  const loadables = loadablesOf(args, warn);
  const { "key-name-hint": key, algo, initramfs } = args;
  const signs = args.fit === "auto-conf" ? "configurations" : key !== undefined ? "images" : "";
  if (args.image === undefined) fail(`-f ${args.fit} needs a data file (-d)`);
  if (signs && !(key && algo)) fail("a signed FIT needs a key's name (-g) and an algorithm (-o)");
  const sign = (node: Node): Node =>
    node.ensure("signature").setAll({ algo, "key-name-hint": key });
  const addresses = [load, entry, ...loadables.map(({ address }) => address)];
  const cells = addresses.some((address) => address >> 32n) ? 2 : 1;
  const root = new Node("", output).setAll({
    description: `${IMAGE_TYPES[type].title} image with one or more FDT blobs`,
    creator: "fitseal",
    "#address-cells": cells,
  });

  const addImage = (name: string, path: string, values: Parameters<Node["setAll"]>[0]): string => {
    const images = root.ensure("images");
    if (images.child(name)) fail(`-d and another option both give the image "${name}"`);
    const image = images.add(new Node(name)).setAll({ ...values, data: files.open(path) });
    if (signs === "images") sign(image);
    else image.ensure("hash").set("algo", signs ? "sha1" : "crc32");
    return name;
  };
  const main = addImage(`${type}-1`, args.image, {
    ...{ description: name, type, arch, os, compression },
    load: bigEndian(load, cells * 4),
    entry: bigEndian(entry, cells * 4),
  });
  const trees = args["device-tree"].map((path, i) => {
    const values = { description: stemOf(path), type: "flat_dt", arch, compression: "none" };
    return { description: values.description, fdt: addImage(`fdt-${i + 1}`, path, values) };
  });
  const ramdisk = initramfs && addImage("ramdisk-1", initramfs, { type: "ramdisk", os, arch });
  const others = loadables.map(({ type, path, address }) => {
    const load = bigEndian(address, cells * 4);
    const values = { description: stemOf(path), type, os, arch, load, entry: load };
    return addImage(`${type}-1`, path, values);
  });

  const configurations = root.ensure("configurations").set("default", "conf-1");
  for (const [i, tree] of (trees.length > 0 ? trees : [undefined]).entries()) {
    const configuration = configurations.ensure(`conf-${i + 1}`).setAll({
      description: tree?.description,
      [type]: main,
      loadables: [main, ...others],
      ...ramdisk ? { ramdisk } : {},
      fdt: tree?.fdt,
    });
    if (signs === "configurations") sign(configuration);
  }
  return newTree(root);
}
