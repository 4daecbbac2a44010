// A FIT, the tree that checks it and the board's build, each with one thing changed at a time.
import { gzipSync } from "node:zlib";
import type { Anchors } from "../../src/chain/anchors.ts";
import { parseBuildConfig } from "../../src/chain/build_config.ts";
import { controlOf } from "../../src/chain/control.ts";
import { judge } from "../../src/chain/judge.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { newTree, Node, type Value } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { embedKey, type TrustedKey } from "../../src/fit/control.ts";
import { imagesOf } from "../../src/fit/fit.ts";
import { fillHashes } from "../../src/fit/hash.ts";
import { writeExternal } from "../../src/fit/layout.ts";
import { signFit, type SignOptions } from "../../src/fit/sign.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import type { Keyring } from "../../src/keys/keyring.ts";
import { KEYS } from "./flash.ts";
import { compile, dtb } from "./trees.ts";
import { noise } from "./workspace.ts";

type Values = Record<string, Value | undefined>;

export interface Scene {
  /** Properties by the path of their node in the FIT, which is made if need be. Undefined deletes. */
  set?: Record<string, Values>;
  /** The FIT is U-Boot's own, and the tree is SPL's. */
  spl?: boolean;
  external?: boolean;
  sign?: SignOptions["add"];
  /** Leaves a cipher node's data as it is. */
  plain?: boolean;
  trust?: Omit<TrustedKey, "publicKey">[];
  tree?: (root: Node) => unknown;
  /** Changes the signed FIT, or puts it in something. */
  after?: (fit: Source) => Source | Uint8Array | Promise<Source | Uint8Array>;
  /** Lines to add to a usual .config; without them the build is not known. */
  config?: string;
  /** That of the usual .config. */
  version?: string;
  anchors?: Anchors;
}

/** It has the header of an arm64 Image, and then loops for ever. */
export function arm64Image(size = 4096) {
  const image = new Uint8Array(size);
  image.set([0, 0, 0, 0x14]);
  new DataView(image.buffer).setUint32(16, size, true);
  image.set([8], 24);
  image.set(new TextEncoder().encode("ARM\x64"), 56);
  return image;
}

export const gzipped = (data: Uint8Array) => new Uint8Array(gzipSync(data));

export const BOARD = dtb(`#address-cells = <2>; #size-cells = <2>; compatible = "linux,dummy-virt";
  memory@40000000 { device_type = "memory"; reg = <0 0x40000000 0 0x40000000>; };`);

const USUAL_CONFIG = `
CONFIG_SYS_ARCH="arm"\nCONFIG_FIT=y\nCONFIG_FIT_SIGNATURE=y\nCONFIG_RSA=y\nCONFIG_SHA256=y
CONFIG_GZIP=y\nCONFIG_BOOTM_LINUX=y\nCONFIG_SPL_LOAD_FIT=y\nCONFIG_SPL_FIT_SIGNATURE=y
CONFIG_SPL_RSA=y\nCONFIG_SPL_SHA256=y\n# CONFIG_LEGACY_IMAGE_FORMAT is not set\n`;

/** The example keys, and an AES key or IV for any name. */
export const ALL_KEYS: Keyring = {
  lookup: (name) => KEYS.lookup(name),
  publicKey: (name) => KEYS.publicKey(name),
  carried: (name) => KEYS.carried(name),
  signature: (order) => KEYS.signature(order),
  secret: (name, size) => Source.of(noise(name, size)),
};

function description({ set = {}, spl }: Scene) {
  const root = new Node();
  const common = { arch: "arm64", compression: "none" };
  const main = spl ? { type: "firmware", os: "u-boot" } : { type: "kernel", os: "linux" };
  const usual: Record<string, Values> = {
    "": { description: "scene", timestamp: 1 },
    "images/main": { ...main, ...common, data: arm64Image(), load: 0x40400000, entry: 0x40400000 },
    "images/fdt": { type: "flat_dt", ...common, data: BOARD },
    "configurations": { default: "conf" },
    "configurations/conf": { description: "conf", [main.type]: "main", fdt: "fdt" },
  };
  for (const [path, values] of [...Object.entries(usual), ...Object.entries(set)]) {
    const node = path.split("/").filter(Boolean).reduce((node, name) => node.ensure(name), root);
    for (const [name, value] of Object.entries(values)) {
      if (value === undefined) node.delete(name);
      else node.set(name, value);
    }
  }
  for (const image of imagesOf(root)) {
    if (!image.child("hash")) image.ensure("hash").set("algo", "sha256");
    fillHashes(image, image.get("data")!);
  }
  return newTree(root);
}

/** Changes the tree of a finished FIT. */
export function edited(edit: (root: Node) => unknown) {
  return (fit: Source) => {
    const tree = readTree(fit, "fit");
    edit(tree.root);
    return Source.join([writeTree(tree), fit.slice(tree.stored.size)]);
  };
}

/** `control` is the source of the tree that gets the keys. */
export async function filesOf(
  scene: Scene,
  control = '/dts-v1/; / { model = "Control"; };',
  includes = {},
) {
  const { sign: add = [{ key: "os" }], trust = [{ name: "os", required: "conf" }] } = scene;
  const [tree, warn] = [description(scene), () => {}];
  const unsigned = scene.external ? writeExternal(tree, {}, warn) : writeTree(tree);
  const options = { keys: ALL_KEYS, timestamp: 1, warn, add, skipEncryption: scene.plain };
  const signed = await settle(await signFit(unsigned, "fit", options));
  const keyed = compile(control, includes);
  for (const key of trust) embedKey(keyed.root, { ...key, publicKey: KEYS.publicKey(key.name) });
  scene.tree?.(keyed.root);
  return { file: Source.join([await scene.after?.(signed) ?? signed]), tree: writeTree(keyed) };
}

/** `config` is a whole .config, in place of the scene's own. */
export async function judged(scene: Scene, config?: string) {
  const { file, tree } = await filesOf(scene);
  const usual = `# U-Boot ${scene.version ?? "2026.10"} Configuration${USUAL_CONFIG}`;
  const text = config ?? (scene.config === undefined ? undefined : usual + scene.config);
  const name = scene.spl ? "u-boot-spl.dtb" : "u-boot.dtb";
  return (await judge([await readImage(file, "file")], {
    trees: [await controlOf(name, readTree(tree, name).root)],
    config: text === undefined ? undefined : parseBuildConfig(text, ".config"),
    ...scene.anchors,
  })).report;
}
