/** The output that makes a shipped FIT again. */
import { attemptAsync, FitsealError, type Warn } from "../../base/errors.ts";
import { alignUp, counted, hex } from "../../base/numbers.ts";
import { sameContent } from "../../bytes/search.ts";
import { stemOf } from "../../bytes/files.ts";
import type { Node } from "../../fdt/tree.ts";
import { awaitsEncryption, isEncrypted } from "../../fit/cipher.ts";
import {
  allSignatures,
  configurationsOf,
  DATA_PROPERTIES,
  externalBase,
  externalRange,
  type Fit,
  fitEnd,
  hashesOf,
  imageCompressionOf,
  imagesOf,
  imageTypeOf,
  payloadOf,
  referencesOf,
} from "../../fit/fit.ts";
import { hashHolds } from "../../fit/hash.ts";
import { TREE_ALIGNMENT } from "../../fit/layout.ts";
import { unsign } from "../../fit/sign.ts";
import { schemeOf } from "../../fit/signature_node.ts";
import { DEFAULT_KEY, type Draft, quoted } from "./draft.ts";
import { fitYaml } from "./fit_yaml.ts";
import type { Payloads } from "./payloads.ts";
import { rehearse } from "./rehearsal.ts";
import { checkNames, MAX_INLINE, sourceText } from "./source_text.ts";

const ENDINGS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    gzip: ".gz",
    bzip2: ".bz2",
    lzma: ".lzma",
    lzo: ".lzo",
    lz4: ".lz4",
    zstd: ".zst",
  }),
);

/** From 4 bytes to 1 MiB. */
const ALIGNMENTS = Array.from({ length: 19 }, (_, i) => 4 << i);

function endingOf(image: Node): string {
  const type = imageTypeOf(image);
  const plain = type !== "flat_dt" ? "" : image.name.endsWith(".dtbo") ? ".dtbo" : ".dtb";
  const stored = ENDINGS.get(imageCompressionOf(image)) ?? "";
  return plain + stored + (isEncrypted(image) ? ".enc" : "") || ".bin";
}

/** New hashes over damaged data would make it look sound. */
function checkHashes(fit: Fit): void {
  for (const image of imagesOf(fit.tree.root)) {
    const data = payloadOf(fit, image);
    hashesOf(image).find((hash) => hash.has("value") && !hashHolds(hash, data))
      ?.fail("the image's data does not match this hash", { hint: "The file may be damaged." });
  }
}

/** `node` and all below it with "-" for each "@" in a name, and in what refers to one. */
function withoutUnitAddresses(node: Node): Node {
  const plain = (name: string): string => name.replaceAll("@", "-");
  const rename = (old: Node): Node => {
    const copy = old.copy(plain(old.name));
    copy.children.clear();
    for (const child of old.list()) copy.add(rename(child));
    return copy;
  };
  // Like libfdt, take "kernel" for "kernel@1".
  const follow = (owner: Node, property: string, among: Node | undefined): void => {
    const target = (name: string): Node | undefined =>
      among?.child(name) ?? among?.list(`${name}@`)[0];
    const names = owner.stringsIfText(property) ?? [];
    if (!names.some(target)) return;
    owner.set(property, names.map((name) => target(name) ? plain(target(name)!.name) : name));
  };
  for (const configuration of configurationsOf(node)) {
    for (const property of new Set(referencesOf(configuration).map(({ property }) => property))) {
      follow(configuration, property, node.child("images"));
    }
  }
  const configurations = node.child("configurations");
  if (configurations) follow(configurations, "default", configurations);
  return rename(node);
}

/** The FIT's tree as it was before it was built: with data in it, and no hash or signature. */
function descriptionOf(fit: Fit, warn: Warn): Node {
  const root = fit.tree.root.copy();
  root.delete("timestamp");
  for (const image of imagesOf(root)) {
    const data = payloadOf(fit, fit.tree.root.find(image.path)!);
    for (const name of DATA_PROPERTIES.filter((name) => name !== "data")) image.delete(name);
    image.set("data", data);
    for (const hash of hashesOf(image)) hash.delete("value");
    if (isEncrypted(image)) {
      warn(image.describe(
        "it stays encrypted as it is, and needs no key. To put plain data in its place, remove " +
          "data-size-unciphered and iv, and put the AES key in the key directory",
      ));
    } else if (awaitsEncryption(image)) {
      warn(image.describe("it has a cipher node and plain data; the release needs that AES key"));
    }
  }
  const signatures = allSignatures(root);
  const open = signatures.filter((signature) => !signature.has("value")).length;
  if (open > 0) {
    warn(
      root.describe(
        `it has ${counted(open, "signature node")} with no value; the release signs all`,
      ),
    );
  }
  for (const signature of signatures) {
    unsign(signature);
    if (signature.has("key-name-hint")) continue;
    warn(signature.describe(`it names no key, and now names "${DEFAULT_KEY}"`));
    signature.set("key-name-hint", DEFAULT_KEY);
  }
  const unit = signatures.length > 0 && root.walk().find(({ name }) => name.includes("@"));
  if (!unit) return root;
  warn(unit.describe(
    'U-Boot refuses "@" in a node name of a signed FIT, so every "@" is now "-". ' +
      "Change each boot script that asks for a configuration or image by name",
  ));
  return withoutUnitAddresses(root);
}

/** The `external` field. A FIT does not record its alignment, so this finds one that explains it. */
function externalLines(fit: Fit, warn: Warn): string[] {
  const { root, stored } = fit.tree;
  const slots = imagesOf(root).flatMap((image) => {
    const range = externalRange(fit, image);
    return range ? [{ ...range, image }] : [];
  });
  if (slots.length === 0) return [];
  const position = slots[0].image.number("data-position");
  const base = position ?? externalBase(stored.size);
  const placing = ALIGNMENTS.filter((align) =>
    slots.every(({ start, image }, i) => {
      const next = base + alignUp(i > 0 ? slots[i - 1].end - base : 0, align);
      const slack = imageTypeOf(image) === "flat_dt" ? TREE_ALIGNMENT : 1;
      return start >= next && start < next + slack;
    })
  );
  const padsTree = (align: number): boolean =>
    position !== undefined ||
    alignUp(stored.size - stored.tail.size, Math.max(align, TREE_ALIGNMENT)) >= stored.size;
  const padsEnd = (align: number): boolean =>
    base + alignUp(fitEnd(fit) - base, align) === fit.source.size;
  const [align] = [
    ...placing.filter((align) => padsTree(align) && padsEnd(align)),
    ...placing.filter(padsEnd),
    ...placing.filter((align) => padsTree(align) && base % align === 0),
    ...placing,
  ];
  const common = ALIGNMENTS.findLast((unit) =>
    slots.every(({ start }) => (start - base) % unit === 0)
  );
  const unit = align ?? common ?? ALIGNMENTS[0];
  if (!align) {
    warn(
      root.describe(
        `no alignment explains where its payloads lie; they move to multiples of ${hex(unit)}`,
      ),
    );
  }
  const fields = [
    ...unit > ALIGNMENTS[0] ? [`align: ${hex(unit)}`] : [],
    ...position === undefined ? [] : [`position: ${hex(position)}`],
  ];
  return [`external: ${fields.length > 0 ? `{ ${fields.join(", ")} }` : "true"}`];
}

/** Whether `built` is `described` with nothing added but what building adds. */
function isBuiltFrom(built: Node, described: Node): boolean {
  const added = !built.parent ? "timestamp" : built.name.startsWith("hash") ? "value" : "";
  const names = [...built.properties.keys()].filter((name) => name !== added);
  const [own, other] = [built.list(), described.list()];
  return names.length === described.properties.size && own.length === other.length &&
    names.every((name) =>
      described.has(name) && sameContent(built.get(name)!, described.get(name)!)
    ) &&
    own.every((child, i) => child.name === other[i].name && isBuiltFrom(child, other[i]));
}

/** The YAML form, where it gives exactly the description. */
async function inYaml(
  root: Node,
  name: string,
  fileOf: (image: Node) => string,
  draft: Omit<Draft, "outputs">,
): Promise<string[] | undefined> {
  const lines = await attemptAsync(async () => {
    const lines = fitYaml(root, fileOf);
    const outputs = new Map([[name, lines]]);
    const { plan, outputs: [{ file }] } = await rehearse({ ...draft, outputs }, "none");
    const isExact = !!file.fit && isBuiltFrom(file.fit.tree.root, root);
    return isExact && plan.graph.release.doubts.length === 0 ? lines : undefined;
  });
  return lines instanceof FitsealError ? undefined : lines;
}

interface LikeFit {
  readonly lines: readonly string[];
  readonly keys: Draft["keys"];
  /** The "@" in its names became "-". */
  readonly renamed: boolean;
}

/** `name` is the output's, and `folder` takes its payloads. */
export async function likeFit(
  fit: Fit,
  { name, folder }: { readonly name: string; readonly folder: string },
  payloads: Payloads,
  warn: Warn,
): Promise<LikeFit> {
  checkNames(fit.tree.root);
  checkHashes(fit);
  const root = descriptionOf(fit, warn);
  const keys = new Map(
    allSignatures(root).map((node) => [node.requiredString("key-name-hint"), schemeOf(node).kind]),
  );
  const paths = new Map(
    imagesOf(root).map((
      image,
    ) => [image, payloads.add(folder, image.name, endingOf(image), image.get("data")!)]),
  );
  const isLarge = (node: Node, property: string): boolean =>
    !(property === "data" && paths.has(node)) && node.get(property)!.size > MAX_INLINE;
  const hasLarge = root.walk().some((node) =>
    [...node.properties.keys()].some((p) => isLarge(node, p))
  );
  const draft = { root: ".", keysFolder: ".", keys, files: payloads.files };
  const yaml = !hasLarge && await inYaml(root, name, (image) => paths.get(image)!, draft);
  const fileOf = (node: Node, property: string): string | undefined =>
    isLarge(node, property)
      ? payloads.add(folder, `${node.name}-${property}`, ".bin", node.get(property)!)
      : property === "data"
      ? paths.get(node)
      : undefined;
  const lines = yaml ||
    [`its: ${quoted(payloads.add("", stemOf(name), ".its", sourceText(root, fileOf)))}`];
  const hasUnit = (tree: Node): boolean => tree.walk().some(({ name }) => name.includes("@"));
  const renamed = hasUnit(fit.tree.root) && !hasUnit(root);
  return { lines: [...lines, ...externalLines(fit, warn)], keys, renamed };
}
