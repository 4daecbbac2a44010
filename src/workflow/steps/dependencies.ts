/** What steps ask of the outside, and the answers as digests. */
import { normalize } from "node:path";
import { type Files, portable } from "../../bytes/files.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import type { Keyring } from "../../keys/keyring.ts";

type DependencyKind =
  | "file"
  | "exists"
  | "glob"
  | "output"
  | "lookup"
  | "trusted key"
  | "carried key"
  | "signing key"
  | "secret";

export interface Dependency {
  readonly kind: DependencyKind;
  readonly name: string;
}

export interface Answer extends Dependency {
  /** A digest of the content, never a time. */
  readonly digest: string;
}

export function labelOf({ kind, name }: Dependency): string {
  return `${kind} ${name}`;
}

/** A dependency's digest today, where the files alone can tell. */
export function answerOfFiles(files: Files, { kind, name }: Dependency): string | undefined {
  if (kind === "file") return sha256Hex(files.open(name));
  if (kind === "exists") return String(files.exists(name));
  if (kind === "glob") return sha256Hex(JSON.stringify(files.glob(name)));
}

/** Dependencies in the order that they were first asked for. */
export class Dependencies {
  readonly #all = new Map<string, Dependency>();

  add(kind: DependencyKind, name: string): void {
    this.#all.getOrInsert(labelOf({ kind, name }), { kind, name });
  }

  list(): Dependency[] {
    return [...this.#all.values()];
  }

  names(kind: DependencyKind): string[] {
    return this.list().filter((dependency) => dependency.kind === kind).map(({ name }) => name);
  }

  /** `files`, with each question noted here. */
  watchFiles(files: Files): Files {
    const noted = (kind: DependencyKind, path: string): string => {
      const name = portable(normalize(path));
      this.add(kind, name);
      return name;
    };
    return {
      open: (path, at) => files.open(noted("file", path), at),
      exists: (path) => files.exists(noted("exists", path)),
      glob: (pattern) => files.glob(noted("glob", pattern)),
    };
  }

  /** `keys`, with each question noted here. */
  watchKeys(keys: Keyring): Keyring {
    const noted = <T>(kind: DependencyKind, name: string, result: T): T => {
      this.add(kind, name);
      return result;
    };
    return {
      lookup: (name) => noted("lookup", name, keys.lookup(name)),
      publicKey: (name, at) => noted("trusted key", name, keys.publicKey(name, at)),
      carried: (name, at) => noted("carried key", name, keys.carried(name, at)),
      signature: (order) => noted("signing key", order.keyName, keys.signature(order)),
      secret: (name, size, at) => noted("secret", name, keys.secret(name, size, at)),
    };
  }
}
