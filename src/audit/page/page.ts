/** A report as one page with no script and nothing to fetch. */
import { humanSize } from "../../base/numbers.ts";
import type { Guard } from "../../chain/guards.ts";
import { type ChainReport, type Link, ruleOf } from "../../chain/report.ts";
import type { Difference } from "../diff/difference.ts";
import type { FileResult } from "../report.ts";
import { chainMeans, remarksOn, type Tone, toneOf, toneOfChain } from "../wording.ts";
import { byteMap, Palette } from "./byte_map.ts";
import { type Hole, Markup, markup, table, tag } from "./markup.ts";
import { STYLE } from "./style.ts";

function links(list: readonly Link[], guards: readonly Guard[], palette: Palette): Markup[] {
  return list.map(({ place, kind, standing, details, next }) => {
    const keys = guards.filter((guard) => guard.place === place).map(({ key }) =>
      palette.chip(key)
    );
    return markup`<li><div class="link ${toneOf(standing)}">${
      tag(standing)
    } ${kind} <code>${place}</code>
${keys.length > 0 && markup`guarded by ${keys}`}
${details.map((line) => markup`<small>${line}</small>`)}</div>
${next.length > 0 && markup`<ul>${links(next, guards, palette)}</ul>`}</li>`;
  });
}

function chainSection(report: ChainReport, guards: readonly Guard[], palette: Palette): Markup {
  const { verdict, chain, findings } = report;
  const rows = findings.map((one) =>
    markup`<tr><td>${tag(one.severity)}</td><td><code>${one.place}</code><br>${one.message}
<small>${ruleOf(one)}. ${one.remedy}</small></td></tr>`
  );
  return markup`<h3>Chain of trust</h3><p>${tag(verdict, toneOfChain(report))} ${
    chainMeans(report)
  }.</p>
<ul class="chain">${links(chain, guards, palette)}</ul>${table(["Finding", ""], rows)}`;
}

function differenceSection(differences: readonly Difference[]): Hole {
  const rows = differences.map((one) =>
    markup`<tr><td><code>${one.place}</code></td><td><code>${one.what}</code><small>${
      remarksOn(one)
    }</small></td></tr>`
  );
  return rows.length > 0 && markup`<h3>Differences</h3>${table(["Place", "Change"], rows)}`;
}

/** A file on the page. */
export type Shown = Omit<FileResult, "status"> & { readonly status: string };

export interface Page {
  readonly title: string;
  readonly verdict: string;
  readonly meaning: string;
  /** By default the verdict's own. */
  readonly tone?: Tone;
  readonly files: readonly Shown[];
  readonly notes?: readonly string[];
  /** A chain that runs through all the files. */
  readonly chain?: ChainReport;
}

export function renderPage(page: Page): string {
  const { title, verdict, meaning, tone = toneOf(verdict), files, notes = [], chain } = page;
  const rows = files.map(({ name, status, size, sha256 }) =>
    markup`<tr><td style="min-width:11em"><code>${name}</code></td><td>${status && tag(status)}</td>
<td class="n">${size !== undefined && humanSize(size)}</td><td><code>${sha256}</code></td></tr>`
  );
  const palette = new Palette();
  const sections = files.flatMap((file) => {
    const { name, status, differences, chain, guards = [] } = file;
    const parts = [
      differenceSection(differences),
      byteMap(file, palette),
      chain && chainSection(chain, guards, palette),
    ];
    return parts.some(Boolean) ? markup`<h2>${name} ${status && tag(status)}</h2>${parts}` : [];
  });
  return markup`<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}: ${verdict}</title><style>${new Markup(STYLE)}</style>
<h1>${title}</h1>
<p class="verdict ${tone}">${tag(verdict, tone)} ${meaning[0].toUpperCase() + meaning.slice(1)}.</p>
${table(["File", "Result", "Size", "SHA-256"], rows)}
${notes.length > 0 && markup`<ul>${notes.map((note) => markup`<li>${note}</li>`)}</ul>`}
${sections}${chain && chainSection(chain, files.flatMap(({ guards = [] }) => guards), palette)}
</html>
`.text;
}
