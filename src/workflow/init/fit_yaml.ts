/** A FIT's description as the lines of a `fit:` output, as far as those can say it. */
import { hex } from "../../base/numbers.ts";
import { toHex, wordAt } from "../../bytes/encoding.ts";
import { isText } from "../../fdt/dts/print.ts";
import type { Node } from "../../fdt/tree.ts";
import { configurationsOf, hashesOf, imagesOf, signaturesOf } from "../../fit/fit.ts";
import { ROLE_FIELDS } from "../schema/fit.ts";
import { block, quoted } from "./draft.ts";

const IMAGE_TEXTS = ["description", "type", "arch", "os", "phase", "compression", "compatible"];
const ADDRESSES = ["load", "entry"];
const CONFIGURATION_TEXTS = ["description", ...Object.keys(ROLE_FIELDS), "compatible"];

function oneOrList(items: readonly string[]): string {
  return items.length === 1 ? items[0] : `[${items.join(", ")}]`;
}

function textFields(node: Node, names: readonly string[]): string[] {
  return names.flatMap((name) => {
    const texts = node.stringsIfText(name);
    return texts ? [`${name}: ${oneOrList(texts.map(quoted))}`] : [];
  });
}

function valueOf(node: Node, name: string): string {
  const bytes = node.get(name)!.read();
  if (bytes.length === 0) return "true";
  if (isText(bytes)) return oneOrList(node.strings(name)!.map((text) => JSON.stringify(text)));
  if (bytes.length % 4) return `{ hex: "${toHex(bytes)}" }`;
  return oneOrList(Array.from({ length: bytes.length / 4 }, (_, i) => hex(wordAt(bytes, i * 4))));
}

function otherProperties(node: Node, known: readonly string[]): string[] {
  const names = [...node.properties.keys()].filter((name) => !known.includes(name));
  return block("properties", names.map((name) => `${quoted(name)}: ${valueOf(node, name)}`));
}

function wishesOf(owner: Node): string {
  const wishes = signaturesOf(owner).map((node) => {
    const key = quoted(node.string("key-name-hint") ?? "");
    return `{ ${[`key: ${key}`, ...textFields(node, ["algo", "padding"])].join(", ")} }`;
  });
  return wishes.length > 0 ? oneOrList(wishes) : "";
}

function algosOf(image: Node): string {
  return oneOrList(hashesOf(image).map((hash) => quoted(hash.string("algo") ?? "")));
}

/** What all of `nodes` agree on. */
function shared(nodes: readonly Node[], valueOf: (node: Node) => string): string | undefined {
  const values = new Set(nodes.map(valueOf));
  return values.size === 1 ? [...values][0] : undefined;
}

function field(name: string, value: string | false | undefined): string[] {
  return value ? [`${name}: ${value}`] : [];
}

/** `fileOf` gives the path of an image's data. */
export function fitYaml(root: Node, fileOf: (image: Node) => string): string[] {
  const [images, configurations] = [imagesOf(root), configurationsOf(root)];
  const [hash, sign] = [shared(images, algosOf), shared(configurations, wishesOf)];
  const imageLines = (image: Node): string[] => [
    `file: ${quoted(fileOf(image))}`,
    ...textFields(image, IMAGE_TEXTS).filter((line) => line !== "compression: none"),
    ...ADDRESSES.flatMap((name) => field(name, image.has(name) && hex(image.bigint(name)!))),
    ...field("hash", !hash && algosOf(image)),
    ...field("sign", wishesOf(image)),
    ...otherProperties(image, [...IMAGE_TEXTS, ...ADDRESSES, "data"]),
  ];
  const configurationLines = (node: Node): string[] => [
    ...textFields(node, CONFIGURATION_TEXTS),
    ...field("sign", !sign && wishesOf(node)),
    ...otherProperties(node, CONFIGURATION_TEXTS),
  ];
  const each = (nodes: readonly Node[], linesOf: (node: Node) => string[]): string[] =>
    nodes.flatMap((node) => block(node.name, linesOf(node)));
  return [
    ...block("fit", [
      ...textFields(root, ["description"]),
      ...field("address-cells", root.number("#address-cells") === 2 && "2"),
      ...field("hash", hash !== "sha256" && hash),
      ...otherProperties(root, ["description", "#address-cells"]),
      ...block("images", each(images, imageLines)),
      ...configurations.length ? textFields(root.child("configurations")!, ["default"]) : [],
      ...block("configurations", each(configurations, configurationLines)),
    ]),
    ...field("sign", sign),
  ];
}
