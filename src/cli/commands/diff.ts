import { dirname, join } from "node:path";
import { diffImages } from "../../audit/diff/diff.ts";
import { type Difference, differs } from "../../audit/diff/difference.ts";
import { mapOf } from "../../audit/flash_map.ts";
import type { Shown } from "../../audit/page/page.ts";
import { shippedManifest } from "../../audit/records.ts";
import { counted } from "../../base/numbers.ts";
import { byBytes } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists, filesBelow, infoOf } from "../../bytes/files.ts";
import { readImage } from "../../flash/read/read_image.ts";
import { materialChanges } from "../../workflow/records/manifest.ts";
import { printDifferences, REPORT_OPTIONS, writePage } from "../output/reports.ts";
import { showProgress } from "../output/steps.ts";
import { print, printJson } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

async function compareFiles(name: string, a: string, b: string): Promise<Shown> {
  const own = await readImage(openFile(a), name);
  const differences = await diffImages(own, await readImage(openFile(b), name));
  const status = differences.length > 0 ? "different" : "identical";
  return { name, status, differences, size: own.source.size, map: mapOf(own) };
}

async function compareFolders(a: string, b: string): Promise<Shown[]> {
  const files: Shown[] = [];
  for (const name of [...new Set([a, b].flatMap(filesBelow))].sort(byBytes)) {
    const lacking = [a, b].find((folder) => !fileExists(join(folder, name)));
    const absent =
      (): Difference[] => [differs({ place: name, signed: false }, `it is not in ${lacking}`)];
    files.push(
      lacking === undefined
        ? await compareFiles(name, join(a, name), join(b, name))
        : { name, status: "missing", differences: absent() },
    );
  }
  return files;
}

/** Where each side has a manifest beside it, the inputs that differ. */
function manifestNotes(folders: readonly string[]): string[] {
  const [before, now] = folders.map((folder) => {
    return shippedManifest((name) =>
      fileExists(join(folder, name)) ? openFile(join(folder, name)) : undefined
    );
  });
  return before && now
    ? materialChanges(before, now).map((change) => `by the two manifests, ${change}`)
    : [];
}

export const command = defineCommand({
  operands: ["A", "B"],
  details:
    "It compares them part by part, through flash images, boot headers, FITs and device trees, " +
    "and accounts for every byte that differs. A and B may be two folders. Any difference gives " +
    "exit status 1.",
  options: REPORT_OPTIONS,
  examples: ["fitseal diff dist/kernel.itb dist/rescue.itb"],
  async run({ json, html }, [a, b]): Promise<Status> {
    showProgress();
    const folders = [a, b].every((path) => infoOf(path)?.isDirectory);
    const files = folders
      ? await compareFolders(a, b)
      : [await compareFiles(a.replace(/.*[\\/]/, ""), a, b)];
    const differences = files.flatMap((file) => file.differences);
    const notes = differences.length > 0
      ? manifestNotes(folders ? [a, b] : [a, b].map(dirname))
      : [];
    const verdict = differences.length > 0 ? "different" : "identical";
    const meaning = differences.length > 0
      ? counted(differences.length, "difference")
      : "the bytes are the same";
    await writePage(html, () => ({ title: `${a} and ${b}`, verdict, meaning, files, notes }));
    if (json) printJson({ verdict, differences, notes });
    else {
      printDifferences(differences);
      for (const text of notes) print(`note: ${text}`);
      print(`${verdict}: ${meaning}`);
    }
    return differences.length > 0 ? 1 : 0;
  },
});
