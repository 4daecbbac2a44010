/** A `fit:` output as the tree that an .its would give. */
import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { newTree, Node, type Tree } from "../../fdt/tree.ts";
import type { LoadSizes } from "../../fit/check.ts";
import { addSignatureNode } from "../../fit/signature_node.ts";
import type { Field } from "../../yaml/document.ts";
import { type ConfigurationSpec, type FitOutput, ROLE_FIELDS } from "../schema/fit.ts";
import type { OutputContext, StepIo } from "../steps/context.ts";
import { addImage, type Group, type Member, readGroup } from "./fit_images.ts";
import { nodeName, setProperties } from "./properties.ts";

export interface Description {
  readonly tree: Tree;
  readonly loadSizes?: LoadSizes;
}

type Groups = ReadonlyMap<string, Group>;

/** The image names for each role, with groups spelled out. `base` is the configuration's tree. */
function rolesOf(spec: ConfigurationSpec, groups: Groups, base?: Member): Map<string, string[]> {
  const roles = new Map<string, string[]>();
  const furtherSegments: string[] = [];
  for (const role of namesOf(ROLE_FIELDS)) {
    const names = (spec[role] ?? []).flatMap((name, i) => {
      const group = groups.get(name);
      if (role === "fdt" && i === 0 && base) return [base.name];
      if (!group) return [name];
      const { members } = group;
      if (!group.spec["split-elf"] || role === "loadables") return members.map(({ name }) => name);
      // Only one segment can be started; the others must be in memory by then.
      const start = members.find(({ entry }) => entry !== undefined) ??
        fail("the ELF file's entry point is in none of its segments", { at: group.field.keyAt });
      furtherSegments.push(...members.filter((other) => other !== start).map(({ name }) => name));
      return [start.name];
    });
    roles.set(role, names);
  }
  roles.set("loadables", [...new Set([...furtherSegments, ...roles.get("loadables")!])]);
  return roles;
}

/** One configuration, or one for each tree where its `fdt` is a group of files. */
function addConfigurations(
  parent: Node,
  [name, spec, field]: [string, ConfigurationSpec, Field],
  groups: Groups,
  io: StepIo,
): void {
  const trees = groups.get(spec.fdt?.[0] ?? "");
  const repeated = trees?.spec.files !== undefined;
  for (const base of trees?.members ?? [undefined]) {
    const fullName = nodeName(repeated ? `${name}-${base!.suffix}` : name, field.keyAt);
    const node = parent.add(new Node(fullName, field.keyAt));
    const model = repeated ? base?.root?.string("model") : undefined;
    node.set("description", spec.description ?? model ?? fullName);
    for (const [role, names] of rolesOf(spec, groups, base)) {
      if (names.length > 0) node.set(role, names, field.get(role).at);
    }
    const asked = spec.compatible?.join() === "auto";
    const own = base?.root?.stringsIfText("compatible");
    if (asked && !own) {
      fail("there is no device tree with a compatible to take", { at: field.get("compatible").at });
    }
    // U-Boot's best match cannot look into a compressed tree, and then finds no configuration.
    const implied = repeated || (trees?.spec.compression ?? "none") !== "none";
    node.setAll({ compatible: asked || (implied && !spec.compatible) ? own : spec.compatible });
    setProperties(node, field.get("properties"));
    for (const [wish, { at }] of field.get("sign").itemsOf(spec.sign ?? [])) {
      addSignatureNode(node, { ...wish, at }, io.keys);
    }
  }
}

export async function describeFit(
  spec: FitOutput["fit"],
  field: Field,
  io: StepIo,
  context: OutputContext,
): Promise<Description> {
  const groups = new Map<string, Group>();
  for (const [name, image, where] of field.get("images").entriesOf(spec.images)) {
    groups.set(name, await readGroup(name, image, where, io));
  }
  if (groups.size === 0) fail("a FIT needs an image", { at: field.get("images").at });
  const wide = [...groups.values()].flatMap(({ members }) => members)
    .some(({ load = 0n, entry = 0n }) => (load | entry) >> 32n);
  const cells = Number(spec["address-cells"] ?? (wide ? 2 : 1));
  const root = new Node("", field.keyAt)
    .setAll({ description: spec.description ?? context.name, "#address-cells": cells });
  setProperties(root, field.get("properties"));

  const images = root.ensure("images");
  const settings = { cells, hashes: spec.hash ?? ["sha256"], io, context };
  const loadSizes = new Map<Node, number>();
  for (const group of groups.values()) {
    for (const member of group.members) {
      const image = await addImage(images, group, member, settings);
      // U-Boot loads a ramdisk as it is stored.
      if (group.spec.type !== "ramdisk") loadSizes.set(image, member.data.size);
    }
  }

  for (const entry of field.get("configurations").entriesOf(spec.configurations ?? {})) {
    addConfigurations(root.ensure("configurations"), entry, groups, io);
  }
  const preferred = spec.default ?? root.child("configurations")?.list()[0].name;
  if (preferred) root.ensure("configurations").set("default", preferred, field.get("default").at);
  return { tree: newTree(root), loadSizes };
}
