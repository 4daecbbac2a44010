/** `mkimage`: a boot image of the entries inside it. */
import { join } from "node:path";
import type { BuildContext } from "../../boot-image/format.ts";
import { builderFor, parseImageArguments } from "../../boot-image/mkimage_options.ts";
import { portable } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import {
  type Built,
  type Entry,
  type EntryKind,
  lacksOf,
  type Pass,
  type Placed,
} from "../pack/entry.ts";
import { findInput } from "../pack/inputs.ts";
import { placeEntry } from "../pack/place.ts";
import { buildEach, childMembers } from "./section.ts";

/**
 * Where binman says the first entry is: after a script's header and its table of sizes. It says so
 * for every type, and early phases that take symbols from it must get the same values here.
 */
const ASSUMED_START = 64 + 8;

/** binman passes the name of a scratch file, and a legacy header keeps that name. */
function scratchName({ node, name, children }: Entry, { options }: Pass): string | undefined {
  const hasNode = children.some(({ node }) => node.name === "imagename");
  if (hasNode && node.has("data-to-imagename")) {
    node.fail("it has both an imagename node and data-to-imagename; keep one");
  }
  if (!hasNode && !node.has("data-to-imagename")) return undefined;
  const parts = [hasNode ? "mkimage-n" : "mkimage", ...node.path.split("/").slice(2, -1), name];
  return portable(join(options.nameFolder ?? ".", parts.join(".")));
}

function assumedPlaces(entries: readonly Entry[], contents: readonly Built[]): Placed[] {
  let offset = ASSUMED_START;
  return entries.map((entry, i) => {
    const { size } = placeEntry(entry, contents[i], 0);
    return { entry, built: contents[i], offset: (offset += size) - size, size };
  });
}

/** A configuration file, and what it names, is looked for among the inputs. */
function buildContextOf({ node }: Entry, { options }: Pass, at: string): BuildContext {
  const { files, timestamp, warn } = options;
  const open = (name: string, where?: string): Source =>
    files.open(findInput(name, options) ?? name, where ?? node.at("args"));
  const exists = (name: string): boolean => files.exists(findInput(name, options) ?? name);
  return { timestamp, warn, at, files: { ...files, open, exists } };
}

export const mkimage: EntryKind = {
  needs: ["args"],
  wraps: true,
  fields: {
    "args": { is: "texts", help: "mkimage's options." },
    "multiple-data-files": { is: "flag", help: "Give mkimage each entry as a file of its own." },
  },
  members: childMembers,
  async build(entry, pass) {
    const { node } = entry;
    const listed = node.strings("args")!;
    const at = `${node.at("args")}: ${node.path}`;
    const words = listed.length === 1 ? listed[0].split(/\s+/).filter(Boolean) : listed;
    const args = { config: scratchName(entry, pass), ...parseImageArguments(words, at) };
    const inputs = entry.children.filter(({ node }) => node.name !== "imagename");
    const contents = await buildEach(inputs, pass);
    const [lacks, children] = [lacksOf(contents), assumedPlaces(inputs, contents)];
    if (lacks.some(({ optional }) => !optional)) return { data: Source.EMPTY, children, lacks };
    const present = contents.filter(({ lacks, data }) => !lacks?.length || data.size > 0)
      .map(({ data }) => data);
    const files = node.has("multiple-data-files") ? present : [Source.join(present)];
    const { builder, order } = await builderFor(args, at);
    const data = await builder.build({ ...order, data: files }, buildContextOf(entry, pass, at));
    return { data, children, lacks, padByte: entry.frame.padByte };
  },
};
