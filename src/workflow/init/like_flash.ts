/** The outputs that make a shipped flash image again. */
import type { Warn } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { stemOf } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { Node } from "../../fdt/tree.ts";
import { ENTRY_KINDS } from "../../flash/entries/table.ts";
import { byteOf, compressionOf, LEVEL_PROPERTY, typeOf } from "../../flash/layout/placement.ts";
import type { Part } from "../../flash/read/part.ts";
import { trail } from "../../flash/read/trail.ts";
import { impliedType } from "../outputs/image.ts";
import { PLACEMENT_FIELDS, SECTION_FIELDS } from "../schema/image.ts";
import { block, type Draft, quoted } from "./draft.ts";
import { type Approach, flashLayout, isFromBinman } from "./flash_layout.ts";
import { likeFit } from "./like_fit.ts";
import type { Payloads } from "./payloads.ts";
import { checkNames, MAX_INLINE, sourceText } from "./source_text.ts";

const TEXT_FIELDS = ["compress", "prepend", "name-prefix", "location", "text"];
const NUMBER_FIELDS = [...Object.keys({ ...PLACEMENT_FIELDS, ...SECTION_FIELDS }), "fill-byte"];

/** Each entry's `file` or `output` field. */
type Inputs = ReadonlyMap<Node, string>;

function entriesOf(node: Node): Node[] {
  return node.list().filter(({ name }) => name !== "hash");
}

function fieldsOf(node: Node): string[] {
  const fields = [...node.properties].flatMap(([name, { value }]) => {
    if (TEXT_FIELDS.includes(name)) return [`${name}: ${quoted(node.string(name)!)}`];
    if (name === LEVEL_PROPERTY) return compressionOf(node) ? [`level: ${node.number(name)}`] : [];
    if (!NUMBER_FIELDS.includes(name)) return [];
    const number = value.size === 1 ? byteOf(node, name) : value.size > 0 && node.bigint(name)!;
    return [`${name}: ${number === false ? "true" : hex(number)}`];
  });
  const hash = node.child("hash")?.string("algo");
  return hash ? [...fields, `hash: ${quoted(hash)}`] : fields;
}

function entryLines(node: Node, inputs: Inputs): string[] {
  const [input, inner] = [inputs.get(node), entriesOf(node)];
  const type = typeOf(node);
  const implied = impliedType(node.name, { data: !!input, entries: inner.length > 0 });
  const fields = [
    ...type === implied ? [] : [`type: ${quoted(type)}`],
    ...input ? [input] : [],
    ...fieldsOf(node),
  ];
  if (inner.length === 0) {
    return [`${quoted(node.name)}: {${fields.length ? ` ${fields.join(", ")} ` : ""}}`];
  }
  const entries = block("entries", inner.flatMap((child) => entryLines(child, inputs)));
  return block(node.name, [...fields, ...entries]);
}

function inYaml(root: Node, inputs: Inputs, isRepackable: boolean): string[] {
  return block("image", [
    ...fieldsOf(root),
    ...isRepackable ? [] : ["allow-repack: false"],
    ...block("entries", entriesOf(root).flatMap((node) => entryLines(node, inputs))),
  ]);
}

/** A map of binman's holds its description, so only that description gives the same map. */
function binmanRoot(image: Node, name: string): Node {
  const root = new Node();
  const holder = name === "binman"
    ? root
    : root.ensure("binman").set("multiple-images", Source.EMPTY);
  holder.add(image.copy(name));
  return root;
}

export interface Like extends Pick<Draft, "outputs" | "keys"> {
  /** The FITs that are outputs. */
  readonly fits: readonly Part[];
  /** Those of them whose nodes have new names. */
  readonly renamed: readonly Part[];
}

/** `name` is the image's output. */
export async function likeFlash(
  image: Part,
  name: string,
  approach: Approach,
  payloads: Payloads,
  warn: Warn,
): Promise<Like> {
  const mapped = image.fdtmap?.tree.root;
  const { root, fillings } = await flashLayout(image, approach, warn);
  checkNames(root);
  const [outputs, keys] = [new Map<string, readonly string[]>(), new Map<string, string>()];
  const [fits, renamed]: Part[][] = [[], []];
  const inputs = new Map<Node, string>();
  for (const [node, { name, data, part, rebuilt }] of fillings) {
    if (!rebuilt) {
      const ending = part?.fit ? ".itb" : part?.tree ? ".dtb" : ".bin";
      inputs.set(node, `file: ${quoted(payloads.add("in", name, ending, data))}`);
      continue;
    }
    const output = payloads.outputNames.take(name, ".itb");
    const like = await likeFit(
      part!.fit!,
      { name: output, folder: `in/${stemOf(output)}` },
      payloads,
      warn,
    );
    outputs.set(output, like.lines);
    for (const [key, kind] of like.keys) keys.set(key, kind);
    fits.push(part!);
    if (like.renamed) renamed.push(part!);
    inputs.set(node, `output: ${quoted(output)}`);
  }
  const withSymbols = [...fillings].find(([node]) => ENTRY_KINDS[typeOf(node)]?.elf)?.[1].part;
  if (withSymbols) {
    warn(
      `${
        trail(withSymbols)
      }: it may hold other entries' places, and will not follow one that you move`,
    );
  }
  if (!mapped || !isFromBinman(image)) {
    outputs.set(name, inYaml(root, inputs, mapped?.has("allow-repack") ?? true));
    return { outputs, keys, fits, renamed };
  }
  const stored = [...inputs].map(([node, input]) => `${quoted(node.path.slice(1))}: { ${input} }`);
  const fileOf = (node: Node, property: string): string | undefined =>
    node.get(property)!.size > MAX_INLINE
      ? payloads.add("in", `${node.name}-${property}`, ".bin", node.get(property)!)
      : undefined;
  const text = sourceText(binmanRoot(root, mapped.string("image-node") ?? "binman"), fileOf);
  outputs.set(name, [
    `binman: ${quoted(payloads.add("", stemOf(name), ".dts", text))}`,
    ...block("stored", stored),
  ]);
  return { outputs, keys, fits, renamed };
}
