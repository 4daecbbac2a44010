/** Makes a release's outputs, each once and on demand, as steps that a cache may answer. */
import { fail, FitsealError, placed, type Warn } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { settle } from "../../bytes/deferred.ts";
import { diskFiles, type Files, under } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import type { StoreKeyring } from "../../keys/keyring.ts";
import type { Field } from "../../yaml/document.ts";
import { type Outcome, StepCache } from "../cache/step_cache.ts";
import type { CacheStore } from "../cache/store.ts";
import { selectOutputs } from "../product_line/selection.ts";
import type { Output, ReleaseFile } from "../release_file.ts";
import type { Input } from "../schema/common.ts";
import type { Step, StepIo } from "./context.ts";
import { answerOfFiles, Dependencies, type Dependency } from "./dependencies.ts";
import type { Facts } from "./facts.ts";
import { warnOrRefuse } from "./warn_or_refuse.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadLookAhead = (): Promise<typeof import("./look_ahead.ts")> =>
  import("./look_ahead.ts" as string);

/** A step that has ended. */
export interface StepReport {
  /** Such as "build", "sign", "embed-key" or "verify". */
  readonly step: string;
  /** The output, or for "keygen" the key. */
  readonly target: string;
  /** "ok" is for a check that was made. */
  readonly status: "built" | "cached" | "ok";
  /** Why a step that was built could not come from the cache, or what a check found. */
  readonly reasons: readonly string[];
}

export interface GraphOptions {
  readonly keys: StoreKeyring;
  readonly timestamp: number;
  readonly warn: Warn;
  readonly cache?: CacheStore;
  /** Those beside the release file, where the caller has opened some already. */
  readonly files?: Files;
  /** "deferred" lays signatures out and leaves them to be made; "none" leaves the signing out. */
  readonly signing: "now" | "deferred" | "none";
  readonly onStep?: (report: StepReport, dependencies: readonly Dependency[]) => void;
}

export interface MadeOutput extends Output {
  readonly source: Source;
  /** All that its own steps asked for. */
  readonly dependencies: Dependencies;
}

export class Graph {
  readonly files: Files;
  readonly cache: StepCache | undefined;
  readonly #made = new Map<string, Promise<MadeOutput>>();
  readonly #making: string[] = [];
  /** While `makeAll` runs: the outputs that it will make, and the work begun for them. */
  #ahead?: { readonly names: ReadonlySet<string>; work?: Disposable };

  constructor(readonly release: ReleaseFile, readonly options: GraphOptions) {
    this.files = options.files ?? diskFiles(release.folder);
    this.cache = options.cache && new StepCache(options.cache, (asked) => this.#answer(asked));
  }

  /** Using a key checks its standing, so a cached step meets the same rules as a new one. */
  async #answer({ kind, name }: Dependency): Promise<string> {
    const { keys } = this.options;
    const cache = this.cache!;
    switch (kind) {
      case "file":
        return cache.inputs.add(this.files.open(name));
      case "exists":
      case "glob":
        return answerOfFiles(this.files, { kind, name })!;
      case "output":
        return cache.identity((await this.make(name)).source);
      case "lookup":
        return keys.store.has(name) ? fingerprint(keys.store.key(name).publicKey) : "absent";
      case "trusted key":
        return fingerprint(keys.publicKey(name));
      case "carried key": {
        const { publicKey, certificate = "" } = keys.carried(name);
        return sha256Hex(fingerprint(publicKey) + sha256Hex(certificate));
      }
      case "signing key":
        return sha256Hex(JSON.stringify(await keys.conditionsOf(name)));
      case "secret":
        return sha256Hex(`secret ${sha256Hex(keys.secret(name, keys.store.secret(name).size))}`);
    }
  }

  #facts(asked: Dependencies): Facts {
    return {
      names: [...this.release.outputs.values()].filter(({ isFileSystem }) => isFileSystem)
        .map(({ name }) => name),
      open: async (name, at) => (asked.add("output", name), (await this.make(name, at)).source),
      doubt: (reason, at, hint) => warnOrRefuse(this, reason, at, hint),
    };
  }

  /** The facts become part of the fields, and so of the cache key of each step that reads them. */
  async #withFacts(output: Output, asked: Dependencies): Promise<Output> {
    const facts = this.#facts(asked);
    if (facts.names.length === 0) return output;
    const { outputWithFacts } = await import("./facts.ts");
    return await outputWithFacts(output, facts);
  }

  async #checkReferences(output: MadeOutput): Promise<void> {
    const facts = this.#facts(output.dependencies);
    if (facts.names.length === 0 && !this.release.variables) return;
    const { checkLeftReferences } = await import("./left_references.ts");
    checkLeftReferences(output, output.dependencies.names("file"), this, facts);
  }

  /** A way to the outside that notes what is asked in `asked`. */
  io(asked: Dependencies, warn: Warn): StepIo {
    const watched = asked.watchFiles(this.files);
    const open = (path: string, at?: string): Source => {
      const file = watched.open(path, at);
      this.cache?.inputs.add(file);
      return file;
    };
    const plain = async ({ file, output }: Input, field: Field): Promise<Source> => {
      if ((file === undefined) === (output === undefined)) {
        fail('this needs either "file" or "output"', { at: field.at });
      }
      const { at } = field.members.get(file === undefined ? "output" : "file") ?? field;
      if (file !== undefined) return open(file, at);
      asked.add("output", output!);
      return (await this.make(output!, at)).source;
    };
    const show = (path: string): string => under(this.release.folder, path);
    const input = async (input: Input, field: Field): Promise<Source> => {
      const source = await plain(input, field);
      if (!input.facts) return source;
      const { textWithFacts } = await import("./facts.ts");
      return await textWithFacts(source, input.output ?? show(input.file!), this.#facts(asked));
    };
    return {
      files: { ...watched, open },
      keys: asked.watchKeys(this.options.keys),
      warn,
      show,
      input,
    };
  }

  async #run(step: Step): Promise<Outcome> {
    const asked = new Dependencies();
    const warnings = new Set<string>();
    const source = await step.run(this.io(asked, (message) => {
      warnings.add(message);
      this.options.warn(message);
    }));
    if (this.options.signing === "now") await settle(source);
    return { source, dependencies: asked.list(), warnings: [...warnings] };
  }

  async #step(step: Step, { name, field }: Output, all: Dependencies): Promise<Source> {
    const target = step.part ? `${name}:${step.part}` : name;
    const slot = await this.cache?.open(step, `${step.kind} ${target}`, field.keyAt);
    slot?.outcome?.warnings.forEach((message) => this.options.warn(message));
    const outcome = slot?.outcome ?? await this.#run(step);
    const reasons = slot?.outcome ? [] : await slot?.save(outcome) ?? ["the cache is not used"];
    for (const { kind, name } of outcome.dependencies) all.add(kind, name);
    const status = slot?.outcome ? "cached" : "built";
    this.options.onStep?.({ step: step.kind, target, status, reasons }, outcome.dependencies);
    return outcome.source;
  }

  async #lookAhead(): Promise<void> {
    if (!this.#ahead || this.#ahead.work) return;
    const { lookAhead } = await loadLookAhead();
    const { files } = this.io(new Dependencies(), () => {});
    const { folder, outputs: all } = this.release;
    const outputs = [...this.#ahead.names].map((name) => all.get(name)!);
    const { cache, options: { timestamp } } = this;
    this.#ahead.work = await lookAhead(outputs, { folder, files, cache, timestamp });
  }

  async #make(written: Output): Promise<MadeOutput> {
    const { timestamp, signing, warn } = this.options;
    const dependencies = new Dependencies();
    this.#making.push(written.name);
    try {
      const output = await this.#withFacts(written, dependencies);
      const source = await output.make(output.spec, {
        name: output.name,
        field: output.field,
        timestamp,
        unsigned: signing === "none",
        io: this.io(dependencies, warn),
        step: (step) => this.#step(step, output, dependencies),
        lookAhead: () => this.#lookAhead(),
      });
      const made = { ...output, source, dependencies };
      await this.#checkReferences(made);
      return made;
    } catch (error) {
      // A line of an .its file is the same for every board.
      if (
        !written.label || !(error instanceof FitsealError) || / for [\w-]+=/.test(error.message)
      ) {
        throw error;
      }
      return fail(error.reason, { at: placed(error.at, written.label), hint: error.hint });
    } finally {
      this.#making.pop();
    }
  }

  /** `at` is the place that asks for it. */
  make(name: string, at: string = this.release.path): Promise<MadeOutput> {
    const { outputs } = this.release;
    const output = outputs.get(name) ??
      fail(`there is no output "${name}"`, { at, hint: choices(name, outputs.keys()) });
    if (this.#making.includes(name)) {
      const cycle = [...this.#making.slice(this.#making.indexOf(name)), name];
      fail(`the outputs form a cycle: ${cycle.join(" -> ")}`, { at });
    }
    return this.#made.getOrInsertComputed(name, () => this.#make(output));
  }

  /** In the release file's order. With `only`, those outputs and what they need. */
  async makeAll(only: readonly string[] = []): Promise<MadeOutput[]> {
    const all = [...this.release.outputs.keys()];
    const needed = new Set(only.length > 0 ? selectOutputs(all, only, this.release.path) : all);
    this.#ahead = { names: needed };
    using ending = new DisposableStack();
    ending.defer(() => {
      this.#ahead!.work?.[Symbol.dispose]();
      this.#ahead = undefined;
    });
    for (const name of needed) {
      const { dependencies, spec: { verify = [], config } } = await this.make(name);
      const judged = [...verify, ...config ? [config] : []].flatMap(({ output }) => output ?? []);
      for (const other of [...dependencies.names("output"), ...judged]) {
        if (this.release.outputs.has(other)) needed.add(other);
      }
    }
    return await Promise.all(all.filter((name) => needed.has(name)).map((name) => this.make(name)));
  }
}
