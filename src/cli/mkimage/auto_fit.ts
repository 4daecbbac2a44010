/** The FIT that `-f auto` and `-f auto-conf` describe. Its names are those that scripts rely on. */
import { fail } from "../../base/errors.ts";
import { imageFields } from "../../boot-image/mkimage_options.ts";
import { bigEndian } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { stemOf } from "../../bytes/files.ts";
import { newTree, Node, type Tree } from "../../fdt/tree.ts";
import { IMAGE_TYPES } from "../../fit/names.ts";
import type { MkimageArguments } from "./options.ts";

export function describeAutoFit(args: MkimageArguments, output: string): Tree {
  const { type, arch, os, compression, load, entry = load, name } = imageFields(args);
  const { "key-name-hint": key, algo, initramfs } = args;
  const signs = args.fit === "auto-conf" ? "configurations" : key !== undefined ? "images" : "";
  if (args.image === undefined) fail(`-f ${args.fit} needs a data file (-d)`);
  if (signs && !(key && algo)) fail("a signed FIT needs a key's name (-g) and an algorithm (-o)");
  const sign = (node: Node): Node =>
    node.ensure("signature").setAll({ algo, "key-name-hint": key });
  const cells = (load | entry) >> 32n ? 2 : 1;
  const root = new Node("", output).setAll({
    description: `${IMAGE_TYPES[type].title} image with one or more FDT blobs`,
    creator: "fitseal",
    "#address-cells": cells,
  });

  const addImage = (name: string, path: string, values: Parameters<Node["setAll"]>[0]): string => {
    const image = root.ensure("images").add(new Node(name)).setAll({
      ...values,
      data: openFile(path),
    });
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

  const configurations = root.ensure("configurations").set("default", "conf-1");
  for (const [i, tree] of (trees.length > 0 ? trees : [undefined]).entries()) {
    const configuration = configurations.ensure(`conf-${i + 1}`).setAll({
      description: tree?.description,
      [type]: main,
      loadables: main,
      ...ramdisk ? { ramdisk } : {},
      fdt: tree?.fdt,
    });
    if (signs === "configurations") sign(configuration);
  }
  return newTree(root);
}
