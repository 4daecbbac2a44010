/** `vblock`: Chromium OS's signature over other entries. */
import { readKeyBlock, readVbootKey, writeVblock } from "../../boot-image/chromium/vblock.ts";
import { under } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { keyInFile } from "../layout/key_names.ts";
import { type EntryKind, type PackOptions, refuseToSignLacking } from "../pack/entry.ts";
import { argumentOf, openInput } from "../pack/inputs.ts";
import { collect, CONTENT_FIELD } from "./collection.ts";

function required(node: Node, name: string, options: PackOptions): string {
  return argumentOf(node, name, options) || node.fail(`this vblock entry needs ${name}`);
}

function numberOf(node: Node, name: string, options: PackOptions): number | undefined {
  const text = options.args?.get(name);
  const value = text === undefined ? node.number(name) : Number(text || NaN);
  if (value === undefined || value >>> 0 === value) return value;
  node.fail(`${name} must be a number of 32 bits`, { property: name });
}

/** A public file of the key folder, with its name for errors. */
function keyFile(node: Node, property: string, options: PackOptions): [Source, string | undefined] {
  const given = options.given?.get(node)?.[property];
  if (given) return [given, node.at(property)];
  const path = under(argumentOf(node, "keydir", options) || ".", required(node, property, options));
  const here = options.files.exists(path);
  return [here ? options.files.open(path) : openInput(node, property, path, options), path];
}

export const vblock: EntryKind = {
  fields: {
    ...CONTENT_FIELD,
    "signprivate": { is: "text", help: "The key that signs a vblock." },
    "keyblock": { is: "input", help: "The key block for that key." },
    "kernelkey": { is: "input", help: "The .vbpubk that the firmware checks kernels with." },
    "version": { is: "cell", help: "The version in a vblock; by default 1." },
    "preamble-flags": { is: "cell", help: "A vblock's flags." },
  },
  defaults(node) {
    if (!node.has("version")) node.set("version", 1);
  },
  needs: ["content"],
  async build(entry, pass) {
    const { node } = entry;
    const { options } = pass;
    const { data, lacks = [] } = await collect(entry, pass);
    refuseToSignLacking(entry, lacks);
    const folder = argumentOf(node, "keydir", options);
    const key = keyInFile(required(node, "signprivate", options), folder, node.at("signprivate"));
    const order = {
      keyName: key.name,
      keyBlock: readKeyBlock(...keyFile(node, "keyblock", options)),
      kernelKey: readVbootKey(...keyFile(node, "kernelkey", options)),
      version: numberOf(node, "version", options) ?? node.fail("this vblock entry needs version"),
      flags: numberOf(node, "preamble-flags", options) ?? 0,
      label: node.path,
      at: key.at,
    };
    return { data: writeVblock(data, order, await options.keys(key)) };
  },
};
