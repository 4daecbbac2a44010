/**
 * Editing an image that has an fdtmap. The packer lays it out again, from the bytes that the image
 * holds and never from the description: what is not edited is opaque.
 */
import { fail, FitsealError } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import type { Files } from "../../bytes/files.ts";
import { isBlank } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { NO_KEYS } from "../../keys/keyring.ts";
import { isEncoded } from "../layout/compression.ts";
import { byteOf } from "../layout/placement.ts";
import type { Built, Pass } from "../pack/entry.ts";
import { layOut } from "../pack/passes.ts";
import { checkFollowed, paddedBytes } from "../pack/place.ts";
import {
  checkPlaced,
  entriesOfMap,
  isWithin,
  type Part,
  placeOf,
  refusePart,
} from "../read/part.ts";
import { keepImage, type Keeping, type Kept, keptIn } from "./existing_entry.ts";
import { asItWas, buildKeptSection } from "./existing_section.ts";
import { checkHeldAddresses } from "./held_addresses.ts";
import { placeInner } from "./inner_entries.ts";
import type { Editing } from "./options.ts";
import { renewHeader } from "./renew_header.ts";
import { isSame, padByteOf, withoutExcess } from "./room.ts";
import { warnOfOldCopies, warnOfOldPositions } from "./stale_positions.ts";
import {
  forgetEntries,
  updatedControlTree,
  updatedFdtmap,
  updatedFmap,
  updatedImageHeader,
} from "./update_maps.ts";

/** With one of these an entry's size can be more than that of its contents. */
const PADDING_RULES = ["orig-size", "min-size", "align-size", "align-end", "extend-size"];

/** An edit reads nothing but the image. */
const NO_FILES: Files = {
  open: (path) => fail(`an edit cannot read ${path}`),
  exists: () => false,
  glob: () => [],
};

class MappedEdit implements Keeping {
  readonly knowsRules: boolean;
  readonly mayMove: boolean;
  /** The image came from a release file, whose device trees do not describe it. */
  readonly #exact: boolean;
  readonly #forgotten = new Set<Node>();
  readonly #renewed = new Set<Kept>();
  readonly #byPart: ReadonlyMap<Part | undefined, Kept>;
  readonly image: Kept;

  constructor(
    private readonly flash: Part,
    private readonly changes: ReadonlyMap<Part, Source>,
    private readonly editing: Editing,
  ) {
    const { root } = flash.fdtmap!.tree;
    this.mayMove = root.has("allow-repack");
    this.#exact = root.has("contents-size");
    this.knowsRules = this.mayMove || this.#exact;
    for (const [part, data] of changes) {
      if (part.kind !== "section" || (data.size === part.contents.size && !isEncoded(part.node!))) {
        continue;
      }
      editing.options.warn(
        `${placeOf(part)}: it is now one blob, and the map no longer lists what is in it`,
      );
      forgetEntries(part.node!);
      this.#forgotten.add(part.node!);
    }
    this.image = keepImage(flash, this);
    this.#byPart = new Map(keptIn(this.image).map((entry) => [entry.part, entry]));
  }

  opens(part: Part): boolean {
    return part === this.flash ||
      (!this.changes.has(part) && (!isEncoded(part.node!) || !!part.expanded));
  }

  async build(entry: Kept, pass: Pass): Promise<Built> {
    const { part, node, type } = entry;
    if (!part) {
      return (await pass.build(entry.parent!)).children!.find((inner) => inner.entry === entry)!
        .built;
    }
    if ((part === this.flash || part.kind === "section") && this.opens(part)) {
      return await buildKeptSection(entry, pass);
    }
    const data = await this.#contentsOf(entry, part, pass);
    const changed = isSame(data, part.contents) ? undefined : data;
    return {
      ...changed ? { uncompressedSize: node.number("uncomp-size") } : asItWas(entry),
      data,
      children: await placeInner(entry, changed),
      padByte: type === "fill"
        ? byteOf(node, "fill-byte")
        : entry.kind.members && entry.frame.padByte,
      transparent: !changed && type === "null",
    };
  }

  async #contentsOf(entry: Kept, part: Part, pass: Pass): Promise<Source> {
    const { node, type } = entry;
    if (type === "fdtmap") return await updatedFdtmap(entry, this.#forgotten, pass);
    if (type === "fmap") return updatedFmap(entry, pass);
    if (type === "image-header") return updatedImageHeader(entry, pass);
    const given = this.changes.get(part);
    if (!given && part.covers) return await this.#header(entry, part, pass) ?? part.contents;
    const mayBePadded = !this.knowsRules ||
      (this.#exact ? node.has("orig-size") : PADDING_RULES.some((name) => node.has(name)));
    const room = entry.old.size - entry.rules.padBefore - entry.rules.padAfter;
    const data = given && mayBePadded ? withoutExcess(given, room) : given ?? part.contents;
    // Taking nodes out of a tree would move the microcode in it.
    const isTree = type.endsWith("-dtb") ||
      (type.endsWith("-dtb-with-ucode") && this.#forgotten.size === 0);
    const describes = isTree && !this.#exact && !isEncoded(node);
    return describes ? await updatedControlTree(entry, data, this.#forgotten, pass) : data;
  }

  /** A part inside a section that was replaced whole stands for that section. */
  #entryOf(part: Part): Kept {
    return this.#byPart.get(part) ?? this.#entryOf(part.parent!);
  }

  async #header(entry: Kept, part: Part, pass: Pass): Promise<Source | undefined> {
    const covered = part.covers!.map((other) => this.#entryOf(other));
    const contents: Built[] = [];
    for (const other of covered) contents.push(await pass.build(other));
    const forced = !!this.editing.renew?.has(part);
    if (!forced && contents.every(({ unchanged }) => unchanged)) return undefined;
    const hidden = covered.find(({ part: holder }, i) => holder !== part.covers![i]);
    if (hidden) {
      refusePart(hidden.part!, `${part.path} signs a part of it, so it cannot be replaced whole`);
    }
    let data = Source.join(contents.map(({ data }) => data));
    if (!forced && contents.at(-1)!.unchanged && !this.#exact) {
      // The map does not tell the last entry's contents from its padding, but the old header does.
      const before = covered.slice(0, -1).reduce((sum, { old }) => sum + old.contentsSize, 0);
      const last = part.bootImage!.signed!.coveredSize - before;
      const excess = contents.at(-1)!.data.size - last;
      if (last >= 0 && excess > 0) data = data.slice(0, data.size - excess);
    }
    const options = { ...this.editing.options, warn: pass.options.warn };
    const header = await renewHeader(part, data, options, !forced && !options.mustRenew);
    if (header && part.bootImage!.signed!.precedes) this.#renewed.add(entry);
    return header;
  }

  check(entry: Kept, pass: Pass): void {
    if (!this.#renewed.has(entry)) return;

    checkFollowed(entry, entry.part!.covers!.map((other) => this.#entryOf(other)), pass);
  }
}

/** Bytes after the image are no part of it, and it may grow only over blank ones. */
function withTrailer(flash: Part, image: Source): Source {
  const { source, fdtmap } = flash;
  const rest = source.slice(fdtmap!.size);
  if (rest.size === 0) return image;
  const end = Math.min(Math.max(image.size, fdtmap!.size), source.size);
  if (!isBlank(source.slice(fdtmap!.size, end))) {
    refusePart(
      flash,
      `the image would grow to ${hex(image.size)} bytes, over data that follows it`,
    );
  }
  return Source.join([image.padTo(end, padByteOf(rest.slice(0, 1))), source.slice(end)]);
}

function checkSeals(
  edit: MappedEdit,
  changes: ReadonlyMap<Part, Source>,
  startOf: (entry: Kept) => number,
  image: Source,
): void {
  for (const entry of keptIn(edit.image)) {
    const { part } = entry;
    if (!part?.sealed || changes.has(part)) continue;
    if (isSame(image.slice(startOf(entry), startOf(entry) + part.sealed.size), part.sealed)) {
      continue;
    }
    const reason = `the change would spoil this ${
      part.format!.title
    }, which covers what follows it`;
    refusePart(part, reason, "Build the image again.");
  }
}

export async function editMapped(flash: Part, editing: Editing): Promise<Source> {
  const changes = new Map<Part, Source>();
  const entries = entriesOfMap(flash);
  for (const part of entries) {
    // Only a map that is whole can be trusted to say where everything is.
    checkPlaced(part);
    if (part.kind === "section" && !editing.contents.has(part)) continue;
    const data = part.covers && !editing.contents.has(part)
      ? undefined
      : await editing.rewrite(part);
    if (!data) continue;
    const map = entries.find((other) => other.kind === "map" && isWithin(other, part));
    if (map) {
      refusePart(
        part,
        `it cannot be replaced, since ${map === part ? "it" : map.path} describes the image`,
      );
    }
    changes.set(part, data);
  }
  const edit = new MappedEdit(flash, changes, editing);
  const { timestamp, warn } = editing.options;
  const options = {
    files: NO_FILES,
    folders: [],
    keys: () => NO_KEYS,
    timestamp,
    warn,
    update: true,
    exact: true,
  };
  const start = new Map(keptIn(edit.image).map((entry) => [entry, entry.old]));
  try {
    const { images: [placed], positions } = await layOut(
      flash.fdtmap!.tree,
      [edit.image],
      options,
      start,
    );
    checkHeldAddresses(edit.image, positions, [...changes.keys()], warn);
    warnOfOldPositions(edit.image, positions, warn);
    warnOfOldCopies(edit.image, [...changes.keys()], warn);
    const image = paddedBytes(placed, edit.image.frame.padByte);
    checkSeals(edit, changes, (entry) => (positions.get(entry) ?? entry.old).start, image);
    return withTrailer(flash, image);
  } catch (error) {
    if (!(error instanceof FitsealError) || error.hint || edit.mayMove) throw error;
    const hint = "The image was built without allow-repack, so its entries cannot move.";
    throw new FitsealError(error.reason, { at: error.at, hint });
  }
}
