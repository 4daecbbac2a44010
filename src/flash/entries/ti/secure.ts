/** `ti-secure`: the certificate by which a K3 SoC's security firmware authenticates an image. */
import type { Firewall } from "../../../boot-image/ti/k3_extensions.ts";
import type { Node } from "../../../fdt/tree.ts";
import { phandlesIn } from "../../layout/templates.ts";
import type { EntryKind } from "../../pack/entry.ts";
import { numberUpTo } from "../../pack/inputs.ts";
import { collect, CONTENT_FIELD, contentOf } from "../collection.ts";
import { buildCertificate, KEY_FIELD, REVISION_FIELD, warnUnlessFollowed } from "./certificate.ts";

/** The image is moved to where its certificate was, which is what U-Boot expects. */
const MOVE_TO_START = 2;
const FIREWALL_NEEDS = ["id", "region", "control", "permissions", "start_address", "end_address"];

function firewallOf(node: Node): Firewall {
  const absent = FIREWALL_NEEDS.filter((property) => !node.has(property));
  if (absent.length > 0) node.fail(`this firewall needs ${absent.join(" and ")}`);
  const [id, region, control] = ["id", "region", "control"].map((name) => numberUpTo(node, name)!);
  const [start, end] = ["start_address", "end_address"].map((name) => node.bigint(name)!);
  if (end < start) node.fail("it ends before it starts", { property: "end_address" });
  return { id, region, control, start, end, permissions: phandlesIn(node, "permissions") };
}

function firewallsIn(nodes: readonly Node[]): Firewall[] {
  const firewalls = nodes.map(firewallOf);
  for (const [i, { id, region }] of firewalls.entries()) {
    const first = firewalls.findIndex((other) => other.id === id && other.region === region);
    if (first < i) nodes[i].fail(`${nodes[first].name} already sets region ${region} of ${id}`);
  }
  return firewalls;
}

export const tiSecure: EntryKind = {
  needs: ["content"],
  fields: {
    ...CONTENT_FIELD,
    ...KEY_FIELD,
    ...REVISION_FIELD,
    "auth-in-place": { is: "cell", help: "How TIFS authenticates the image; by default 2." },
  },
  async build(entry, pass) {
    const { node } = entry;
    const warn = (reason: string, property?: string): void =>
      pass.options.warn(node.describe(reason, property));
    const inPlace = numberUpTo(node, "auth-in-place");
    const nodes = node.list().filter(({ name }) => name.includes("firewall"));
    if (!inPlace && nodes.length > 0) warn("its firewalls are left out: it has no auth-in-place");
    if ((node.number("sha") ?? 512) !== 512) warn("sha has no effect: TIFS takes SHA-512", "sha");
    const order = {
      revision: numberUpTo(node, "sw-rev") ?? 1,
      inPlace: inPlace || MOVE_TO_START,
      firewalls: inPlace ? firewallsIn(nodes) : [],
    };
    const { data, lacks = [] } = await collect(entry, pass);
    return buildCertificate(
      entry,
      { lacks, extensions: (k3) => k3.tifsExtensions(data, order) },
      pass,
    );
  },
  check: (entry, pass) => warnUnlessFollowed(entry, contentOf(entry, pass), pass),
};
