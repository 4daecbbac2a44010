/** `nxp-imx9image`: containers, whose configuration is the node's properties in their order. */
import { hex } from "../../../base/numbers.ts";
import type { ConfigLine } from "../../../boot-image/config_file.ts";
import { buildContainers } from "../../../boot-image/nxp/imx8image_build.ts";
import { containerConfig } from "../../../boot-image/nxp/imx8image_config.ts";
import type { Node } from "../../../fdt/tree.ts";
import type { EntryKind, Lack } from "../../pack/entry.ts";
import { buildWithFiles, hasFile } from "../named_files.ts";

/** A name may go on after these, so that a node can have several. */
const PROPERTY =
  /^(append|boot-from|cntr-version|container|dummy-ddr|dummy-v2x|hold|image(?!-pos$)|soc-type)/;
const NUMERIC = ["cntr-version", "dummy-v2x", "hold"];
/** binman goes on without NXP's containers and without these. Only some are needed to boot. */
const MAY_LACK: Readonly<Record<string, "needed" | "optional">> = {
  "bl31.bin": "needed",
  "m33_image.bin": "needed",
  "oei-m33-tcm.bin": "optional",
  "tee.bin": "optional",
};

function valuesOf(node: Node, property: string, key: string): string[] {
  if (node.get(property)!.size === 0) return [];
  const texts = node.stringsIfText(property);
  const isCell = NUMERIC.includes(key) && !/^\d/.test(texts?.[0] ?? "");
  return isCell ? [hex(node.bigint(property)!)] : node.strings(property)!;
}

function linesOf(node: Node): ConfigLine[] {
  return [...node.properties.keys()].flatMap((property) => {
    const key = PROPERTY.exec(property)?.[1];
    if (!key) return [];
    const at = `${node.at(property)}: ${node.path}`;
    return { at, keyword: key.replace("-", "_"), values: valuesOf(node, property, key) };
  });
}

export const nxpImx9image: EntryKind = {
  needs: ["boot-from"],
  // As for any container, `filename` then names a copy to write.
  members: () => [],
  async build(entry, pass) {
    const { node, frame: { padByte } } = entry;
    const absent: Lack[] = [];
    const lines = linesOf(node).filter(({ keyword, values, at }) => {
      const file = keyword === "append" ? values[0] : keyword === "image" && values[1];
      if (!file || hasFile(entry, file, pass)) return true;
      if (keyword === "image" && !Object.hasOwn(MAY_LACK, file)) return true;
      if (MAY_LACK[file] !== "optional") pass.options.warn(`${at}: it cannot boot without ${file}`);
      absent.push({ entry, file, optional: true });
      return false;
    });
    const at = `${node.at()}: ${node.path}`;
    const config = containerConfig(lines, at);
    const built = await buildWithFiles(entry, pass, at, (files) => buildContainers(config, files));
    return { data: built.data, lacks: [...absent, ...built.lacks ?? []], padByte };
  },
};
