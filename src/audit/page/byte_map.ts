/** A file drawn from left to right: its entries, and below them a lane for each key. */
import { hex, humanSize } from "../../base/numbers.ts";
import { type Range, rangesWithout } from "../../bytes/ranges.ts";
import type { Guard } from "../../chain/guards.ts";
import type { FileResult, MapEntry } from "../report.ts";
import { type Hole, type Markup, markup, table, tag } from "./markup.ts";

const COLOURS = 6;
const MOST_DRAWN = 200;
const MOST_LANES = 24;
/** Up to about this many bytes, lengths are drawn to scale. */
const SMALL = 64;
const GAP_WEIGHT = 0.15;
/** In percent of the width. Ranges that are closer than this are drawn as one. */
const FINEST = 0.1;

/** Gives each key one colour on the whole page. */
export class Palette {
  readonly #classes = new Map<string, string>();

  classOf(key: string | undefined): string {
    if (key === undefined) return "open";
    return this.#classes.getOrInsert(key, `k${this.#classes.size % COLOURS}`);
  }

  chip(key: string | undefined): Markup {
    return markup`<span class="key ${this.classOf(key)}" title="${key}">${key ?? "no key"}</span>`;
  }
}

type Drawn = Pick<FileResult, "name" | "size" | "map" | "guards" | "differences">;

function rangeOf({ offset, size }: MapEntry): Range {
  return { start: offset, end: offset + size };
}

/** An offset's place in percent. Lengths are drawn by their logarithm, so that a small entry shows. */
function scaleOf(size: number, marks: readonly Range[]): (offset: number) => number {
  const all = marks.flatMap(({ start, end }) => [start, end]).filter((at) => at < size);
  const edges = [...new Set([0, ...all, size])].sort((a, b) => a - b);
  const places = [0];
  for (const [i, end] of edges.slice(1).entries()) {
    const used = marks.length === 0 ||
      marks.some((mark) => mark.start < end && edges[i] < mark.end);
    places.push(places[i] + Math.log2(1 + (end - edges[i]) / SMALL) * (used ? 1 : GAP_WEIGHT));
  }
  return (offset) => {
    const i = Math.min(edges.findLastIndex((edge) => edge <= offset), edges.length - 2);
    const part = Math.min((offset - edges[i]) / (edges[i + 1] - edges[i]), 1);
    return 100 * (places[i] + part * (places[i + 1] - places[i])) / places.at(-1)!;
  };
}

function box(left: number, right: number, title: string, text?: string, bad?: boolean): Markup {
  const place = `left:${left.toFixed(2)}%;width:${(right - left).toFixed(2)}%`;
  return markup`<i class="${bad && "bad"}" style="${place}" title="${title}">${text}</i>`;
}

function lane(ranges: readonly Range[], scale: (offset: number) => number): Markup[] {
  const runs: { start: number; end: number }[] = [];
  for (const { start, end } of ranges) {
    const last = runs.at(-1);
    if (last && scale(start) - scale(last.end) < FINEST) last.end = end;
    else runs.push({ start, end });
  }
  return runs.map(({ start, end }) =>
    box(scale(start), scale(end), `${hex(start)} to ${hex(end)}`)
  );
}

/** The ranges of each key, whichever links they come from. */
function byKey(guards: readonly Guard[]): [string | undefined, Range[]][] {
  return [...Map.groupBy(guards, ({ key }) => key)]
    .map(([key, own]) => [key, rangesWithout(own.flatMap(({ ranges }) => ranges), [])]);
}

export function byteMap(
  { name, size = 0, map = [], guards, differences }: Drawn,
  palette: Palette,
): Hole {
  const keys = byKey(guards ?? []);
  if (size === 0 || map.length + keys.length === 0) return undefined;
  const isChanged = ({ path }: MapEntry): boolean => {
    const place = `${[name, ...path.split("/")].join(" > ")} `;
    return differences.some((one) => !one.harmless && `${one.place} `.startsWith(place));
  };
  const leaves = map.filter(({ path, size }, i) =>
    size > 0 && !map[i + 1]?.path.startsWith(`${path}/`)
  )
    .slice(0, MOST_DRAWN);
  const scale = scaleOf(size, leaves.map(rangeOf));
  const parts = leaves.map((entry) => {
    const { path, offset, size } = entry;
    const title = `${path}, ${humanSize(size)} at ${hex(offset)}`;
    return box(
      scale(offset),
      scale(offset + size),
      title,
      path.split("/").at(-1),
      isChanged(entry),
    );
  });
  const lanes = keys.slice(-MOST_LANES).map(([key, ranges]) =>
    markup`${palette.chip(key)}<div class="lane ${palette.classOf(key)}">${
      lane(ranges, scale)
    }</div>`
  );
  const rows = map.map((entry) => {
    const { start, end } = rangeOf(entry);
    const own = keys.filter(([, ranges]) =>
      ranges.some((one) => one.start < end && start < one.end)
    );
    return markup`<tr><td><code>${entry.path}</code> ${isChanged(entry) && tag("different")}</td>
<td>${entry.kind}</td><td class="n">${hex(start)}</td><td class="n">${humanSize(entry.size)}</td>
${guards && markup`<td>${own.map(([key]) => palette.chip(key))}</td>`}</tr>`;
  });
  return markup`<h3>${map.length > 0 ? "Flash map" : "Guarded bytes"}</h3><div class="picture">
${
    parts.length > 0 &&
    markup`<small>${humanSize(size)}, not to scale</small><div class="lane parts">${parts}</div>`
  }
${lanes}</div>${
    table(["Entry", "Holds", "Offset", "Size", ...guards ? ["Guarded by"] : []], rows)
  }`;
}
