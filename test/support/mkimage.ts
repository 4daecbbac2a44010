// Debian's mkimage and `fitseal mkimage`, side by side.
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import type { Node } from "../../src/fdt/tree.ts";
import type { Workspace } from "./workspace.ts";

export const TOOLS = ["mkimage", "dumpimage", "dtc", "openssl"];
export const env = { SOURCE_DATE_EPOCH: "1700000000", TZ: "UTC" };

/** A tree's content without order, and without what two signers write differently. */
export function comparable(w: Workspace, name: string) {
  const describe = (node: Node): unknown => {
    const own = /^(signer-|creator|hashed-|data-(offset|position))/;
    const signature = node.name.startsWith("signature") && node.path.startsWith("/configurations");
    const properties = [...node.properties].filter(([key]) =>
      !own.test(key) && !(signature && key === "value")
    );
    return [
      Object.fromEntries(properties.map(([key, { value }]) => [key, value.read().toHex()])),
      Object.fromEntries(node.list().map((child) => [child.name, describe(child)])),
    ];
  };
  return describe(readTree(Source.of(w.read(name)), name).root);
}

/** Runs one command line with both tools; OUT and DTB stand for each one's own files. */
export async function both(w: Workspace, line: string) {
  const as = (who: string) => line.replace("OUT", who).replace("DTB", `${who}.dtb`);
  const theirs = await w.tool(`mkimage ${as("theirs")}`, { env });
  const ours = await w.fitseal(`mkimage ${as("ours")}`, { env });
  return { theirs, ours };
}
