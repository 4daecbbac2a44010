/** What a signature would vouch for, worked out from the bytes to be signed and nothing else. */
import * as v from "../deps/valibot.ts";
import { attempt, fail, FitsealError, optional } from "../base/errors.ts";
import { type BootFormat, LATER } from "../boot-image/format.ts";
import { formatsWhere, loadFormat } from "../boot-image/table.ts";
import { DeferredHex, isSettled, pendingIn } from "../bytes/deferred.ts";
import { fromUtf8, utf8, words } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { Tag } from "../fdt/format.ts";
import type { Node } from "../fdt/tree.ts";
import { configurationsOf, imagesOf, referencedImages, tryReadFit } from "../fit/fit.ts";
import { signedRoot } from "../fit/regions.ts";
import { MOST_SHOWN, showValue } from "../fit/show.ts";
import { hasOnlyWeakHashes } from "../fit/signable.ts";
import type { DeferredSignature } from "../keys/keyring.ts";
import type { Purpose } from "../keys/signer.ts";
import { envelopeMessage, STATEMENT_TYPE } from "../workflow/records/envelope.ts";
import { checkShape, parseJson, shortText } from "../workflow/records/json_file.ts";
import { PROVENANCE_TYPE } from "../workflow/records/provenance.ts";
import { masked, readConfigurationMessage } from "./configuration_message.ts";
import { exhibitsOf } from "./request.ts";

export interface Meaning {
  readonly title: string;
  /** Each starts with two spaces for each level of nesting. */
  readonly lines: readonly string[];
  /** What such a signature can serve as. Empty where nothing can be told: it may be anything. */
  readonly purposes: readonly Purpose[];
  /** Whether it is a payload, with no structure that the signature's user reads. */
  readonly payload?: boolean;
  /** For a configuration: the signed properties of the FIT's root. */
  readonly root?: ReadonlyMap<string, Source>;
}

const MAX_STATEMENT = 16 << 20;

export function unseen(title: string, ...lines: string[]): Meaning {
  return { title, lines, purposes: [] };
}

function propertyLines(node: Node, indent: string, except: readonly string[] = []): string[] {
  return [...node.properties].filter(([name]) => !except.includes(name))
    .map(([name, { value }]) =>
      `${indent}${name} ${isSettled(value) ? showValue(name, value) : LATER}`
    );
}

function imageLines(image: Node): string[] {
  const children = image.list().filter((child) => child.properties.size > 0).flatMap((child) => {
    const value = child.get("value");
    if (!child.name.startsWith("hash") || !value) {
      return [`  ${child.name}`, ...propertyLines(child, "    ")];
    }
    const digits = isSettled(value) ? showValue("value", value) : LATER;
    const more = propertyLines(child, "    ", ["algo", "value"]);
    return [`  ${child.name} ${child.string("algo")} ${digits}`, ...more];
  });
  const weak = hasOnlyWeakHashes(image) ? ["  WEAK: other data can be made with these hashes"] : [];
  return [`image "${image.name}"`, ...propertyLines(image, "  ", ["data"]), ...children, ...weak];
}

function ofConfiguration(message: Source): Meaning {
  const configuration = readConfigurationMessage(message);
  for (const node of configuration.root.walk()) {
    for (const [name, { value }] of node.properties) {
      if (value.size <= MOST_SHOWN) continue;
      fail(`${node.path} ${name} has ${value.size} bytes, which is too many to show`);
    }
  }
  return {
    title: `FIT configuration "${configuration.name}"`,
    purposes: ["configuration"],
    root: signedRoot(configuration.root),
    lines: [
      ...propertyLines(configuration, ""),
      ...[...new Set(referencedImages(configuration))].flatMap(imageLines),
      "the FIT",
      ...propertyLines(configuration.root, "  "),
    ],
  };
}

const STATEMENT = v.object({
  _type: v.literal(STATEMENT_TYPE),
  predicateType: shortText,
  subject: v.array(v.object({ name: shortText, digest: v.object({ sha256: shortText }) })),
});

function ofStatement(message: Source): Meaning {
  if (message.size > MAX_STATEMENT) fail(`it is over the limit of ${MAX_STATEMENT >> 20} MiB`);
  if (!pendingIn(message).every((value) => value instanceof DeferredHex)) fail("a part is hidden");
  const text = masked(message, "?".charCodeAt(0));
  const start = /^DSSEv1 \d+ \S+ \d+ /.exec(fromUtf8(text.read(0, Math.min(text.size, 100))));
  const body = text.slice(start?.[0].length ?? 0);
  if (sha256Hex(envelopeMessage(body)) !== sha256Hex(text)) fail("it holds no in-toto statement");
  const json = parseJson(fromUtf8(body.read()), "statement", "");
  const { predicateType, subject } = checkShape(STATEMENT, json, "statement", "");
  // An approval that a custodian signed along with a request would be one that nobody gave.
  if (predicateType !== PROVENANCE_TYPE) fail(`it is no provenance, but "${predicateType}"`);
  const subjects = subject.map(({ name, digest: { sha256 } }) => {
    return `file "${name}" sha256 ${/^\?+$/.test(sha256) ? LATER : sha256}`;
  });
  return {
    title: "in-toto statement",
    purposes: ["provenance"],
    lines: [predicateType, ...subjects],
  };
}

function fitLines(data: Source): string[] {
  const root = tryReadFit(data, "")?.tree.root;
  if (!root) return [];
  const configurations = configurationsOf(root).flatMap((node) => {
    return [`configuration "${node.name}"`, ...propertyLines(node, "  ")];
  });
  const lines = [...configurations, ...imagesOf(root).flatMap(imageLines)];
  return ["it starts with a FIT:", ...lines.map((line) => `  ${line}`)];
}

function ofPayload(data: Source, formats: readonly BootFormat[]): Meaning {
  const digest = isSettled(data) ? sha256Hex(data) : LATER;
  return {
    title: `a payload of ${data.size} bytes`,
    // Nothing in the bytes ties the signature to one of these uses.
    purposes: ["image", ...formats.flatMap(({ payloadPurpose }) => payloadPurpose ?? [])],
    payload: true,
    lines: [`SHA-256 ${digest}`, ...optional(() => fitLines(data)) ?? []],
  };
}

/** A message that could pass for a structure is one, or else is unseen; never a mere payload. */
function classify(signature: DeferredSignature, formats: readonly BootFormat[]): Meaning {
  const message = signature.input;
  if (message.startsWith(words(Tag.begin)) || message.startsWith(words(Tag.finish))) {
    return ofConfiguration(message);
  }
  if (message.startsWith(utf8("DSSEv1 "))) return ofStatement(message);
  const context = { key: signature.publicKey, exhibits: Object.fromEntries(exhibitsOf(signature)) };
  const readings = formats.map((format) =>
    attempt(() => format.describeMessage?.(message, context))
  );
  const header = readings.find((one) => one && !(one instanceof FitsealError)) ??
    readings.find(Boolean);
  if (header instanceof FitsealError) throw header;
  return header ?? ofPayload(message, formats);
}

export async function meaningOf(signature: DeferredSignature): Promise<Meaning> {
  const formats = await Promise.all(formatsWhere(({ signs }) => signs).map(loadFormat));
  const meaning = attempt(() => classify(signature, formats));
  if (!(meaning instanceof FitsealError)) return meaning;
  return unseen(`${signature.input.size} bytes that cannot be inspected`, meaning.reason);
}
