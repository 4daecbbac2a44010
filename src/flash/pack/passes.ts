/** Maps, symbols and device trees hold positions, and their sizes move other entries. */
import { FitsealError } from "../../base/errors.ts";
import type { Tree } from "../../fdt/tree.ts";
import { compressionOf } from "../layout/placement.ts";
import type { Built, Entry, PackOptions, Pass, Placed, Position } from "./entry.ts";
import { placeEntry } from "./place.ts";

const MAX_PASSES = 16;
/** From this pass on compressed data may not shrink, or its size could swing for ever. */
const FIRST_RATCHETED_PASS = 4;

/** An entry was needed to build itself. */
export class CycleError extends FitsealError {}

export interface Layout {
  readonly images: readonly Placed[];
  readonly positions: ReadonlyMap<Entry, Position>;
}

function isInCompressed({ parent }: Entry): boolean {
  return !!parent && (!!compressionOf(parent.node) || isInCompressed(parent));
}

/** Zeros, in the very fields that the real position will have. */
export function unknownPosition(entry: Entry): Position {
  return {
    offset: 0,
    size: 0,
    imagePos: isInCompressed(entry) ? undefined : 0,
    start: 0,
    contentsSize: 0,
    uncompressedSize: compressionOf(entry.node) ? 0 : undefined,
  };
}

function positionsOf(images: readonly Placed[]): Map<Entry, Position> {
  const positions = new Map<Entry, Position>();
  const visit = (
    { entry, built, offset, size }: Placed,
    base: number | undefined,
    origin: number,
  ) => {
    const imagePos = base === undefined ? undefined : base + offset;
    const start = origin + offset + entry.rules.padBefore;
    const { data, uncompressedSize, children = [] } = built;
    positions.set(entry, {
      offset,
      size,
      imagePos,
      start,
      contentsSize: data.size,
      uncompressedSize,
    });
    for (const child of children) {
      visit(child, uncompressedSize === undefined ? imagePos : undefined, start - entry.frame.skip);
    }
  };
  for (const image of images) visit(image, 0, -image.offset);
  return positions;
}

class Passes implements Pass {
  positions: ReadonlyMap<Entry, Position> = new Map();
  /** Counts uses of positions, direct or through another entry. */
  uses = 0;
  #number = 0;
  readonly #settled = new Map<Entry, Built>();
  readonly #current = new Map<Entry, Built>();
  readonly #open: Entry[] = [];

  constructor(
    readonly description: Tree,
    readonly images: readonly Entry[],
    readonly options: PackOptions,
  ) {}

  position(entry: Entry): Position {
    this.uses++;
    return this.positions.get(entry) ?? unknownPosition(entry);
  }

  async build(entry: Entry): Promise<Built> {
    if (this.#current.has(entry)) this.uses++;
    const known = this.#settled.get(entry) ?? this.#current.get(entry);
    if (known) return known;
    if (this.#open.includes(entry)) {
      const loop = [...this.#open.slice(this.#open.indexOf(entry)), entry];
      const reason = `entries need each other: ${loop.map(({ node }) => node.path).join(" -> ")}`;
      throw new CycleError(reason, { at: this.#open.at(-1)!.node.at("content") });
    }
    const uses = this.uses;
    this.#open.push(entry);
    try {
      const built = this.#ratcheted(entry, await entry.kind.build(entry, this));
      (this.uses === uses ? this.#settled : this.#current).set(entry, built);
      return built;
    } finally {
      this.#open.pop();
    }
  }

  #ratcheted(entry: Entry, built: Built): Built {
    if (this.#number < FIRST_RATCHETED_PASS || built.uncompressedSize === undefined) return built;
    return { ...built, data: built.data.padTo(this.positions.get(entry)?.contentsSize ?? 0) };
  }

  async run(): Promise<Placed[]> {
    this.#number++;
    this.#current.clear();
    const placed: Placed[] = [];
    for (const image of this.images) placed.push(placeEntry(image, await this.build(image), 0));
    return placed;
  }
}

/**
 * Builds and places images until the positions that they hold are the ones that they have.
 * `known` are the positions to start from.
 */
export async function layOut(
  description: Tree,
  images: readonly Entry[],
  options: PackOptions,
  known: ReadonlyMap<Entry, Position> = new Map(),
): Promise<Layout> {
  const warned = new Set<string>();
  const warn = (message: string): void => {
    if (!warned.has(message)) options.warn(message);
    warned.add(message);
  };
  const passes = new Passes(description, images, { ...options, warn });
  passes.positions = known;
  for (let count = 1;; count++) {
    const placed = await passes.run();
    const [before, positions] = [passes.positions, positionsOf(placed)];
    passes.positions = positions;
    const moved = [...positions.keys()].findLast((entry) =>
      JSON.stringify(before.get(entry)) !== JSON.stringify(positions.get(entry))
    );
    if (!moved || passes.uses === 0) {
      for (const entry of positions.keys()) entry.kind.check?.(entry, passes);
      return { images: placed, positions };
    }
    if (count === MAX_PASSES) moved.node.fail(`its place still changes after ${count} passes`);
  }
}
