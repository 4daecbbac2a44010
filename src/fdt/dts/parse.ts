import { fail } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree, MAX_NAME, MAX_RESERVATIONS, MAX_TAGS, readTree } from "../read.ts";
import { MAX_DEPTH, newTree, type Node, type Reservation, type Tree } from "../tree.ts";
import { Draft } from "./draft.ts";
import { parseInteger } from "./expression.ts";
import { Scanner, type SourceOptions } from "./scanner.ts";
import { parseLabels, parseReference, parseValue, type Reference } from "./value.ts";

export type { SourceOptions };

class Parser {
  readonly #draft: Draft;
  #items = 0;

  constructor(private readonly scanner: Scanner) {
    this.#draft = new Draft(scanner.at, (reason, at) => scanner.differs(reason, at));
  }

  #name(wanted: string): string {
    const { scanner } = this;
    const name = scanner.match(/\\?([\w,.+*#?@-]+)/y)?.[1] ?? scanner.unexpected(wanted);
    if (name.length <= MAX_NAME) return name;
    fail(`a name is over the limit of ${MAX_NAME} bytes`, { at: scanner.at });
  }

  #deletedName(): string {
    const name = this.#name("a name");
    this.scanner.expect(";");
    return name;
  }

  /** `first` is set in a node's first definition, where a repeated name is a slip, not a merge. */
  #body(node: Node, first: boolean): void {
    const { scanner } = this;
    if (node.depth > MAX_DEPTH) {
      fail(`nodes are nested more than ${MAX_DEPTH} deep`, { at: scanner.at });
    }
    scanner.expect("{");
    while (!scanner.take("}")) {
      const labels = parseLabels(scanner);
      let omit = false;
      for (; scanner.take("/omit-if-no-ref/"); omit = true) labels.push(...parseLabels(scanner));
      const at = scanner.at;
      if (++this.#items > MAX_TAGS / 2) {
        fail(`there are more than ${MAX_TAGS / 2} nodes and properties`, { at });
      }
      if (scanner.take("/delete-property/")) {
        const name = this.#deletedName();
        if (first) this.#draft.noteEarlyDeletion(node, "property", name, at);
        this.#draft.deleteProperty(node, name);
      } else if (scanner.take("/delete-node/")) {
        const name = this.#deletedName();
        if (first) this.#draft.noteEarlyDeletion(node, "node", name, at);
        this.#draft.deleteNode(node.child(name));
      } else {
        const name = this.#name('a property, a node or "}"');
        if (!scanner.sees("{")) this.#property(node, name, at, first);
        else {
          const isNew = !node.child(name);
          if (first && !isNew) fail(`${node.path} already has a node "${name}"`, { at });
          const child = this.#draft.open(node, name, at);
          this.#draft.label(child, labels, at, isNew);
          if (omit) this.#draft.omitIfUnused(child, isNew ? undefined : at);
          this.#body(child, isNew);
        }
      }
    }
    scanner.expect(";");
  }

  #property(node: Node, name: string, at: string, first: boolean): void {
    const { scanner } = this;
    if (first && node.has(name)) fail(`${node.path} already has a property "${name}"`, { at });
    const assigned = scanner.take("=");
    this.#draft.define(node, name, assigned ? parseValue(scanner) : [], at);
    if (!scanner.take(";")) scanner.unexpected(assigned ? '";" or ","' : '"=", ";" or "{"');
  }

  #reference(): Reference {
    return parseReference(this.scanner) ?? this.scanner.unexpected("&label");
  }

  #target(): Node {
    return this.#draft.resolve(this.#reference());
  }

  /** `&label { }`. In an overlay it makes a fragment, unless the label is one of its own by now. */
  #extension(labels: readonly string[], at: string): void {
    const draft = this.#draft;
    const reference = this.#reference();
    const inBase = draft.isExternal(reference) ||
      (draft.isOverlay && reference.target.startsWith("/"));
    if (inBase && labels.length === 0) return this.#body(draft.addFragment(reference), true);
    if (draft.isExternal(reference)) {
      fail(`an overlay cannot give a label to &${reference.target}, a node of its base tree`, {
        at,
        hint: `Remove "${labels[0]}:".`,
      });
    }
    const node = draft.resolve(reference);
    draft.label(node, labels, at, false);
    this.#body(node, false);
  }

  parse(symbols: boolean): Tree {
    const { scanner } = this;
    const draft = this.#draft;
    const reservations: Reservation[] = [];
    let hasRoot = false;
    if (!scanner.sees("/dts-v1/")) {
      scanner.unexpected('"/dts-v1/;"', "Device-tree source starts with that line.");
    }
    while (!scanner.done || !hasRoot) {
      const labels = parseLabels(scanner);
      const at = scanner.at;
      if (scanner.take("/plugin/")) {
        if (hasRoot) fail('"/plugin/;" must come before the first node', { at });
        draft.isOverlay = true;
      } else if (scanner.take("/memreserve/")) {
        if (reservations.length === MAX_RESERVATIONS) {
          fail(`there are more than ${MAX_RESERVATIONS} memory reservations`, { at });
        }
        reservations.push({ address: parseInteger(scanner), size: parseInteger(scanner) });
      } else if (scanner.take("/delete-node/")) draft.deleteNode(this.#target());
      else if (scanner.take("/omit-if-no-ref/")) draft.omitIfUnused(this.#target());
      else if (!scanner.take("/dts-v1/")) {
        if (!hasRoot) draft.root.origin = at;
        if (scanner.take("/")) {
          draft.label(draft.root, labels, at, !hasRoot);
          this.#body(draft.root, !hasRoot);
        } else if (scanner.sees("&") && (hasRoot || draft.isOverlay)) this.#extension(labels, at);
        else {
          const hint = scanner.sees("&")
            ? 'An overlay has "/plugin/;" after "/dts-v1/;".'
            : undefined;
          scanner.unexpected('"/ {" or "&label {"', hint);
        }
        hasRoot = true;
        continue;
      }
      scanner.expect(";");
    }
    return newTree(draft.finish(symbols), reservations);
  }
}

/** Compiles device-tree source. Nodes and properties remember their lines. */
export function parseDts(path: string, source: Source, options: SourceOptions): Tree {
  return new Parser(new Scanner(path, source, options)).parse(options.symbols ?? false);
}

/** Reads a file that holds either a blob or source. */
export function loadTree(path: string, options: SourceOptions, at?: string): Tree {
  const source = options.files.open(path, at);
  const binary = isTree(source) || /\.(dtbo?|itb)$/i.test(path);
  return binary ? readTree(source, options.show?.(path) ?? path) : parseDts(path, source, options);
}
