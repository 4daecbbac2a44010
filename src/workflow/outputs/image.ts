/** `image:` outputs: a layout in YAML, as the tree that a binman description would be. */
import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { FIP_TYPES } from "../../boot-image/trusted-firmware/fip.ts";
import { fromHex } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { defaultAlgo } from "../../crypto/scheme.ts";
import { fewestCells, newTree, Node } from "../../fdt/tree.ts";
import { ENTRY_KINDS } from "../../flash/entries/table.ts";
import { isAnnotation } from "../../flash/layout/placement.ts";
import type { EntryKind } from "../../flash/pack/entry.ts";
import { packImages } from "../../flash/pack/pack.ts";
import type { Field } from "../../yaml/document.ts";
import {
  type EntrySpec,
  type ImageOutput,
  PLACEMENT_FIELDS,
  SECTION_FIELDS,
} from "../schema/image.ts";
import type { OutputContext, StepIo } from "../steps/context.ts";
import { nodeName } from "./properties.ts";

/** The fields that each type takes, beyond those that follow from its kind. */
const OWN_FIELDS: Readonly<Record<string, readonly string[]>> = {
  "blob-ext-list": ["filenames", "optional"],
  "files": ["pattern", "files-compress", "files-align", "require-matches"],
  "fill": ["fill-byte"],
  "u-boot-env": ["fill-byte"],
  "text": ["text"],
  "image-header": ["location"],
  "collection": ["content"],
  "pre-load": ["content", "key-name", "algo-name", "padding-name", "header-size", "version"],
  "vblock": ["content", "signprivate", "keyblock", "kernelkey", "version", "preamble-flags"],
  "u-boot-spl-pubkey-dtb": ["key-name-hint", "algo", "required"],
  "encrypted": ["algo", "iv-filename", "key-filename", "key-source"],
  "mkimage": ["args", "multiple-data-files"],
  "atf-fip": ["fip-align", "fip-hdr-flags"],
};

/** Fields that name data, by the property in whose place it is given. */
const DATA_FIELDS = {
  "elf": "elf-filename",
  "keyblock": "keyblock",
  "kernelkey": "kernelkey",
  "iv-filename": "iv-filename",
  "key-filename": "key-filename",
} as const;

const NOT_PROPERTIES = [
  "type",
  "file",
  "output",
  "build",
  "entries",
  "hash",
  "content",
  "fip-uuid",
];
const USUAL_HEADER_SIZE = 4096;

interface Layout {
  readonly io: StepIo;
  readonly context: OutputContext;
  readonly given: Map<Node, Record<string, Source>>;
  /** `content` fields, which can name entries that come later. */
  readonly references: [Node, [string, Field][]][];
}

function kindNamed(type: string): EntryKind | undefined {
  return Object.hasOwn(ENTRY_KINDS, type) ? ENTRY_KINDS[type] : undefined;
}

/** A name gives the type only where that type can take the entry's data: `fit` may be a file. */
function typeOf(name: string, spec: EntrySpec): string {
  const named = name.split("@")[0];
  if (spec.build && (spec.type ?? "fit") === "fit") return "blob";
  if (spec.type) return spec.type;
  if (spec.file ?? spec.output) return kindNamed(named)?.takesFile ? named : "blob";
  if (spec.entries) return named === "mkimage" || named === "atf-fip" ? named : "section";
  return named;
}

function checkFields(node: Node, type: string, field: Field): void {
  const kind = kindNamed(type);
  if (type === "fit") {
    node.fail("a FIT comes from file, output or build", {
      hint: "build takes what a fit output does.",
    });
  }
  if (!kind && !field.members.has("type")) {
    node.fail("it has no file, output or entries, and its name is no type of entry", {
      hint: choices(type, Object.keys(ENTRY_KINDS)),
    });
  }
  if (!kind) return;
  const allowed = [
    "type",
    ...Object.keys(PLACEMENT_FIELDS),
    ...OWN_FIELDS[type] ?? [],
    ...kind.compresses ? ["compress"] : [],
    ...kind.takesFile ? ["file", "output", "build", "optional", "elf", "symbols-base"] : [],
    ...kind.elf ? ["elf"] : [],
    ...kind.members ? ["entries", ...Object.keys(SECTION_FIELDS)] : [],
    ...type.endsWith("-dtb") ? ["prepend"] : [],
    ...node.parent!.string("type") === "atf-fip" ? ["fip-type", "fip-uuid", "fip-flags"] : [],
  ];
  const stray = [...field.members.keys()].find((key) => !allowed.includes(key));
  if (stray) fail(`a ${type} entry has no field "${stray}"`, { at: field.get(stray).keyAt });
}

function setFields(node: Node, spec: EntrySpec, field: Field): void {
  for (const [name, value, { at }] of field.entriesOf<unknown>(spec)) {
    if (NOT_PROPERTIES.includes(name) || Object.hasOwn(DATA_FIELDS, name)) continue;
    if (value === true) node.set(name, Source.EMPTY, at);
    else if (name === "fill-byte") node.set(name, Uint8Array.of(Number(value)), at);
    else if (typeof value === "number" || typeof value === "bigint") {
      node.set(name, fewestCells(value), at);
    } else if (typeof value === "string" || Array.isArray(value)) node.set(name, value, at);
  }
  if (spec["fip-uuid"]) {
    const { at } = field.get("fip-uuid");
    const uuid = fromHex(spec["fip-uuid"].replaceAll("-", "")) ??
      fail("this is not a UUID", { at });
    node.set("fip-uuid", uuid, at);
  }
  if (spec.hash) node.ensure("hash", field.get("hash").at).set("algo", spec.hash);
}

async function builtFit(
  node: Node,
  spec: EntrySpec,
  field: Field,
  layout: Layout,
): Promise<Source> {
  const { context } = layout;
  if (spec.file ?? spec.output) node.fail("build takes the place of file and output");
  if (spec.build!.verify) fail('"verify" belongs to the output', { at: field.get("verify").keyAt });
  const { makeFit } = await import("./fit.ts");
  const entry = node.path.replace("/binman/", "");
  return await makeFit(spec.build!, {
    ...context,
    field,
    step: (step) => context.step({ ...step, part: step.part ? `${entry}/${step.part}` : entry }),
  });
}

/** Data enters by this way and not by a file's name, so no path reaches the image's map. */
async function giveData(node: Node, spec: EntrySpec, field: Field, layout: Layout): Promise<void> {
  const { io } = layout;
  const given: Record<string, Source> = {};
  if (spec.build) given.filename = await builtFit(node, spec, field.get("build"), layout);
  else if (spec.optional && spec.file && !io.files.exists(spec.file)) {
    io.warn(node.describe(`${io.show(spec.file)} is missing; the image does without it`));
    given.filename = Source.EMPTY;
    if (spec.compress) node.delete("compress");
  } else if (spec.file ?? spec.output) given.filename = await io.input(spec, field);
  for (const [name, property] of Object.entries(DATA_FIELDS)) {
    const input = spec[name as keyof typeof DATA_FIELDS];
    if (input) given[property] = await io.input(input, field.get(name));
  }
  layout.given.set(node, given);
}

function addDefaults(node: Node, type: string, { keys }: StepIo): void {
  if ((type === "pre-load" || type === "vblock") && !node.has("version")) node.set("version", 1);
  const key = node.string("key-name");
  if (!key) return;
  if (!node.has("header-size")) node.set("header-size", USUAL_HEADER_SIZE);
  if (!node.has("algo-name")) {
    node.set("algo-name", defaultAlgo(keys.publicKey(key, node.at("key-name")).kind));
  }
}

async function addEntries(
  parent: Node,
  { entries }: EntrySpec,
  field: Field,
  layout: Layout,
): Promise<void> {
  for (const [name, given, where] of field.get("entries").entriesOf(entries ?? {})) {
    const spec = given ?? {};
    const node = new Node(nodeName(name, where.keyAt), where.keyAt);
    if (isAnnotation(node) || name.startsWith("@")) {
      fail(`binman's maps give the name "${name}" another meaning; choose a new one`, {
        at: where.keyAt,
      });
    }
    parent.add(node);
    const inFip = parent.string("type") === "atf-fip" && Object.hasOwn(FIP_TYPES, name);
    const type = inFip && !spec.type && !spec.entries ? "blob" : typeOf(name, spec);
    node.set("type", type, where.get("type").at);
    checkFields(node, type, where);
    if (/^blob(-ext)?$/.test(type) && !(spec.file ?? spec.output ?? spec.build)) {
      node.fail("it needs file or output");
    }
    setFields(node, spec, where);
    addDefaults(node, type, layout.io);
    await giveData(node, spec, where, layout);
    if (spec.content) layout.references.push([node, where.get("content").itemsOf(spec.content)]);
    await addEntries(node, spec, where, layout);
  }
}

/** A path is looked up from the entry's own section, then from each one around it. */
function link(image: Node, references: Layout["references"]): void {
  let count = 0;
  const find = (from: Node, path: string): Node | undefined =>
    from.find(path) ?? (from === image ? undefined : find(from.parent!, path));
  for (const [node, paths] of references) {
    const phandles = paths.map(([path, { at }]) => {
      const target = find(node.parent!, path) ??
        fail(`there is no entry "${path}"`, {
          at,
          hint: choices(path, node.parent!.children.keys()),
        });
      if (!target.has("phandle")) target.set("phandle", ++count);
      return target.get("phandle")!;
    });
    node.set("content", Source.join(phandles), paths[0]?.[1].at);
  }
}

export function makeImage({ image: spec }: ImageOutput, context: OutputContext): Promise<Source> {
  const { timestamp } = context;
  const field = context.field.get("image");
  return context.step({
    kind: "pack",
    parameters: { image: field, timestamp, name: context.name },
    async run(io): Promise<Source> {
      const root = new Node("", field.keyAt);
      const image = root.ensure("binman", field.keyAt);
      const layout: Layout = { io, context, given: new Map(), references: [] };
      setFields(image, spec, field);
      if (spec["allow-repack"] ?? true) image.set("allow-repack", Source.EMPTY);
      await addEntries(image, spec, field, layout);
      link(image, layout.references);
      const [{ file }] = await packImages(newTree(root), {
        files: io.files,
        folders: ["."],
        given: layout.given,
        keys: () => io.keys,
        timestamp,
        warn: io.warn,
        update: true,
        exact: true,
        separateControlTree: true,
      });
      return file.source;
    },
  });
}
