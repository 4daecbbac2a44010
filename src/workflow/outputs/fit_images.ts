/** The `images` of a `fit:` output, as nodes. */
import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { readElf } from "../../boot-image/program/elf.ts";
import { bigEndian } from "../../bytes/encoding.ts";
import { isPattern, stemOf } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree, readTree } from "../../fdt/read.ts";
import { Node } from "../../fdt/tree.ts";
import { writeTree } from "../../fdt/write.ts";
import { addSignatureNode } from "../../fit/signature_node.ts";
import { USUAL_BLOCK, USUAL_HASH } from "../../verity/geometry.ts";
import { Field } from "../../yaml/document.ts";
import { type Input, TREE_FIELDS } from "../schema/common.ts";
import type { ImageSpec } from "../schema/fit.ts";
import type { OutputContext, StepIo } from "../steps/context.ts";
import { inCompression } from "./payload.ts";
import { isPasted, nodeName, setProperties } from "./properties.ts";
import { applyOverlays, treeInput } from "./trees.ts";

/** One image, before compression. */
export interface Member {
  readonly name: string;
  /** What tells it from the other members of its group. */
  readonly suffix: string;
  readonly data: Source;
  readonly load?: bigint;
  readonly entry?: bigint;
  /** The root of a device tree that it holds. */
  readonly root?: Node;
}

/** The images that one entry of `images` stands for. */
export interface Group {
  readonly spec: ImageSpec;
  readonly field: Field;
  readonly members: readonly Member[];
}

function expandPatterns(inputs: [Input, Field][], io: StepIo): [Input, Field][] {
  return inputs.flatMap(([input, field]): [Input, Field][] => {
    if (!input.file || !isPattern(input.file) || io.files.exists(input.file)) {
      return [[input, field]];
    }
    const matches = io.files.glob(input.file);
    if (matches.length === 0) fail(`no file matches ${io.show(input.file)}`, { at: field.at });
    return matches.map((file) => [{ ...input, file }, field]);
  });
}

/** `field` names the input, and `image` is the mapping of `spec`. */
async function load(spec: ImageSpec, image: Field, input: Input, field: Field, io: StepIo) {
  if (spec.type !== "flat_dt") return { data: await io.input(input, field) };
  const data = await treeInput(input, spec, field, io);
  const name = `${field.at}: ${input.file ? io.show(input.file) : input.output}`;
  const changes = !!spec.overlays?.length;
  if ((spec.compression ?? "none") !== "none" && !isTree(data) && !changes) return { data };
  const tree = readTree(data, name);
  await applyOverlays(tree.root, input, spec, image, io);
  return { data: changes ? writeTree(tree) : data, root: tree.root };
}

function segments(name: string, elf: Source, field: Field): Member[] {
  const { entry, segments } = readElf(elf, field.at);
  if (segments.length === 0) fail("the ELF file has nothing to load", { at: field.at });
  return segments.map(({ address, data }, i) => ({
    name: `${name}-${i + 1}`,
    suffix: String(i + 1),
    data,
    load: address,
    entry: entry >= address && entry < address + BigInt(data.size) ? entry : undefined,
  }));
}

export async function readGroup(
  name: string,
  spec: ImageSpec,
  field: Field,
  io: StepIo,
): Promise<Group> {
  nodeName(name, field.keyAt);
  const refuseWith = (mode: string, ...others: string[]): void => {
    const other = others.find((key) => field.members.has(key));
    if (other) fail(`"${other}" cannot be used with "${mode}"`, { at: field.get(other).keyAt });
  };
  if (spec.type !== "flat_dt") refuseWith(`type: ${spec.type}`, ...namesOf(TREE_FIELDS));
  const addresses = { load: spec.load, entry: spec.entry };
  const members: Member[] = [];
  if (spec.files) {
    refuseWith("files", "file", "output", "facts", "split-elf");
    for (const [input, where] of expandPatterns(field.get("files").itemsOf(spec.files), io)) {
      const suffix = stemOf(input.file ?? input.output ?? "").replace(/[^\w,.+-]/g, "-");
      const loaded = await load(spec, field, input, where, io);
      members.push({ name: `${name}-${suffix}`, suffix, ...addresses, ...loaded });
    }
    if (members.length === 0) fail("the list of files is empty", { at: field.get("files").at });
  } else if (spec["split-elf"]) {
    refuseWith("split-elf", "load", "entry", ...namesOf(TREE_FIELDS));
    members.push(...segments(name, await io.input(spec, field), field));
  } else {members.push({
      name,
      suffix: "",
      ...addresses,
      ...await load(spec, field, spec, field, io),
    });}
  return { spec, field, members };
}

/** Hex stays text here, whatever number it looks like; the builder makes bytes of it. */
function addVerity(image: Node, field: Field): void {
  const members = [...field.members].map(([name, one]): [string, Field] => [
    name,
    isPasted(name, one) ? new Field(one.value, one.at, one.members, true, one.keyAt) : one,
  ]);
  const node = image.ensure("dm-verity", field.keyAt);
  setProperties(node, new Field(field.value, field.at, new Map(members)));
  if (node.has("digest")) return;
  const usual = {
    algo: USUAL_HASH,
    "data-block-size": USUAL_BLOCK,
    "hash-block-size": USUAL_BLOCK,
  };
  for (const [name, value] of Object.entries(usual)) if (!node.has(name)) node.set(name, value);
}

interface ImageSettings {
  readonly cells: number;
  readonly hashes: readonly string[];
  readonly io: StepIo;
  readonly context: OutputContext;
}

export async function addImage(
  parent: Node,
  { spec, field }: Group,
  member: Member,
  { cells, hashes, io, context }: ImageSettings,
): Promise<Node> {
  const image = parent.add(new Node(member.name, field.keyAt));
  const { type, arch, os, phase, compatible, compression = "none", cipher } = spec;
  image.setAll({ description: spec.description ?? member.name, type, arch, os, compression });
  image.setAll({ phase, compatible });
  for (const key of ["load", "entry"] as const) {
    const [value, { at }] = [member[key], field.get(key)];
    if (value === undefined) continue;
    if (value >> BigInt(cells * 32)) fail(`${key} needs address-cells: 2`, { at });
    image.set(key, bigEndian(value, cells * 4), at);
  }
  image.set("data", await inCompression(member.data, spec, field, context, member.name));
  setProperties(image, field.get("properties"));
  for (const [i, algo] of (spec.hash ?? hashes).entries()) {
    image.ensure(`hash-${i + 1}`).set("algo", algo);
  }
  if (cipher) {
    image.ensure("cipher", field.get("cipher").at).setAll({
      algo: cipher.algo ?? "aes256",
      "key-name-hint": cipher.key,
      "iv-name-hint": cipher.iv,
    });
  }
  if (spec["dm-verity"]) addVerity(image, field.get("dm-verity"));
  for (const [wish, { at }] of field.get("sign").itemsOf(spec.sign ?? [])) {
    addSignatureNode(image, { ...wish, at }, io.keys);
  }
  return image;
}
