/** The tree of a `fit` entry, with nodes whose names start with "@" repeated as they ask. */
import { Buffer } from "node:buffer";
import { basename, dirname, join } from "node:path";
import { choices, namesOf, oneOf } from "../../base/suggest.ts";
import { type Program, readElf } from "../../boot-image/program/elf.ts";
import { isOptee, readOptee } from "../../boot-image/program/optee.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { stemOf, under } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { PHASE_TAGS, treeForPhase } from "../../fdt/phase.ts";
import { readTree } from "../../fdt/read.ts";
import { fewestCells, Node, type Value } from "../../fdt/tree.ts";
import { isAnnotation } from "../layout/placement.ts";
import type { Built, Entry, PackOptions } from "../pack/entry.ts";
import { argumentOf, openInput } from "../pack/inputs.ts";

const OPERATIONS = ["gen-fdt-nodes", "split-elf"] as const;
/** These place the entry in the image, and mean nothing inside the FIT. */
const PLACEMENT = ["offset", "size", "image-pos"];

interface Board {
  readonly name: string;
  readonly file: string;
}

interface Context {
  readonly fit: Node;
  readonly options: PackOptions;
  /** By the node of each image. */
  readonly contents: ReadonlyMap<Node, Built>;
  /** Undefined where the description asks for no list. */
  readonly boards: readonly Board[] | undefined;
  /** The images that split-elf has made so far. */
  readonly segments: string[];
}

/** What a `fit,` property of a pattern becomes: properties of the new node. */
type Directives = Readonly<Record<string, () => Readonly<Record<string, Value | undefined>>>>;

function boardsOf(fit: Node, options: PackOptions): Board[] | undefined {
  const [argument, folder] = [fit.string("fit,fdt-list"), fit.string("fit,fdt-list-dir")];
  if (!argument && folder) {
    const found = options.folders.map((base) =>
      options.files.glob(under(base, join(folder, "*.dtb")))
    )
      .find((paths) => paths.length > 0) ?? fit.fail(`there is no .dtb file in "${folder}"`);
    return found.map((path) => ({ name: stemOf(path), file: join(folder, basename(path)) }));
  }
  const names = argument
    ? argumentOf(fit, argument, options)?.split(/\s+/).filter(Boolean)
    : fit.strings("fit,fdt-list-val");
  return names?.map((name) => ({ name, file: `${name}.dtb` }));
}

/** "@config-DEFAULT-SEQ" as the name of the default board's configuration. */
function defaultOf(node: Node, { fit, boards, options }: Context): string | undefined {
  if (!boards?.length) return undefined;
  const property = "default";
  const wanted = argumentOf(fit, "default-dt", options) ||
    node.fail("its default needs the argument default-dt", { property });
  const names = boards.map(({ name }) => name);
  const name = [wanted, basename(wanted)].find((name) => names.includes(name)) ??
    node.fail(`default-dt is "${wanted}", which is not in the list of device trees`, {
      property,
      hint: choices(wanted, names),
    });
  return node.string(property)!.slice(1)
    .replaceAll("DEFAULT-SEQ", String(names.indexOf(name) + 1))
    .replaceAll("DEFAULT-NAME", () => name);
}

/** One node from a pattern. `words` are replaced in its name and, for a board, in its values. */
function instantiate(
  pattern: Node,
  words: Readonly<Record<string, string>>,
  directives: Directives,
  context: Context,
): Node {
  const spelled = (text: string): string =>
    text.replace(/SEQ|NAME/g, (word) => words[word] ?? word);
  const name = spelled(pattern.name.slice(1));
  if (dirname(name) !== ".") pattern.fail(`"${name}" cannot name a node`);
  const node = new Node(name, pattern.at());
  for (const [property, { value, origin }] of pattern.properties) {
    if (property === "fit,operation") continue;
    if (!property.startsWith("fit,")) {
      node.set(property, words.NAME === undefined ? value : respell(value, words), origin);
    } else if (Object.hasOwn(directives, property)) node.setAll(directives[property]());
    else {
      pattern.fail(`${property} is not supported here`, {
        property,
        hint: choices(property, Object.keys(directives)),
      });
    }
  }
  // With -u binman gives a pattern an entry's properties, and its images keep and sign them.
  if (context.options.update && context.contents.has(pattern)) {
    for (const property of PLACEMENT) if (!node.has(property)) node.set(property, 0);
  }
  for (const child of pattern.list()) node.add(copyNode(child, context));
  return node;
}

function respell(value: Source, words: Readonly<Record<string, string>>): Source {
  const latin1 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("latin1");
  const text = latin1(value.read()).replace(/SEQ|NAME/g, (word) => latin1(utf8(words[word])));
  return Source.of(new Uint8Array(Buffer.from(text, "latin1")));
}

/** The first of `fit,firmware` that is present starts; its others and all segments are loaded. */
function firmwareOf(
  pattern: Node,
  { contents, segments }: Context,
): [string | undefined, string[]] {
  const whole = [...contents].filter(([, { lacks }]) => !lacks?.length).map(([{ name }]) => name);
  const [firmware, ...others] = (pattern.strings("fit,firmware") ?? [])
    .filter((name) => segments.includes(name) || whole.includes(name));
  return [firmware, [...new Set([...others, ...segments])].filter((name) => name !== firmware)];
}

/** A board's tree, cut down to what the phase in `fit,fdt-phase` needs. */
function forPhase(pattern: Node, tree: Source, file: string, { fit, options }: Context): Source {
  const property = "fit,fdt-phase";
  const name = pattern.string(property);
  if (!name) return tree;
  const phase = oneOf(name, namesOf(PHASE_TAGS), "phase", pattern.at(property));
  const unwanted = argumentOf(fit, "of-spl-remove-props", options)?.split(/\s+/) ?? [];
  return treeForPhase(readTree(tree, file), phase, unwanted);
}

function forEachBoard(pattern: Node, context: Context): Node[] {
  const { fit, boards, options } = context;
  const argument = fit.string("fit,fdt-list");
  if (!boards) pattern.fail(`it needs ${argument ? `the argument ${argument}` : "fit,fdt-list"}`);
  const [firmware, loadables] = firmwareOf(pattern, context);
  return boards.map(({ name, file }, i) => {
    const data = openInput(pattern, "filename", file, options);
    const node = instantiate(pattern, { SEQ: String(i + 1), NAME: name }, {
      "fit,firmware": () => ({ firmware }),
      "fit,loadables": () => ({ loadables: loadables.length > 0 ? loadables : "" }),
      "fit,fdt-phase": () => ({}),
      "fit,compatible": () => ({
        compatible: readTree(data, file).root.get("compatible") ??
          pattern.fail(`${file} has no compatible`, { property: "fit,compatible" }),
      }),
    }, context);
    if (!context.contents.has(pattern)) return node;
    return node.set("data", forPhase(pattern, data, file, context));
  });
}

function programIn(pattern: Node, data: Source): Program {
  return (isOptee(data) ? readOptee : readElf)(data, `${pattern.at()}: ${pattern.path}`);
}

function forEachSegment(pattern: Node, context: Context): Node[] {
  const built = context.contents.get(pattern) ?? pattern.fail("split-elf belongs in /images");
  if (built.lacks?.length) return [];
  const { entry, segments } = programIn(pattern, built.data);
  return segments.map(({ index, address, data }) => {
    const node = instantiate(pattern, { SEQ: String(index + 1) }, {
      "fit,load": () => ({ load: fewestCells(address) }),
      "fit,entry": () => ({ entry: index === 0 ? fewestCells(entry) : undefined }),
      "fit,data": () => ({ data }),
    }, context);
    context.segments.push(node.name);
    return node;
  });
}

function generate(pattern: Node, context: Context): Node[] {
  const name = pattern.string("fit,operation") ?? "gen-fdt-nodes";
  const operation = oneOf(name, OPERATIONS, "fit,operation", pattern.at("fit,operation"));
  return (operation === "split-elf" ? forEachSegment : forEachBoard)(pattern, context);
}

function copyNode(from: Node, context: Context, name = from.name): Node {
  const node = new Node(name, from.at());
  for (const [property, { value, origin }] of from.properties) {
    if (property.startsWith("fit,") || PLACEMENT.includes(property)) continue;
    const generated = property === "default" && from.string(property)!.startsWith("@");
    const result = generated ? defaultOf(from, context) : value;
    if (result !== undefined) node.set(property, result, origin);
  }
  const built = context.contents.get(from);
  if (built && (built.children?.length || !from.has("data"))) node.set("data", built.data);
  for (const child of from.list().filter((child) => !built || isAnnotation(child))) {
    const made = child.name.startsWith("@") ? generate(child, context) : [copyNode(child, context)];
    for (const each of made) node.add(each);
  }
  return node;
}

/** `contents` are those of the entry's children. */
export function describeFit(entry: Entry, contents: readonly Built[], options: PackOptions): Node {
  const context: Context = {
    fit: entry.node,
    options,
    contents: new Map(entry.children.map(({ node }, i) => [node, contents[i]])),
    boards: boardsOf(entry.node, options),
    segments: [],
  };
  return copyNode(entry.node, context, "");
}
