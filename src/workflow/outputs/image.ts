/** `image:` outputs: a layout in YAML, as the tree that a binman description would be. */
import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { checkLevel } from "../../bytes/compress/levels.ts";
import { fromHex } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { fewestCells, newTree, Node } from "../../fdt/tree.ts";
import { ENTRY_KINDS } from "../../flash/entries/table.ts";
import { compressionOf, isAnnotation, LEVEL_PROPERTY } from "../../flash/layout/placement.ts";
import type { EntryFields, EntryKind } from "../../flash/pack/entry.ts";
import { packImages } from "../../flash/pack/pack.ts";
import type { Field } from "../../yaml/document.ts";
import type { Input } from "../schema/common.ts";
import {
  type EntrySpec,
  type ImageOutput,
  PLACEMENT_FIELDS,
  SECTION_FIELDS,
} from "../schema/image.ts";
import type { OutputContext, StepIo } from "../steps/context.ts";
import { packStep } from "./payload.ts";
import { nodeName } from "./properties.ts";

const NOT_PROPERTIES = [
  "type",
  "file",
  "output",
  "facts",
  "build",
  "entries",
  "hash",
  "elf",
  "level",
];

interface Layout {
  readonly io: StepIo;
  readonly context: OutputContext;
  readonly given: Map<Node, Record<string, Source>>;
  /** Fields that name entries, which may come later. */
  readonly references: [Node, property: string, paths: [string, Field][]][];
}

function kindNamed(type: string): EntryKind | undefined {
  return Object.hasOwn(ENTRY_KINDS, type) ? ENTRY_KINDS[type] : undefined;
}

function kindAt(node: Node | undefined): EntryKind | undefined {
  return kindNamed(node?.string("type") ?? "");
}

/** The fields that an entry's own type, and that of its holder, declare for it. */
function declaredFor(node: Node): EntryFields {
  return { ...kindAt(node)?.fields, ...kindAt(node.parent)?.memberFields };
}

/** The values of those fields that are of one sort. */
function valuesOf<T>(
  node: Node,
  spec: EntrySpec,
  field: Field,
  sort: string,
): [string, T, Field][] {
  const declared = declaredFor(node);
  return field.entriesOf<unknown>(spec).filter(([name]) => declared[name]?.is === sort) as [
    string,
    T,
    Field,
  ][];
}

/** A name gives the type only where that type can take the entry's data: `fit` may be a file. */
export function impliedType(name: string, has: { data: boolean; entries: boolean }): string {
  const named = name.split("@")[0];
  if (has.data) return kindNamed(named)?.takesFile ? named : "blob";
  if (has.entries) return kindNamed(named)?.wraps ? named : "section";
  return named;
}

function typeOf(name: string, spec: EntrySpec): string {
  if (spec.build && (spec.type ?? "fit") === "fit") return "blob";
  return spec.type ||
    impliedType(name, { data: !!(spec.file ?? spec.output), entries: !!spec.entries });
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
    ...Object.keys(declaredFor(node)),
    ...kind.compresses ? ["compress", "level"] : [],
    ...kind.takesFile
      ? ["file", "output", "facts", "build", "optional", "elf", "symbols-base"]
      : [],
    ...kind.elf ? ["elf"] : [],
    ...kind.members ? ["entries", ...Object.keys(SECTION_FIELDS)] : [],
    ...type.endsWith("-dtb") ? ["prepend"] : [],
  ];
  const stray = [...field.members.keys()].find((key) => !allowed.includes(key));
  if (stray) fail(`this ${type} entry has no field "${stray}"`, { at: field.get(stray).keyAt });
}

function setFields(node: Node, spec: EntrySpec, field: Field): void {
  for (const [name, value, { at }] of field.entriesOf<unknown>(spec)) {
    const sort = declaredFor(node)[name]?.is;
    if (NOT_PROPERTIES.includes(name) || ["input", "entries", "uuid"].includes(String(sort))) {
      continue;
    }
    if (value === true) node.set(name, Source.EMPTY, at);
    else if (sort === "byte") node.set(name, Uint8Array.of(Number(value)), at);
    else if (typeof value === "number" || typeof value === "bigint") {
      node.set(name, fewestCells(value), at);
    } else if (typeof value === "string" || Array.isArray(value)) node.set(name, value, at);
  }
  for (const [name, uuid, { at }] of valuesOf<string>(node, spec, field, "uuid")) {
    node.set(name, fromHex(uuid.replaceAll("-", "")) ?? fail("this is not a UUID", { at }), at);
  }
  if (spec.hash) node.ensure("hash", field.get("hash").at).set("algo", spec.hash);
}

/** In a `files` entry, the level holds for the files and for the section around them. */
function setLevel(node: Node, level: number, { at }: Field): void {
  const asked = ["compress", "files-compress"].filter((name) =>
    (node.string(name) ?? "none") !== "none"
  );
  for (const name of asked.length > 0 ? asked : ["compress"]) {
    checkLevel(level, node.string(name), name, at);
  }
  node.set(LEVEL_PROPERTY, level, at);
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
    for (const name of ["compress", LEVEL_PROPERTY]) node.delete(name);
  } else if (spec.file ?? spec.output) given.filename = await io.input(spec, field);
  if (spec.elf) given["elf-filename"] = await io.input(spec.elf, field.get("elf"));
  for (const [name, input, where] of valuesOf<Input>(node, spec, field, "input")) {
    given[name] = await io.input(input, where);
  }
  layout.given.set(node, given);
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
    const isFile = kindAt(parent)?.isFileName?.(name);
    const implied = isFile
      ? "blob"
      : spec.file ?? spec.output
      ? undefined
      : kindAt(parent)?.memberType;
    const type = implied && !spec.type && !spec.entries ? implied : typeOf(name, spec);
    node.set("type", type, where.get("type").at);
    checkFields(node, type, where);
    if (/^blob(-ext)?$/.test(type) && !(spec.file ?? spec.output ?? spec.build)) {
      node.fail("it needs file or output");
    }
    setFields(node, spec, where);
    if (spec.level !== undefined) setLevel(node, spec.level, where.get("level"));
    kindNamed(type)?.defaults?.(node, layout.io.keys);
    await giveData(node, spec, where, layout);
    for (const [property, paths, list] of valuesOf<string[]>(node, spec, where, "entries")) {
      layout.references.push([node, property, list.itemsOf(paths)]);
    }
    await addEntries(node, spec, where, layout);
  }
}

/** A path is looked up from the entry's own section, then from each one around it. */
function link(image: Node, references: Layout["references"]): void {
  let count = 0;
  const find = (from: Node, path: string): Node | undefined =>
    from.find(path) ?? (from === image ? undefined : find(from.parent!, path));
  for (const [node, property, paths] of references) {
    const phandles = paths.map(([path, { at }]) => {
      const target = find(node.parent!, path) ??
        fail(`there is no entry "${path}"`, {
          at,
          hint: choices(path, node.parent!.children.keys()),
        });
      if (!target.has("phandle")) target.set("phandle", ++count);
      return target.get("phandle")!;
    });
    node.set(property, Source.join(phandles), paths[0]?.[1].at);
  }
}

export function makeImage({ image: spec }: ImageOutput, context: OutputContext): Promise<Source> {
  const { timestamp } = context;
  const field = context.field.get("image");
  return context.step({
    ...packStep(context.name, context.field, timestamp),
    async run(io): Promise<Source> {
      const root = new Node("", field.keyAt);
      const image = root.ensure("binman", field.keyAt);
      const layout: Layout = { io, context, given: new Map(), references: [] };
      setFields(image, spec, field);
      if (spec["allow-repack"] ?? true) image.set("allow-repack", Source.EMPTY);
      await addEntries(image, spec, field, layout);
      link(image, layout.references);
      if (image.walk().some(compressionOf)) await context.lookAhead();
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
