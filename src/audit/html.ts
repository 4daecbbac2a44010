/** A report as one page with no script and nothing to fetch. */
import { hex, humanSize } from "../base/numbers.ts";
import { printable } from "../base/printable.ts";
import { type ChainReport, type Link, ruleOf } from "../chain/report.ts";
import type { Difference } from "./diff/difference.ts";
import type { FileResult, MapEntry } from "./report.ts";
import { chainMeans, remarksOn, type Tone, toneOf, toneOfChain } from "./wording.ts";

const MOST_ROWS = 500;

const STYLE = `
:root { color-scheme: light dark; --line: #8884; --good: #15703a; --doubt: #8a5a00; --bad: #b3261e; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.4rem; } h2 { font-size: 1.15rem; margin-top: 2.5rem; } h3 { font-size: 1rem; margin-bottom: .4rem; }
h2 { border-bottom: 1px solid var(--line); }
code, .n { font: 13px ui-monospace, monospace; } code, td, li, h2 { overflow-wrap: anywhere; }
.n { white-space: nowrap; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: baseline; padding: .3rem .6rem; border-bottom: 1px solid var(--line); }
.good { --tone: var(--good); } .doubt { --tone: var(--doubt); } .bad { --tone: var(--bad); }
.tag { background: var(--tone); color: #fff; border-radius: .25rem; padding: .05rem .45rem; font-size: .85rem; white-space: nowrap; }
.verdict { border-left: .4rem solid var(--tone); background: #8881; padding: .8rem 1rem; }
.verdict .tag { font-size: 1.1rem; margin-right: .5rem; }
.track { position: relative; height: .9rem; min-width: 6rem; margin-top: .2rem; background: #8882; }
.track i { position: absolute; top: 0; bottom: 0; min-width: 2px; background: #3d6fb4; }
.track i.bad { background: var(--bad); }
.chain, .chain ul { list-style: none; margin: 0; padding-left: 0; }
.chain ul { margin-left: .5rem; padding-left: 1.2rem; border-left: 2px solid var(--line); }
.chain li { margin: .5rem 0; } small { display: block; opacity: .8; }
@media print { * { print-color-adjust: exact; } }
`;

/** Markup, as opposed to text. Only `markup` makes it, so all other text is escaped. */
class Markup {
  constructor(readonly text: string) {}
}

type Hole = Markup | string | number | false | undefined | readonly Hole[];

function fill(hole: Hole): string {
  if (hole instanceof Markup) return hole.text;
  if (Array.isArray(hole)) return hole.map(fill).join("\n");
  if (hole === false || hole === undefined) return "";
  return printable(String(hole)).replace(
    /[&<>"']/g,
    (character) => `&#${character.charCodeAt(0)};`,
  );
}

function markup(parts: TemplateStringsArray, ...holes: Hole[]): Markup {
  return new Markup(parts.reduce((page, part, i) => page + fill(holes[i - 1]) + part));
}

function tag(word: string, tone: Tone = toneOf(word)): Markup {
  return markup`<span class="tag ${tone}">${word}</span>`;
}

function table(heading: readonly string[], rows: readonly Markup[]): Hole {
  const cells = heading.map((name) => markup`<th>${name}</th>`);
  const more = rows.length > MOST_ROWS && markup`<p>And ${rows.length - MOST_ROWS} more.</p>`;
  return rows.length > 0 &&
    markup`<table><tr>${cells}</tr>${rows.slice(0, MOST_ROWS)}</table>${more}`;
}

function mapSection({ name, size = 1, differences }: Shown, map: readonly MapEntry[]): Markup {
  const percent = (bytes: number): string => `${Math.min(100 * bytes / size, 100).toFixed(2)}%`;
  const rows = map.map(({ path, offset, size, kind }) => {
    const place = `${[name, ...path.split("/")].join(" > ")} `;
    const changed = differences.some((one) => !one.harmless && `${one.place} `.startsWith(place));
    const bar = markup`<i class="${changed && "bad"}" style="left:${percent(offset)};width:${
      percent(size)
    }"></i>`;
    return markup`<tr><td><code>${path}</code> ${changed && tag("different")}</td><td>${kind}</td>
<td class="n">${hex(offset)}</td><td class="n">${humanSize(size)}</td>
<td style="width:40%"><div class="track">${bar}</div></td></tr>`;
  });
  return markup`<h3>Flash map</h3>${
    table(["Entry", "Holds", "Offset", "Size", `Place in ${humanSize(size)}`], rows)
  }`;
}

function links(list: readonly Link[]): Markup[] {
  return list.map(({ place, kind, standing, details, next }) =>
    markup`<li>${tag(standing)} ${kind} <code>${place}</code>
${details.map((line) => markup`<small>${line}</small>`)}
${next.length > 0 && markup`<ul>${links(next)}</ul>`}</li>`
  );
}

function chainSection(report: ChainReport): Markup {
  const { verdict, chain, findings } = report;
  const rows = findings.map((one) =>
    markup`<tr><td>${tag(one.severity)}</td><td><code>${one.place}</code><br>${one.message}
<small>${ruleOf(one)}. ${one.remedy}</small></td></tr>`
  );
  return markup`<h3>Chain of trust</h3><p>${tag(verdict, toneOfChain(report))} ${
    chainMeans(report)
  }.</p>
<ul class="chain">${links(chain)}</ul>${table(["Finding", ""], rows)}`;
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
  const sections = files.filter(({ map, chain, differences }) => map ?? chain ?? differences.length)
    .map((file) =>
      markup`<h2>${file.name} ${file.status && tag(file.status)}</h2>
${differenceSection(file.differences)}${file.map && mapSection(file, file.map)}${
        file.chain && chainSection(file.chain)
      }`
    );
  return markup`<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}: ${verdict}</title><style>${new Markup(STYLE)}</style>
<h1>${title}</h1>
<p class="verdict ${tone}">${tag(verdict, tone)} ${meaning[0].toUpperCase() + meaning.slice(1)}.</p>
${table(["File", "Result", "Size", "SHA-256"], rows)}
${notes.length > 0 && markup`<ul>${notes.map((note) => markup`<li>${note}</li>`)}</ul>`}
${sections}${chain && chainSection(chain)}
</html>
`.text;
}
