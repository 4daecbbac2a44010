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
import { placeEntry } from "../pack/place.ts";
import { buildWithFiles } from "./named_files.ts";
import { buildEach, childMembers } from "./section.ts";

/**
 * Where binman says the first entry is: after a script's header and its table of sizes. It says so
 * for every type, and early phases that take symbols from it must get the same values here.
 */
const ASSUMED_START = 64 + 8;

function scratchFile(prefix: string, { node, name }: Entry): string {
  return [prefix, ...node.path.split("/").slice(2, -1), name].join(".");
}

/** binman passes the name of a scratch file, and a legacy header keeps that name. */
function scratchName(entry: Entry, { options }: Pass): string | undefined {
  const { node, children } = entry;
  const hasNode = children.some(({ node }) => node.name === "imagename");
  if (hasNode && node.has("data-to-imagename")) {
    node.fail("it has both an imagename node and data-to-imagename; keep one");
  }
  if (!hasNode && !node.has("data-to-imagename")) return undefined;
  const file = scratchFile(hasNode ? "mkimage-n" : "mkimage", entry);
  return portable(join(options.nameFolder ?? ".", file));
}

/** The entries one after another from `offset`, wherever the format puts their bytes. */
export function assumedPlaces(
  entries: readonly Entry[],
  contents: readonly Built[],
  offset = ASSUMED_START,
): Placed[] {
  return entries.map((entry, i) => {
    const { size } = placeEntry(entry, contents[i], 0);
    return { entry, built: contents[i], offset: (offset += size) - size, size };
  });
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
    const scratch = new Map([[scratchFile("mkimage", entry), Source.join(present)]]);
    const wanted = { name: order.type, folder: order.keyFolder ?? ".", endings: [], at };
    const build = async (context: BuildContext): Promise<Source> => {
      const signs = builder.needsKeys?.(order, context);
      if (!signs && order.keyFolder !== undefined) {
        context.warn(`${at}: -k is ignored: this ${order.type} image gets no signature`);
      }
      const keys = signs ? await pass.options.keys(wanted) : undefined;
      return await builder.build({ ...order, data: files }, { ...context, keys });
    };
    const { data, lacks: more = [] } = await buildWithFiles(entry, pass, at, build, scratch);
    return { data, children, lacks: [...lacks, ...more], padByte: entry.frame.padByte };
  },
};
