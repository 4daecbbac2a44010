/**
 * Which files a step reads is known only after it has run. So a step's kind and parameters find its
 * trace, the list of what it asked for; those things' digests today complete the key of its result.
 */
import { FitsealError } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { holdsSecret } from "../../bytes/secret.ts";
import type { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { Field } from "../../yaml/document.ts";
import type { Step } from "../steps/context.ts";
import { type Answer, type Dependency, labelOf } from "../steps/dependencies.ts";
import { fromRecipe, InputFiles, type Piece, toRecipe } from "./recipe.ts";
import type { CacheStore } from "./store.ts";

/** A step's result as it is stored. */
export interface StoredResult {
  readonly step: string;
  readonly size: number;
  readonly pieces: readonly Piece[];
  readonly warnings: readonly string[];
  /** Where the output stood in the release file, since warnings name lines. */
  readonly at: string;
}

/** What a step made and asked for. */
export interface Outcome {
  readonly source: Source;
  readonly dependencies: readonly Dependency[];
  readonly warnings: readonly string[];
}

/** Digests by the names that `--explain` shows. */
type Facts = Readonly<Record<string, string>>;

export interface Slot {
  /** The cached outcome, if there is a whole one. */
  readonly outcome?: Outcome;
  /** Stores a new outcome, and says why the step had to run. */
  save(outcome: Outcome): Promise<string[]>;
}

function digestOf(value: unknown): string {
  return sha256Hex(JSON.stringify(value ?? null));
}

function changes(before: Facts, now: Facts): string[] {
  const names = [...new Set([...Object.keys(now), ...Object.keys(before)])];
  // Which paths were tried and which keys looked at follows from the rest.
  const changed = names.filter((name) => before[name] !== now[name]);
  const telling = changed.filter((name) => !/^(exists|lookup) /.test(name));
  return (telling.length > 0 ? telling : changed).map((name) => {
    return `${name} ${!before[name] ? "is new" : now[name] ? "changed" : "is no longer used"}`;
  });
}

export class StepCache {
  readonly inputs: InputFiles = new InputFiles();
  readonly #identities = new WeakMap<Source, string>();

  /** `answer` gives a dependency's digest today. */
  constructor(
    private readonly store: CacheStore,
    private readonly answer: (dependency: Dependency) => Promise<string>,
  ) {}

  /** A digest of a source's recipe. It follows from the content, and costs no pass over it. */
  identity(source: Source): string {
    return this.#identities.getOrInsertComputed(source, () => {
      return digestOf(toRecipe(source, this.inputs).pieces);
    });
  }

  async #answers(dependencies: readonly Dependency[]): Promise<Answer[]> {
    const answers: Answer[] = [];
    for (const { kind, name } of dependencies) {
      answers.push({ kind, name, digest: await this.answer({ kind, name }) });
    }
    return answers;
  }

  /** A dependency that fails now is left for the step itself, which can name the line. */
  async #tryAnswers(dependencies: readonly Dependency[]): Promise<Answer[] | undefined> {
    try {
      return await this.#answers(dependencies);
    } catch (error) {
      if (!(error instanceof FitsealError)) throw error;
    }
  }

  #settingsOf(step: Omit<Step, "run">): Facts {
    return Object.fromEntries([
      ["the version of fitseal", VERSION],
      ...Object.entries(step.parameters).map(([name, value]) => {
        return [`setting "${name}"`, digestOf(value instanceof Field ? value.canonical() : value)];
      }),
      ...Object.entries(step.inputs ?? {}).map(([name, source]) => [name, this.identity(source)]),
    ]);
  }

  /** Whether a step with these settings has run before. It changes and reports nothing. */
  mayHold(step: Omit<Step, "run">): boolean {
    return this.store.isWhole("traces", digestOf([step.kind, this.#settingsOf(step)]));
  }

  /** `label` names the step to people; `at` is its output's place. */
  async open(step: Step, label: string, at: string): Promise<Slot> {
    const { store } = this;
    const damagedBefore = store.damaged;
    const settings = this.#settingsOf(step);
    const traceKey = digestOf([step.kind, settings]);
    const resultKey = (answers: readonly Answer[]): string => digestOf([traceKey, answers]);
    const recentKey = sha256Hex(label);

    /** Notes the facts of this run, and gives those of the one before. */
    const remember = async (answers: readonly Answer[]): Promise<[Facts | undefined, Facts]> => {
      const now = {
        ...settings,
        ...Object.fromEntries(answers.map((a) => [labelOf(a), a.digest])),
      };
      const before = store.read<Facts>("recent", recentKey);
      if (digestOf(before) !== digestOf(now)) await store.write("recent", recentKey, now);
      return [before, now];
    };

    const save = async ({ source, dependencies, warnings }: Outcome): Promise<string[]> => {
      if (holdsSecret(source)) return ["it holds an AES key, which is never cached"];
      const answers = await this.#answers(dependencies);
      const { pieces, blobs } = toRecipe(source, this.inputs);
      this.#identities.set(source, digestOf(pieces));
      for (const blob of blobs) await store.writeBlob(blob);
      const result: StoredResult = { step: label, size: source.size, pieces, warnings, at };
      await store.write("results", resultKey(answers), result);
      await store.write("traces", traceKey, dependencies);
      const [before, now] = await remember(answers);
      if (store.damaged > damagedBefore) return ["its cache entry was damaged"];
      const reasons = before ? changes(before, now) : ["it has not run with this cache"];
      return reasons.length > 0 ? reasons : ["its cache entry is gone, or its warnings moved"];
    };

    const dependencies = store.read<Dependency[]>("traces", traceKey);
    const answers = dependencies && await this.#tryAnswers(dependencies);
    const result = answers && store.read<StoredResult>("results", resultKey(answers));
    const source = result && fromRecipe(result.pieces, this.inputs, (key) => store.readBlob(key));
    if (!source || (result.warnings.length > 0 && result.at !== at)) return { save };
    this.#identities.set(source, digestOf(result.pieces));
    store.touch("results", resultKey(answers));
    store.touch("traces", traceKey);
    await remember(answers);
    return { save, outcome: { source, dependencies, warnings: result.warnings } };
  }

  /** The SHA-256 that an output had when it was last written. */
  knownDigest(output: Source): string | undefined {
    if (holdsSecret(output)) return undefined;
    this.store.touch("digests", this.identity(output));
    return this.store.read<string>("digests", this.identity(output));
  }

  async saveDigest(output: Source): Promise<void> {
    if (holdsSecret(output)) return;
    await this.store.write("digests", this.identity(output), sha256Hex(output));
  }
}
