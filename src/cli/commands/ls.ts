import { hex, humanSize } from "../../base/numbers.ts";
import { openFile } from "../../bytes/file.ts";
import {
  describeSignatures,
  type Listed,
  listPart,
  type Stretch,
  stretchesOf,
} from "../../flash/read/listing.ts";
import { checkWhole, findPart, refusePart, walkParts } from "../../flash/read/part.ts";
import { readImage } from "../../flash/read/read_image.ts";
import { JSON_OPTION } from "../options/common.ts";
import { print, printJson, printTable } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

const BAR_WIDTH = 48;
const MARKS = { part: "#", free: "-", unknown: "?" } as const;

function flattened(listed: Listed, depth = 0): [Listed, number][] {
  return [[listed, depth], ...listed.children.flatMap((child) => flattened(child, depth + 1))];
}

function entryRow(
  [{ name, kind, type, offset, size, facts, problem }, depth]: [Listed, number],
): string[] {
  const shown = Object.entries(facts).filter(([, value]) => value !== undefined);
  const plain = kind === "data" || kind === "map" || kind === "section" || kind === type;
  return [
    "  ".repeat(depth) + name,
    offset === undefined ? "" : hex(offset),
    hex(size),
    type ? plain ? type : `${type}: ${kind}` : kind,
    problem ? `DAMAGED: ${problem}` : shown.map((fact) => fact.join(" ")).join("; "),
  ];
}

function configurationRows({ path, configurations = [] }: Listed): string[][] {
  return configurations.map(({ name, isDefault, images, signatures }) => [
    `${path ? `${path}: ` : ""}${name}${isDefault ? " (default)" : ""}`,
    Object.entries(images).map(([role, names]) => `${role} ${names.join(",")}`).join("; "),
    describeSignatures(signatures) ?? "none",
  ]);
}

/** Each stretch is drawn at its place in the file, and none is too small to see. */
function printPicture(stretches: readonly Stretch[], total: number): void {
  const rows = stretches.map(({ offset, size, use, name }) => {
    const start = Math.floor(offset / total * BAR_WIDTH);
    const width = Math.max(1, Math.round((offset + size) / total * BAR_WIDTH) - start);
    const bar = (" ".repeat(start) + MARKS[use].repeat(width)).padEnd(BAR_WIDTH);
    return [hex(offset), `|${bar}|`, humanSize(size), name ?? `(${use})`];
  });
  printTable([["Offset", "Layout", "Size", "Entry"], ...rows]);
  const free = stretches.reduce((sum, { use, size }) => use === "free" ? sum + size : sum, 0);
  print(`${humanSize(free)} of ${humanSize(total)} is free`);
}

export const command = defineCommand({
  operands: ["FILE", "[ENTRY]"],
  details:
    "FILE is a FIT, a flash image with or without a map, or an image for a boot ROM. ENTRY " +
    "limits the list to one entry. Nothing is verified. If a part is damaged, the exit status " +
    "is 2.",
  options: { ...JSON_OPTION },
  examples: ["fitseal ls flash.bin", "fitseal ls flash.bin fit --json"],
  async run({ json }, [path, entry]): Promise<void> {
    const root = await readImage(openFile(path), path);
    const top = entry === undefined ? root : await findPart(root, entry);
    if (root.kind === "data" && root.children.length === 0) {
      refusePart(root, "it has no map, and holds no FIT, device tree or other known image");
    }
    const listed = listPart(top);
    const drawn = top === root && (root.kind === "flash" || root.kind === "data") && !root.problem;
    const layout = drawn ? stretchesOf(root) : undefined;
    if (json) printJson({ ...listed, layout });
    else {
      const all = flattened(listed);
      printTable([["Name", "Offset", "Size", "Type", "Details"], ...all.map(entryRow)]);
      const configurations = all.flatMap(([each]) => configurationRows(each));
      if (configurations.length > 0) {
        print();
        printTable([["Configuration", "Images", "Signatures"], ...configurations]);
      }
      if (layout) {
        print();
        printPicture(layout, root.source.size);
      }
    }
    for (const part of walkParts(top)) if (part.problem) checkWhole(part);
  },
});
