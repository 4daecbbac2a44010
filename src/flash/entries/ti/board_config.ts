/** `ti-board-config`: a configuration for a K3 SoC's firmware, or several behind a table. */
import { choices } from "../../../base/suggest.ts";
import type { Source } from "../../../bytes/source.ts";
import { decodeText } from "../../../bytes/text.ts";
import { sha256Hex } from "../../../crypto/digest.ts";
import type { Node } from "../../../fdt/tree.ts";
import type { Field } from "../../../yaml/document.ts";
import type { Built, Entry, EntryKind, PackOptions, Pass } from "../../pack/entry.ts";
import { numberUpTo, openInput } from "../../pack/inputs.ts";
import { buildEach, childMembers } from "../section.ts";
import { REVISION_FIELD } from "./certificate.ts";

const TYPE = "ti-board-config";

/** A board names each file up to three times, and parsing is most of the work of packing it. */
const parsed = new WeakMap<PackOptions, Map<string, Field>>();

async function yamlOf(node: Node, property: string, options: PackOptions): Promise<Field> {
  const { parseYaml } = await import("../../../yaml/document.ts");
  const given = options.given?.get(node)?.[property];
  const name = given ? `${node.at(property)}: ${property}` : node.requiredString(property);
  const file = openInput(node, property, name, options);
  return parsed.getOrInsertComputed(options, () => new Map())
    .getOrInsertComputed(
      `${name} ${sha256Hex(file)}`,
      () => parseYaml(decodeText(file, name), name),
    );
}

async function single({ node, children }: Entry, { options }: Pass): Promise<Source> {
  if (children.length > 0) node.fail("it has both a config and entries; keep one");
  const { compileBoardConfig } = await import("../../../boot-image/ti/board_config.ts");
  const config = await yamlOf(node, "config", options);
  return compileBoardConfig(config, await yamlOf(node, "schema", options), options.warn);
}

async function combined({ node, children }: Entry, pass: Pass): Promise<Built> {
  const { combineBoardConfigs, CONFIG_TYPES } = await import(
    "../../../boot-image/ti/board_config.ts"
  );
  if (children.length === 0) node.fail("it needs config and schema, or entries that have them");
  const stray = children.find(({ node }) => !Object.hasOwn(CONFIG_TYPES, node.name))?.node;
  stray?.fail("the firmware has no configuration of this name", {
    hint: choices(stray.name, Object.keys(CONFIG_TYPES)),
  });
  const contents = await buildEach(children, pass);
  const configs = new Map(children.map(({ node }, i) => [node.name, contents[i].data]));
  const revision = numberUpTo(node, "sw-rev", 0xff) ?? 1;
  const { data, offsets } = combineBoardConfigs(configs, revision, node.at());
  const placed = children.map((entry, i) => {
    const built = contents[i];
    return { entry, built, offset: offsets.get(entry.node.name)!, size: built.data.size };
  });
  return { data, children: placed.sort((a, b) => a.offset - b.offset) };
}

export const tiBoardConfig: EntryKind = {
  wraps: true,
  memberType: TYPE,
  fields: {
    config: { is: "input", help: "A K3 board configuration, in YAML." },
    schema: { is: "input", help: "The schema that gives the types of its values." },
    ...REVISION_FIELD,
  },
  members: (node) =>
    childMembers(node).map(({ node }) => {
      return { node, type: node.has("type") ? undefined : TYPE };
    }),
  async build(entry, pass) {
    const { node } = entry;
    const isSingle = node.has("config") || pass.options.given?.get(node)?.config;
    return isSingle ? { data: await single(entry, pass) } : await combined(entry, pass);
  },
};
