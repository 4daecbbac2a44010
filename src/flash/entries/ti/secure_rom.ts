/** `ti-secure-rom`: the certificate by which a K3 SoC's boot ROM loads one image, or several. */
import { oneOf } from "../../../base/suggest.ts";
import type { Component, ComponentName, RomOrder } from "../../../boot-image/ti/k3_extensions.ts";
import type { Node } from "../../../fdt/tree.ts";
import { type Built, type EntryFields, type EntryKind, lacksOf } from "../../pack/entry.ts";
import { numberUpTo } from "../../pack/inputs.ts";
import { collect, CONTENT_FIELD, contentOf } from "../collection.ts";
import { buildCertificate, KEY_FIELD, REVISION_FIELD, warnUnlessFollowed } from "./certificate.ts";

const CORES = ["secure", "public"] as const;
const HASHES = ["sha256", "sha384", "sha512"] as const;

/** An image, with the properties that give its entries and its address. */
interface Slot {
  readonly name: ComponentName;
  readonly content: string;
  readonly load?: string;
  /** It is there only where the entry has a flag of its name. */
  readonly optional?: boolean;
}

/** In the order in which the ROM reads them, whatever `content` says. */
const COMBINED: readonly Slot[] = [
  { name: "sbl", content: "content-sbl", load: "load" },
  { name: "sysfw", content: "content-sysfw", load: "load-sysfw" },
  { name: "sysfw-data", content: "content-sysfw-data", load: "load-sysfw-data" },
  { name: "sysfw-inner-cert", content: "content-sysfw-inner-cert", optional: true },
  { name: "dm-data", content: "content-dm-data", load: "load-dm-data", optional: true },
];

function slotsOf(node: Node): readonly Slot[] {
  if (node.has("combined")) {
    return COMBINED.filter(({ name, optional }) => !optional || node.has(name));
  }
  const core = oneOf(node.string("core") ?? "secure", CORES, "core", node.at("core"));
  const secure = node.has("countersign") ? "sysfw-inner-cert" : "sysfw";
  return [{ name: core === "public" ? "sbl" : secure, content: "content", load: "load" }];
}

function orderOf(node: Node): RomOrder {
  return {
    revision: numberUpTo(node, "sw-rev") ?? 1,
    hash: oneOf(`sha${node.number("sha") ?? 512}`, HASHES, "hash", node.at("sha")),
    debug: node.has("debug"),
  };
}

function fieldsOf({ name, content, load, optional }: Slot): EntryFields {
  return {
    [content]: { is: "entries", help: `The entries that are a combined image's ${name}.` },
    ...load && { [load]: { is: "address", help: `Where a K3 ROM loads the ${name}.` } },
    ...optional && { [name]: { is: "flag", help: `A combined image has a ${name}.` } },
  };
}

export const tiSecureRom: EntryKind = {
  fields: {
    ...CONTENT_FIELD,
    ...KEY_FIELD,
    ...REVISION_FIELD,
    ...Object.fromEntries(COMBINED.flatMap((slot) => Object.entries(fieldsOf(slot)))),
    "combined": {
      is: "flag",
      help: "One K3 certificate stands for SPL, the firmware and their data.",
    },
    "core": { is: CORES, help: "The core that runs a single image; by default secure." },
    "core-opts": { is: "cell", help: "How the R5 cores start: 0 in lockstep, 2 split." },
    "countersign": { is: "flag", help: "Its content is TI's certificate for the firmware." },
    "sha": { is: "cell", help: "The bits of its images' hashes; by default 512." },
    "debug": { is: "flag", help: "Open JTAG on every chip that boots this image." },
  },
  async build(entry, pass) {
    const { node } = entry;
    const [slots, order] = [slotsOf(node), orderOf(node)];
    const absent = slots.map(({ content }) => content).filter((name) => !node.has(name));
    if (absent.length > 0) node.fail(`this ti-secure-rom entry needs ${absent.join(" and ")}`);
    if (order.debug) pass.options.warn(node.describe("it opens JTAG on every chip", "debug"));
    const contents: Built[] = [];
    for (const { content } of slots) contents.push(await collect(entry, pass, content));
    const images = slots.map(({ name, load }, i): Component => ({
      name,
      data: contents[i].data,
      load: load && node.bigint(load) || 0n,
      coreOptions: i === 0 ? numberUpTo(node, "core-opts") ?? 0 : 0,
    }));
    return buildCertificate(entry, {
      lacks: lacksOf(contents),
      // Only a high-security chip's firmware comes with a certificate of TI's.
      generalPurpose: slots.every(({ name }) => name !== "sysfw-inner-cert"),
      extensions: (k3) =>
        node.has("combined")
          ? k3.combinedExtensions(images, order)
          : k3.romExtensions(images[0], order),
    }, pass);
  },
  check(entry, pass) {
    const content = slotsOf(entry.node).flatMap(({ content }) => contentOf(entry, pass, content));
    warnUnlessFollowed(entry, content, pass);
  },
};
