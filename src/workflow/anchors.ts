/** What a release vouches for. Its last step and an audit both give the judge these. */
import { attemptAsync, FitsealError, optional } from "../base/errors.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import type { Anchors, NamedKeys } from "../chain/anchors.ts";
import { readBuildConfig } from "../chain/build_config.ts";
import { type Control, controlOf, hasKeys } from "../chain/control.ts";
import { openControl } from "../fit/control.ts";
import type { Secrets } from "../fit/decryptable.ts";
import { type Part, walkParts } from "../flash/read/part.ts";
import { readFileSystem, readImage } from "../flash/read/read_image.ts";
import { romSignaturesIn } from "../flash/read/rom_signatures.ts";
import { trail } from "../flash/read/trail.ts";
import type { Field } from "../yaml/document.ts";
import type { Plan } from "./plan.ts";
import type { Input } from "./schema/common.ts";
import { Dependencies, type Dependency } from "./steps/dependencies.ts";
import { Graph, type MadeOutput } from "./steps/graph.ts";

/** An output with what it holds. */
export interface ReadOutput {
  readonly output: MadeOutput;
  readonly file: Part;
}

/** `source` is the output, or what was shipped as it. */
export function readOutput({ isFileSystem, name }: MadeOutput, source: Source): Promise<Part> {
  return (isFileSystem ? readFileSystem : readImage)(source, name);
}

function keysUsedAs(kinds: readonly Dependency["kind"][], { graph, outputs }: Plan): NamedKeys {
  const names = outputs.flatMap(({ dependencies }) =>
    kinds.flatMap((kind) => dependencies.names(kind))
  );
  return new Map(names.map((name) => [name, graph.options.keys.store.key(name).publicKey]));
}

function embedsKeys({ dependencies }: MadeOutput): boolean {
  return dependencies.names("trusted key").length > 0;
}

/** An input that only the judge reads, with its name for people. */
async function opened(input: Input, field: Field, { graph }: Plan): Promise<[Source, string]> {
  const io = graph.io(new Dependencies(), graph.options.warn);
  return [await io.input(input, field), input.output ?? io.show(input.file ?? "")];
}

/** The control trees that an output is, or that it put keys in. */
async function treesOf({ output, file }: ReadOutput, plan: Plan): Promise<Control[]> {
  const { kind, name, field, spec } = output;
  const parts = kind === "dtb" || (embedsKeys(output) && !file.fit) ? [...walkParts(file)] : [];
  const trees = parts.filter(({ tree }) => tree);
  if (kind !== "dtb") {
    const controls = await Promise.all(
      trees.map((part) => controlOf(trail(part), part.tree!.root)),
    );
    return controls.filter(hasKeys);
  }
  const config = spec.config &&
    await readBuildConfig(...await opened(spec.config, field.get("config"), plan));
  const control = { ...await controlOf(name, trees.at(-1)!.tree!.root), config };
  // Any other may be a tree for Linux, which the release only compiles.
  return hasKeys(control) || control.keyLists!.size > 0 || field.members.has("trust") ||
      (config ?? control.phase)
    ? [control]
    : [];
}

async function namedTrees(
  { spec, field }: MadeOutput,
  plan: Plan,
  own: readonly Control[],
): Promise<Control[] | undefined> {
  const trees: Control[] = [];
  for (const [input, where] of field.get("verify").itemsOf(spec.verify ?? [])) {
    const [source, name] = await opened(input, where, plan);
    const known = input.output && own.find(({ place }) => place === name);
    trees.push(known || await controlOf(name, openControl(source, name).tree.root));
  }
  return spec.verify && trees;
}

function startsWith(source: Source, start: Source): boolean {
  return start.size <= source.size && sameContent(start, source.slice(0, start.size));
}

/** The control trees that a run of only some outputs leaves out. They judge it all the same. */
async function otherTrees({ graph, outputs }: Plan): Promise<ReadOutput[]> {
  const { release, options } = graph;
  const made = new Set(outputs.map(({ name }) => name));
  const quiet = new Graph(release, {
    ...options,
    files: graph.files,
    onStep: undefined,
    warn: () => {},
  });
  const others: ReadOutput[] = [];
  for (const { name, kind } of release.outputs.values()) {
    if (kind !== "dtb" || made.has(name)) continue;
    const output = await attemptAsync(() => quiet.make(name));
    if (output instanceof FitsealError) {
      options.warn(`nothing is verified against ${name}, which cannot be made: ${output.message}`);
    } else others.push({ output, file: await readImage(output.source, name) });
  }
  return others;
}

/** Gives the anchors for each output. They come from `made`, and never from a shipped file. */
export async function releaseAnchors(
  own: Plan,
  made: readonly ReadOutput[],
): Promise<(output: MadeOutput) => Anchors> {
  const read = [...made, ...await otherTrees(own)];
  const plan = { ...own, outputs: read.map(({ output }) => output) };
  const [trees, written]: Control[][] = [[], []];
  const treesFirst = read.toSorted((a, b) =>
    Number(b.output.kind === "dtb") - Number(a.output.kind === "dtb")
  );
  for (const one of treesFirst) {
    const own = await treesOf(one, plan);
    trees.push(...own);
    if (embedsKeys(one.output)) written.push(...own);
  }
  const named = new Map<MadeOutput, Control[] | undefined>();
  for (const { output } of read) named.set(output, await namedTrees(output, plan, trees));
  const keys = keysUsedAs(["signing key", "trusted key"], plan);
  const carried = keysUsedAs(["carried key"], plan);
  const { store } = plan.graph.options.keys;
  const revoked = new Map(
    [...keys, ...carried].filter(([name]) => store.settings(name).status === "revoked"),
  );
  const signers = keysUsedAs(["signing key"], plan);
  // A FIT that came encrypted may use another key of the same name than the directory's.
  const used = new Set(
    plan.outputs.filter(({ kind }) => kind !== "dtb").flatMap(({ dependencies }) =>
      dependencies.names("secret")
    ),
  );
  const secrets: Secrets = (name) =>
    used.has(name) ? optional(() => store.secret(name)) : undefined;
  const roms = (await Promise.all(read.map(({ file }) => romSignaturesIn(file)))).flat();
  const namingFits = read.filter(({ output, file }) => file.fit && named.get(output));
  return (output) => {
    // A FIT that is an output too keeps the trees that are named for it there.
    const inherited = ({ fit, parent }: Part): Control[] | undefined => {
      const same = fit && parent &&
        namingFits.find(({ output }) => startsWith(fit.source, output.source));
      return same ? named.get(same.output) : undefined;
    };
    const own = named.get(output);
    return {
      ...{ trees: [...own ?? [], ...trees], keys, revoked, keysPlace: "the release's keys" },
      ignorePackedTrees: output.spec["external-dtb"],
      release: {
        signers,
        roms,
        carried,
        written,
        secrets,
        named: (part) => own ?? inherited(part),
      },
    };
  };
}
