/** The FITs, headers and control trees in a release's outputs. */
import type { Source } from "../bytes/source.ts";
import { fingerprint } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";
import { isUsable, openControl, readTrust, type Trust } from "../fit/control.ts";
import { type Fit, tryReadFit } from "../fit/fit.ts";
import { type Part, walkParts } from "../flash/read/part.ts";
import type { MadeOutput } from "./steps/graph.ts";

/** A control tree to verify against. */
export interface Board {
  readonly name: string;
  readonly root?: Node;
  readonly trust: Trust;
  readonly fingerprints: readonly string[];
}

/** What one output holds that can be verified. */
export interface Contents {
  readonly output: MadeOutput;
  readonly fits: readonly { readonly label: string; readonly fit: Fit }[];
  readonly headers: readonly Part[];
  readonly boards: readonly Board[];
  /** Those of `boards` that are in no FIT, and so are not for an operating system. */
  readonly loose: readonly Board[];
}

export function boardOf(name: string, trust: Trust, root?: Node): Board {
  const fingerprints = trust.keys.filter(isUsable).map(({ publicKey }) => fingerprint(publicKey));
  return { name, root, trust, fingerprints };
}

export function boardIn(name: string, source: Source): Board {
  const { root } = openControl(source, name).tree;
  return boardOf(name, readTrust(root), root);
}

export async function contentsOf(output: MadeOutput): Promise<Contents> {
  const { name, kind, source } = output;
  const none = { output, fits: [], headers: [], boards: [], loose: [] };
  if (kind === "dtb") return { ...none, boards: [boardIn(name, source)] };
  const fit = kind === "fit" || kind === "its" ? tryReadFit(source, name) : undefined;
  if (fit) return { ...none, fits: [{ label: name, fit }] };
  const { dissectExpanded } = await import("../flash/read/read_image.ts");
  const parts = [...walkParts(await dissectExpanded(source, name))];
  const labelOf = ({ path }: Part): string => path ? `${path} in ${name}` : name;
  const inFit = (part?: Part): boolean => !!part && (!!part.image || inFit(part.parent));
  const boards = new Map(
    parts.filter(({ tree }) => tree).map((part) => {
      return [part, boardOf(labelOf(part), readTrust(part.tree!.root), part.tree!.root)];
    }),
  );
  return {
    output,
    fits: parts.flatMap((part) => part.fit ? [{ label: labelOf(part), fit: part.fit }] : []),
    headers: parts.filter(({ preLoad }) => preLoad),
    boards: [...boards.values()],
    loose: [...boards].filter(([part]) => !inFit(part)).map(([, board]) => board),
  };
}
