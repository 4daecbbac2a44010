/** counters.yaml: the highest counter that each key of a directory has signed. */
import { join } from "node:path";
import { fail, FitsealError } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists } from "../../bytes/files.ts";
import { withFolderLock } from "../../bytes/lock.ts";
import { Source } from "../../bytes/source.ts";
import { parseYaml, yamlText } from "../../yaml/document.ts";
import {
  checkVersion,
  choice,
  conform,
  fields,
  list,
  maybe,
  must,
  text,
  upTo,
} from "../../yaml/schema.ts";
import { type Counter, describeCounter } from "../counter.ts";
import { COUNTERS_NAME } from "./file_names.ts";
import { fingerprint } from "./settings.ts";

interface Highest {
  /** For people. The fingerprint says which key it is. */
  readonly key: string;
  readonly fingerprint: string;
  readonly product?: string;
  readonly highest: number;
}

const COUNTERS_FILE = fields({
  version: must(choice(["1"]), "The version of this format."),
  counters: must(
    list(fields({
      key: must(text, "The key's name."),
      fingerprint: must(fingerprint, "The key's SHA-256."),
      product: maybe(text, "Without it, the number holds for every product."),
      highest: must(upTo(2 ** 32 - 1), "The key signs no lower number."),
    })),
    "What each key has signed.",
  ),
});

export function parseCounters(source: string, path: string): Highest[] {
  const document = parseYaml(source, path);
  checkVersion(document, `a ${COUNTERS_NAME}`);
  return conform(COUNTERS_FILE, document).counters;
}

export function readCounters(folder: string): Highest[] {
  const path = join(folder, COUNTERS_NAME);
  return fileExists(path) ? parseCounters(yamlText(openFile(path), path), path) : [];
}

function textOf(all: readonly Highest[]): string {
  const rows = all.map(({ key, fingerprint, product, highest }) => {
    const named = product === undefined ? "" : `product: ${JSON.stringify(product)}, `;
    return `  - { key: ${
      JSON.stringify(key)
    }, ${named}highest: ${highest}, fingerprint: "${fingerprint}" }\n`;
  });
  return `# fitseal keeps this file. Back it up with the keys.\nversion: 1\ncounters:\n${
    rows.join("")
  }`;
}

/** A number without a product binds every product, so adding or removing `per` lowers nothing. */
function highestIn(all: readonly Highest[], { fingerprint, product }: Counter): number | undefined {
  const binding = all.filter((one) =>
    one.fingerprint === fingerprint && (!product || !one.product || one.product === product)
  );
  return binding.length > 0
    ? binding.reduce((a, { highest }) => Math.max(a, highest), 0)
    : undefined;
}

/**
 * Fails where the key has signed a higher counter, and otherwise gives the highest so far. `logged`
 * counts where the file knows nothing, as when a key was restored without it.
 */
export function checkCounter(
  counter: Counter,
  logged: readonly Highest[] = [],
): number | undefined {
  const { key, rule, product, value, at } = counter;
  const kept = highestIn(readCounters(rule.folder), counter);
  const highest = kept ?? highestIn(logged, counter);
  if (highest === undefined || value >= highest) return highest;
  const witness = kept === undefined ? "the log" : join(rule.folder, COUNTERS_NAME);
  const signed = describeCounter(rule.property, highest, product);
  fail(`key "${key}" has signed ${signed}, and does not sign the lower counter ${value}`, {
    at,
    hint: `Build it with ${highest} or more. That number is from ${witness}.`,
  });
}

/** Checks and records `counters` on disk. It comes before the signatures, so a crash forgets none. */
export async function raiseCounters(counters: readonly Counter[]): Promise<void> {
  for (const [folder, own] of Map.groupBy(counters, ({ rule }) => rule.folder)) {
    await withFolderLock(folder, async () => {
      const raised = own.filter((counter) => checkCounter(counter) !== counter.value);
      if (raised.length === 0) return;
      const all = readCounters(folder);
      for (const { key, fingerprint, product, value } of raised) {
        const index = all.findIndex((one) =>
          one.fingerprint === fingerprint && one.product === product
        );
        all[index < 0 ? all.length : index] = { key, fingerprint, product, highest: value };
      }
      const source = Source.of(utf8(textOf(all)));
      await writeFile(join(folder, COUNTERS_NAME), source, { managesKeys: true }).catch((error) => {
        const hint = "A key with a counter signs only where it can record that counter.";
        throw error instanceof FitsealError ? new FitsealError(error.message, { hint }) : error;
      });
    });
  }
}
