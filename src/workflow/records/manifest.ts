/** manifest.json and SHA256SUMS: what went into a release, and what came out. */
import * as v from "../../deps/valibot.ts";
import { basename, isAbsolute } from "node:path";
import { byBytes, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import type { Values } from "../product_line/variables.ts";
import type { Graph, MadeOutput } from "../steps/graph.ts";
import { MATERIALS, readVersioned, sha256Digits, shortText } from "./json_file.ts";

const MANIFEST_VERSION = 1;

interface InputRecord {
  /** Relative to the release file. Of an absolute path, only the file's name is kept. */
  readonly path: string;
  readonly size: number;
  readonly sha256: string;
}

interface KeyRecord {
  readonly name: string;
  readonly kind: string;
  /** Absent for an AES key. */
  readonly fingerprint?: string;
}

/** All that a release's bytes follow from. It is known before anything is signed. */
export interface Materials {
  readonly timestamp: number;
  /** A digest of what the release file says, whatever its formatting. */
  readonly description: string;
  /** Of its variables. Absent where it has none. */
  readonly values?: Values;
  readonly inputs: readonly InputRecord[];
  readonly keys: readonly KeyRecord[];
}

interface OutputRecord {
  readonly name: string;
  readonly size: number;
  readonly sha256: string;
  /** The inputs, other outputs and keys that it was made from directly. */
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly keys: readonly string[];
}

export interface Manifest extends Materials {
  readonly version: typeof MANIFEST_VERSION;
  readonly outputs: readonly OutputRecord[];
  /** The reason for each rule that the release file waives. Absent where it waives none. */
  readonly waivers?: Readonly<Record<string, string>>;
}

function recordedPath(path: string): string {
  return isAbsolute(path) ? basename(path) : path;
}

function sorted(names: Iterable<string>): string[] {
  return [...new Set(names)].sort(byBytes);
}

function publicKeysOf({ dependencies }: MadeOutput): string[] {
  const uses = ["trusted key", "carried key", "signing key"] as const;
  return uses.flatMap((use) => dependencies.names(use));
}

export function materialsOf(graph: Graph, outputs: readonly MadeOutput[]): Materials {
  const { release, files, options: { keys, timestamp } } = graph;
  // Where the keys are kept and how the time is spelled change no output.
  const described = [...release.document.members]
    .filter(([key]) => key !== "keys" && key !== "timestamp")
    .map(([key, field]) => [key, field.canonical()]);
  const description = sha256Hex(JSON.stringify(described, (_, value) => {
    return typeof value === "string" ? recordedPath(value) : value;
  }));
  const inputs = sorted(outputs.flatMap(({ dependencies }) => dependencies.names("file")))
    .map((path) => [recordedPath(path), files.open(path)] as const)
    .map(([path, file]) => ({ path, size: file.size, sha256: sha256Hex(file) }))
    .sort((a, b) => byBytes(a.path + a.sha256, b.path + b.sha256));
  const attester = release.provenance ? [release.provenance.key] : [];
  const signing = sorted([...outputs.flatMap(publicKeysOf), ...attester]).map((name) => {
    const { publicKey } = keys.store.key(name, release.document.get("provenance").at);
    return { name, kind: publicKey.kind, fingerprint: fingerprint(publicKey) };
  });
  const secrets = sorted(outputs.flatMap(({ dependencies }) => dependencies.names("secret")))
    .map((name) => ({ name, kind: "secret" }));
  const values = release.variables ? { values: release.variables.values } : {};
  return { timestamp, description, ...values, inputs, keys: [...signing, ...secrets] };
}

export function manifestOf(
  materials: Materials,
  outputs: readonly MadeOutput[],
  waivers?: Manifest["waivers"],
): Manifest {
  const records = outputs.map((output) => ({
    name: output.name,
    size: output.source.size,
    sha256: sha256Hex(output.source),
    inputs: sorted(output.dependencies.names("file").map(recordedPath)),
    outputs: sorted(output.dependencies.names("output")),
    keys: sorted([...publicKeysOf(output), ...output.dependencies.names("secret")]),
  }));
  return { version: MANIFEST_VERSION, ...materials, outputs: records, waivers };
}

const READ_MANIFEST = v.object({
  ...MATERIALS.entries,
  outputs: v.array(v.object({ name: shortText, sha256: sha256Digits })),
});

export type ReadManifest = v.InferOutput<typeof READ_MANIFEST>;

export function readManifest(text: string, at: string): ReadManifest {
  return readVersioned(
    text,
    { schema: READ_MANIFEST, version: MANIFEST_VERSION, what: "manifest" },
    at,
  ).value;
}

export function jsonFile(value: unknown): Source {
  return Source.of(utf8(`${JSON.stringify(value, null, 2)}\n`));
}

/** In the form that `sha256sum -c` reads. */
export function checksumsOf(files: ReadonlyMap<string, Source>): Source {
  const lines = sorted(files.keys()).map((name) => `${sha256Hex(files.get(name)!)}  ${name}\n`);
  return Source.of(utf8(lines.join("")));
}

/** How to say that something stands on one side only, or has a value on each. */
export interface Sides {
  readonly onlyBefore: string;
  readonly onlyNow: string;
  values(before: string | number, now: string | number): string;
  digests(before: string, now: string): string;
}

const THEN_AND_NOW: Sides = {
  onlyBefore: "is no longer used",
  onlyNow: "is new",
  values: (before, now) => `was ${before} and is ${now}`,
  digests: (before, now) => `${before} then, ${now} now`,
};

/** How the materials of a release differ from those recorded earlier, one sentence each. */
export function materialChanges(
  before: Materials,
  now: Materials,
  sides: Sides = THEN_AND_NOW,
): string[] {
  const facts = ({ inputs, keys }: Materials): Map<string, string> => {
    const pairs = [
      ...inputs.map(({ path, sha256 }) => [`the input ${path}`, sha256]),
      ...keys.map(({ name, fingerprint = "" }) => [`the key "${name}"`, fingerprint]),
    ];
    const found = new Map<string, string>();
    for (const [name, digest] of pairs) found.set(name, (found.get(name) ?? "") + digest);
    return found;
  };
  const [old, current] = [facts(before), facts(now)];
  const changes = [...new Set([...old.keys(), ...current.keys()])].flatMap((name) => {
    const [was, is] = [old.get(name), current.get(name)];
    if (was === is) return [];
    if (was === undefined || is === undefined) {
      return [`${name} ${was === undefined ? sides.onlyNow : sides.onlyBefore}`];
    }
    return [`${name} differs (SHA-256 ${sides.digests(was.slice(0, 12), is.slice(0, 12))})`];
  });
  const reset = Object.entries(before.values ?? {})
    .filter(([name, value]) => (now.values?.[name] ?? value) !== value)
    .map(([name, value]) => `${name} ${sides.values(value, now.values![name])}`);
  changes.unshift(...reset);
  if (before.description !== now.description && reset.length === 0) {
    changes.unshift("the release file or the options differ");
  }
  if (before.timestamp !== now.timestamp) {
    changes.unshift(`the timestamp ${sides.values(before.timestamp, now.timestamp)}`);
  }
  return changes;
}
