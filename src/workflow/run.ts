/** A release that is signed here, from the file to the folder. It loads little where all is cached. */
import { dirname, join, resolve } from "node:path";
import { optional, type Warn } from "../base/errors.ts";
import { VERSION } from "../base/version.ts";
import { openFile } from "../bytes/file.ts";
import { diskFiles } from "../bytes/files.ts";
import { sha256Hex } from "../crypto/digest.ts";
import type { Signer } from "../keys/signer.ts";
import { keysDigest, type LastRun, stillHolds } from "./cache/last_run.ts";
import { CacheStore } from "./cache/store.ts";
import { defaultCacheOf, defaultOutputOf } from "./default_paths.ts";
import type { PlanOptions } from "./plan.ts";
import type { Values } from "./product_line/variables.ts";
import { RECORD_NAMES } from "./records/names.ts";
import { answerOfFiles, Dependencies } from "./steps/dependencies.ts";
import type { StepReport } from "./steps/graph.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadRelease = (): Promise<typeof import("./release.ts")> => import("./release.ts" as string);

/** A file that a release wrote. */
export interface ReleasedFile {
  /** Its name in the release file. */
  readonly name: string;
  /** Where it is now. */
  readonly path: string;
  /** In bytes. */
  readonly size: number;
  /** In hexadecimal. */
  readonly sha256: string;
}

export interface RunOptions
  extends Pick<PlanOptions, "keys" | "access" | "sourceDateEpoch" | "only"> {
  /** Values for the file's variables. */
  readonly set?: Values;
  readonly output?: string;
  /** A folder, or false for no cache. */
  readonly cache?: string | false;
  readonly signer?: Signer;
  readonly warn: Warn;
  readonly onStep: (step: StepReport) => void;
}

export function releasedFiles(written: LastRun["written"], folder: string): ReleasedFile[] {
  return written.filter(({ name }) => !RECORD_NAMES.includes(name))
    .map(({ name, size, sha256 }) => ({
      name,
      path: join(folder, name),
      size: size!,
      sha256: sha256!,
    }));
}

export async function runRelease(file: string, options: RunOptions): Promise<ReleasedFile[]> {
  const { output = defaultOutputOf(file), cache = defaultCacheOf(file), signer, warn, onStep } =
    options;
  const store = cache === false ? undefined : new CacheStore(cache, warn);
  const [files, text] = [diskFiles(dirname(file)), optional(() => openFile(file))];
  const places = [file, resolve(file), resolve(output), options.keys, options.set, options.only];
  const runKey = sha256Hex(
    JSON.stringify([VERSION, text && sha256Hex(text), places, options.sourceDateEpoch, !signer]),
  );
  const last = store?.read<LastRun>("runs", runKey);
  if (last && stillHolds(last, store!, files, output)) {
    for (const [shelf, key] of [...last.entries, ["runs", runKey] as const]) {
      store!.touch(shelf, key);
    }
    for (const message of last.warnings) warn(message);
    for (const step of last.steps) onStep({ ...step, status: "cached", reasons: [] });
    return releasedFiles(last.written, output);
  }

  const { finishRelease, keysFolderOf, planRelease, readReleaseFile } = await loadRelease();
  const release = await readReleaseFile(file, text, options);
  const folder = keysFolderOf(release, options.keys);
  const keys = store && { folder, digest: keysDigest(folder) };
  const [asked, steps, warnings] = [new Dependencies(), [] as StepReport[], new Set<string>()];
  const plan = await planRelease(release, {
    ...options,
    signing: "now",
    cache: store,
    files: asked.watchFiles(files),
    keyring: { signer },
    warn(message): void {
      warnings.add(message);
      warn(message);
    },
    onStep(step): void {
      if (step.step !== "keygen") steps.push(step);
      onStep(step);
    },
  });
  const written = await finishRelease(plan, output, warn);
  // A file that a step's old trace named may be gone, and then this run is no pattern for the next.
  const answers = optional(() =>
    asked.list().map((one) => ({ ...one, digest: answerOfFiles(files, one)! }))
  );
  // Whether a larger release's records may stay depends on files that this run does not list.
  if (keys && answers && written.length > plan.outputs.length) {
    const run: LastRun = {
      asked: answers,
      keys,
      entries: store.used,
      written,
      steps,
      warnings: [...warnings],
    };
    await store.write("runs", runKey, run);
  }
  return releasedFiles(written, output);
}
