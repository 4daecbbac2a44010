/** release.yaml, read and checked. */
import * as v from "../deps/valibot.ts";
import { dirname } from "node:path";
import { fail } from "../base/errors.ts";
import { choices, nearest, oneOf } from "../base/suggest.ts";
import { parseTimestamp } from "../base/timestamp.ts";
import { openFile } from "../bytes/file.ts";
import { infoOf } from "../bytes/files.ts";
import type { Source } from "../bytes/source.ts";
import { type Doubt, type Field, mappingOf, parseYaml, yamlText } from "../yaml/document.ts";
import {
  checkVersion,
  choice,
  conform,
  fields,
  flag,
  maybe,
  must,
  named,
  scalar,
  text,
} from "../yaml/schema.ts";
import { referencesIn } from "../yaml/substitution.ts";
import { DEFAULT_RELEASE_FILE } from "./default_paths.ts";
import { doubtsAbout } from "./outputs/doubts.ts";
import { OUTPUT_KINDS, type OutputKind } from "./outputs/table.ts";
import { expand } from "./product_line/expand.ts";
import {
  type GivenValues,
  resolveVariables,
  VARIABLES,
  type Variables,
} from "./product_line/variables.ts";
import { RECORD_NAMES } from "./records/names.ts";
import { type Input, keyed, WISH_FIELDS } from "./schema/common.ts";

export const RELEASE = fields({
  version: must(choice(["1"]), "The version of this format."),
  timestamp: maybe(
    scalar(parseTimestamp),
    "Seconds since 1970, or an ISO 8601 date. By default SOURCE_DATE_EPOCH, or else 0.",
  ),
  keys: maybe(text, 'The key directory; by default "keys".'),
  production: maybe(
    flag,
    "Refuse development and example keys, and any image that would fail verify.",
  ),
  strict: maybe(flag, "Refuse an image that only some builds of U-Boot would boot. See waive."),
  waive: maybe(named(text), "Rules whose warnings are known and accepted, each with the reason."),
  provenance: maybe(keyed(fields(WISH_FIELDS)), "A key that signs the provenance statement."),
  variables: maybe(VARIABLES, "Names whose values --set gives, for use as $(NAME)."),
  outputs: must(named(v.unknown()), "The files to write, by name."),
});

export interface Output extends OutputKind {
  readonly name: string;
  /** A key of OUTPUT_KINDS, whose schema `spec` has passed. */
  readonly kind: string;
  readonly spec: {
    readonly verify?: readonly Input[];
    readonly "external-dtb"?: boolean;
    readonly config?: Input;
  };
  readonly field: Field;
  /** Where a `for` made it, such as "for board=a". */
  readonly label?: string;
}

export interface ReleaseFile extends Omit<v.InferOutput<typeof RELEASE>, "outputs" | "variables"> {
  readonly variables?: Variables;
  /** The variables that its `keys` depends on. */
  readonly inKeys: readonly string[];
  readonly path: string;
  /** What its paths are relative to. */
  readonly folder: string;
  readonly document: Field;
  readonly outputs: ReadonlyMap<string, Output>;
  /** Values that would be signed as something else than they seem to say. */
  readonly doubts: readonly Doubt[];
}

function checkName(name: string, at: string, earlier: Map<string, "file" | "folder">): void {
  const parts = name.split("/");
  if (/^[a-z]:|\\/i.test(name) || parts.some((part) => ["", ".", ".."].includes(part))) {
    fail(`the output "${name}" would not be inside the output folder`, {
      at,
      hint: 'Use a plain relative name, such as "board/kernel.itb".',
    });
  }
  if (/\p{Cc}/u.test(name)) fail("an output's name cannot hold a control character", { at });
  // Some file systems ignore letter case, and a release must mean the same on all of them.
  for (const i of parts.keys()) {
    const path = parts.slice(0, i + 1).join("/").toLowerCase();
    const use = i === parts.length - 1 ? "file" : "folder";
    if (earlier.has(path) && (use === "file" || earlier.get(path) === "file")) {
      fail(`the output "${name}" clashes with another file of the release, "${path}"`, { at });
    }
    earlier.set(path, use);
  }
}

function kindOf(name: string, field: Field): string {
  const known = Object.keys(OUTPUT_KINDS);
  const present = known.filter((kind) => field.members.has(kind));
  // A binman description can name one of its images.
  const [kind, second] = present.includes("binman")
    ? present.filter((k) => k !== "image")
    : present;
  if (second) {
    fail(`the output "${name}" is both "${kind}" and "${second}"`, { at: field.get(second).keyAt });
  }
  if (kind) return kind;
  const slip = [...field.members.keys()].find((key) => nearest(key, known));
  if (slip) {
    fail(`unknown field "${slip}"`, { at: field.get(slip).keyAt, hint: choices(slip, known) });
  }
  fail(`the output "${name}" does not say what it is`, {
    at: field.keyAt,
    hint: `Give it one of these fields: ${known.join(", ")}.`,
  });
}

/** Fields named x-... hold anchors or notes, and mean nothing themselves. */
function withoutExtensions(document: Field): Field {
  return mappingOf([...document.members].filter(([key]) => !key.startsWith("x-")), document.at);
}

async function checkWaivers({ members }: Field): Promise<void> {
  const names = (await import("../chain/rules/table.ts")).RULES.map(({ name }) => name);
  for (const [name, { keyAt, at, value }] of members) {
    oneOf(name, names, "rule", keyAt);
    if (!String(value).trim()) fail(`the waiver of ${name} needs a reason`, { at });
  }
}

export async function parseReleaseFile(
  content: string,
  path: string,
  given: GivenValues = {},
): Promise<ReleaseFile> {
  const doubts: Doubt[] = [];
  const whole = parseYaml(content, path, (doubt) => doubts.push(doubt));
  checkVersion(whole, "a release file");
  const variables = resolveVariables(whole.get("variables"), given);
  const { document, labels, doubts: kept } = expand(withoutExtensions(whole), variables?.values);
  const release = conform(RELEASE, document);
  if (release.waive) await checkWaivers(document.get("waive"));
  const taken = new Map(RECORD_NAMES.map((name) => [name.toLowerCase(), "file" as const]));
  const outputs = new Map<string, Output>();
  const kinds = new Map<string, OutputKind | Promise<OutputKind>>();
  for (const [name, field] of document.get("outputs").members) {
    checkName(name, field.keyAt, taken);
    const kind = kindOf(name, field);
    const traits = await kinds.getOrInsertComputed(kind, OUTPUT_KINDS[kind]);
    const spec = conform(traits.schema, field) as Output["spec"];
    outputs.set(name, { ...traits, name, kind, spec, field, label: labels.get(name) });
  }
  if (outputs.size === 0) fail("there are no outputs", { at: document.get("outputs").at });
  return {
    ...release,
    variables,
    inKeys: referencesIn(String(whole.get("keys").value)),
    path,
    folder: dirname(path),
    document,
    outputs,
    doubts: [...doubts, ...kept, ...doubtsAbout(document.get("outputs"))],
  };
}

/** `content` is the file's, where the caller has read it already. */
export async function readReleaseFile(
  path: string = DEFAULT_RELEASE_FILE,
  content?: Source,
  given?: GivenValues,
): Promise<ReleaseFile> {
  if (!content && !infoOf(path)) {
    fail(`there is no release file ${path}`, {
      hint: 'Name one with -f, or write one with "fitseal init".',
    });
  }
  return await parseReleaseFile(yamlText(content ?? openFile(path), path), path, given);
}
