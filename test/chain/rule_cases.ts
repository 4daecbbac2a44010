// For each rule of the judge: scenes that break it, each beside one that keeps it.
import { controlOf } from "../../src/chain/control.ts";
import { embedPreLoadKey } from "../../src/boot-image/u-boot/pre_load_key.ts";
import { keyList } from "../../src/boot-image/uefi/signature_list.ts";
import { certificateWish } from "../../src/boot-image/update.ts";
import { compress } from "../../src/bytes/compress/mod.ts";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { findBytes } from "../../src/bytes/search.ts";
import { Source } from "../../src/bytes/source.ts";
import { fingerprint } from "../../src/crypto/public_key.ts";
import { Node } from "../../src/fdt/tree.ts";
import { embedCipherKey } from "../../src/fit/cipher.ts";
import { embedKey } from "../../src/fit/control.ts";
import { ahabKeys, container, signedForAhab, SPL_LINES, U_BOOT_LINES } from "../support/ahab.ts";
import { blob, KEYS, pack } from "../support/flash.ts";
import { built } from "../support/formats.ts";
import { fusedImage, fuseHashOf } from "../support/fused.ts";
import { capsule, K3_FILES, SIGNED } from "../support/k3.ts";
import { BASE, plugin, withSymbols } from "../support/overlays.ts";
import {
  ALL_KEYS,
  arm64Image,
  BOARD,
  edited,
  filesOf,
  gzipped,
  type Scene,
} from "../support/scenes.ts";
import { digestBytes } from "../../src/crypto/digest.ts";
import { blobOf, dtb } from "../support/trees.ts";
import { noise } from "../support/workspace.ts";

export interface Case {
  rule: string;
  severity: "error" | "warning" | "note";
  breaks: Scene;
  /** By default the usual scene, for the same stage and build. */
  keeps?: Scene;
  /** What Debian's U-Boot prints where it refuses the scene that breaks the rule. */
  debian?: RegExp;
}

const main = (values: NonNullable<Scene["set"]>[string]): Scene => ({
  set: { "images/main": values },
});
const packed = async (format: "lz4" | "zstd", data: Uint8Array) =>
  (await compress(format, Source.of(data))).read();
const gzip = (data: Uint8Array) => ({ compression: "gzip", data: gzipped(data) });
const LZ4 = main({ compression: "lz4", data: await packed("lz4", arm64Image()) });
const ZSTD = main({
  compression: "zstd",
  data: await packed("zstd", joinBytes(arm64Image(), noise("code", 999))),
});
const SCRIPT = new TextEncoder().encode("echo hello\n");
const NOLOAD = { type: "kernel_noload", load: 0, entry: 0 };
const OS = KEYS.publicKey("os");

/** The usual scene with a further image in `role`. */
function adding(role: string, values: Parameters<typeof main>[0], more: Scene["set"] = {}): Scene {
  const names = role === "fdt" ? ["fdt", "extra"] : "extra";
  const extra = { arch: "arm64", os: "linux", compression: "none", ...values };
  return { set: { "images/extra": extra, "configurations/conf": { [role]: names }, ...more } };
}

const ramdisk = (data: Uint8Array, more = {}) =>
  adding("ramdisk", { type: "ramdisk", data, ...more });
const OVERLAY = dtb('fragment { target-path = "/"; __overlay__ { extra; }; };');
const overlaid = (source: string, base = BOARD, more: Scene["set"] = {}) =>
  adding("fdt", { type: "flat_dt", data: blobOf(withSymbols(source)) }, {
    "images/fdt": { data: base },
    ...more,
  });
const LABELLED = blobOf(withSymbols(BASE));
/** For what fitseal would refuse to sign. */
const UNSIGNED: Scene = { sign: [], trust: [] };
const ON_UART = plugin("&uart { a; };");
const VERITY = {
  "data-block-size": 4096,
  "hash-block-size": 4096,
  "num-data-blocks": 1,
  "hash-start-block": 1,
  algo: "sha256",
  digest: digestBytes("sha256", noise("s", 32), noise("fs", 4096)),
  salt: noise("s", 32),
};
const verity = (more = {}) =>
  adding("loadables", { type: "filesystem", data: noise("fs", 8192) }, {
    "images/extra/dm-verity": { ...VERITY, ...more },
  });

function padded(size: number) {
  const tree = new Uint8Array(size);
  tree.set(BOARD);
  new DataView(tree.buffer).setUint32(4, size);
  return {
    set: { "images/fdt": gzip(tree), "configurations/conf": { compatible: "linux,dummy-virt" } },
  };
}

function encrypted(change: (node: Node) => unknown = () => {}, more: Scene = {}): Scene {
  const cipher = { algo: "aes256", "key-name-hint": "secret", "iv-name-hint": "start" };
  return {
    set: { "images/main": gzip(arm64Image()), "images/main/cipher": cipher },
    tree(root) {
      embedCipherKey(
        root,
        { algo: "aes256", keyName: "secret", ivName: "start" },
        ALL_KEYS,
        () => {},
      );
      change(root.child("cipher")!.list()[0]);
    },
    ...more,
  };
}

function flipped(text: string) {
  return (fit: Source) =>
    fit.patch(findBytes(fit, new TextEncoder().encode(text)), Uint8Array.of(0x21));
}

function behindHeader(size: number): Scene {
  const header = `pre-load { content = <&fit>; algo-name = "sha256,rsa2048"; key-name = "os";
    header-size = <${size}>; version = <1>; };`;
  return {
    tree: (root) => embedPreLoadKey(root, { name: "os", publicKey: OS }),
    after: (fit) => pack(`${header} fit: ${blob("a")}`, { a: fit.read() }),
  };
}

/** A flash image with a tree for U-Boot before the FIT. */
function besideTree(tree: Uint8Array): Scene {
  const entries = `${blob("u-boot-tree", "", "tree")} ${blob("a", "align = <8>;")} fdtmap { };`;
  return { after: (fit) => pack(entries, { a: fit.read(), tree }) };
}

async function inRelease(trusted: string, scene: Scene = {}): Promise<Scene> {
  const root = new Node();
  embedKey(root, { name: trusted, publicKey: KEYS.publicKey(trusted), required: "conf" });
  const trees = [await controlOf("u-boot.dtb", root)];
  const release = {
    signers: new Map([["os", OS]]),
    written: trees,
    secrets: () => undefined,
    named: () => undefined,
  };
  return { ...scene, anchors: { trees, release } };
}

const KEYED_TREE = (await filesOf({})).tree.read();
const IMAGE_KEY: Scene = {
  sign: [{ key: "os", images: true }],
  trust: [{ name: "os", required: "image" }],
};
const ecdsa = (algo: string): Scene => ({
  sign: [{ key: "ec", algo }],
  trust: [{ name: "ec", required: "conf", algo }],
});
const PSS: Scene = { sign: [{ key: "os", padding: "pss" }] };
const LARGE = ramdisk(noise("ramdisk", 9000));
const SMALL_LIMIT = "CONFIG_FIT_SIGNATURE_MAX_SIZE=0x2000";
const pinning = (name: string): Scene => ({
  ...besideTree(KEYED_TREE),
  anchors: { trees: [], fingerprints: [fingerprint(KEYS.publicKey(name))] },
});
const legacy = (config: string): Scene => ({
  after: () => built("-T kernel", [arm64Image()]),
  config,
});
const BEST_MATCH: Scene = {
  config: "CONFIG_FIT_BEST_MATCH=y",
  version: "2024.10",
  tree: (root) => root.set("compatible", "linux,dummy-virt"),
};
const OWN_KEY = { ...OS, modulus: (OS as { modulus: bigint }).modulus + 2n };

const STM32 = await fusedImage("stm32image");
const TOC0 = await fusedImage("sunxi_toc0");
const AHAB_KEYS = await ahabKeys("ecdsa256");
const SPL_AND_U_BOOT = await signedForAhab(
  joinBytes(await container(SPL_LINES), await container(U_BOOT_LINES)),
  AHAB_KEYS,
);

/** A first stage alone, judged from the hash in its fuses. */
async function fromFuses(image: Uint8Array, more: Scene = {}): Promise<Scene> {
  const anchors = { trees: [], fingerprints: [await fuseHashOf(image)] };
  return { after: () => image, anchors, ...more };
}

function update(version: string, config: string): Scene {
  const tree = (root: Node) => keyList.embed(root, [certificateWish(KEYS, "os")]);
  return { after: () => pack(capsule(SIGNED), K3_FILES), tree, version, config };
}

const AUTHENTICATES = "CONFIG_EFI_CAPSULE_AUTHENTICATE=y";

/** A kernel that gzip makes a sixth of its size. */
const SIXFOLD = main({
  ...NOLOAD,
  ...gzip(joinBytes(arm64Image(1_000_000), noise("a", 200_000))),
});

export const CASES: Case[] = [
  { rule: "damaged", severity: "error", breaks: { after: (fit) => fit.slice(0, 999) } },
  {
    rule: "no-fit",
    severity: "error",
    breaks: { after: () => pack(`${blob("fit")} fdtmap { };`, { fit: "no FIT" }) },
    keeps: { after: (fit) => pack(`${blob("fit")} fdtmap { };`, { fit: fit.read() }) },
  },
  {
    rule: "bad-hash",
    severity: "error",
    breaks: { after: flipped("ARM") },
    debian: /Bad hash value/,
  },
  { rule: "unknown", severity: "error", breaks: { after: () => noise("junk", 99) } },
  {
    rule: "bad-signature",
    severity: "error",
    breaks: { after: flipped("scene") },
    debian: /Failed to verify required/,
  },
  {
    rule: "refused",
    severity: "error",
    breaks: { after: edited((root) => root.child("images")!.ensure("a@1")) },
    debian: /unit addresses/,
  },
  {
    rule: "unsigned",
    severity: "warning",
    breaks: { set: { "images/spare": { data: noise("a", 9) } } },
  },
  {
    rule: "unsigned",
    severity: "error",
    breaks: { tree: behindHeader(0).tree },
    keeps: behindHeader(1024),
  },
  {
    rule: "no-value",
    severity: "warning",
    breaks: { after: edited((root) => root.find("images/fdt")!.ensure("signature")) },
  },
  {
    rule: "weak-hash",
    severity: "error",
    breaks: { set: { "images/main/hash": { algo: "crc32" } } },
  },
  {
    rule: "stale-data",
    severity: "warning",
    breaks: { external: true, after: edited((root) => root.find("images/fdt")!.set("data", 0)) },
    keeps: { external: true },
  },
  { rule: "no-required-key", severity: "error", breaks: { trust: [{ name: "os" }] } },
  {
    rule: "untrusted",
    severity: "error",
    breaks: await inRelease("firmware"),
    keeps: await inRelease("os"),
  },
  {
    rule: "wrong-tree",
    severity: "error",
    breaks: besideTree(dtb("config { };")),
    keeps: besideTree(KEYED_TREE),
  },
  {
    rule: "revoked-key",
    severity: "error",
    breaks: { anchors: { revoked: new Map([["os", OS]]) } },
  },
  { rule: "wrong-root", severity: "error", breaks: pinning("firmware"), keeps: pinning("os") },
  ...[
    (node: Node) => node.remove(),
    (node: Node) => node.delete("iv"),
    (node: Node) => node.set("key", noise("other", 32)),
    (node: Node) => node.set("iv", noise("other", 16)),
  ].map((change): Case => ({
    rule: "no-cipher-key",
    severity: "error",
    breaks: encrypted(change),
    keeps: encrypted(),
  })),
  {
    rule: "bad-key",
    severity: "error",
    breaks: { tree: (root) => root.find("signature/key-os")!.set("rsa,n0-inverse", 1) },
    debian: /Failed to verify required/,
  },
  {
    rule: "weak-key",
    severity: "warning",
    breaks: {
      tree: (root) =>
        embedKey(root, { name: "weak", publicKey: { ...OS, exponent: 3n } as typeof OS }),
    },
  },
  {
    rule: "example-key",
    severity: "warning",
    breaks: {},
    keeps: { tree: (root) => embedKey(root, { name: "os", publicKey: OWN_KEY }) },
  },
  {
    rule: "any-image-key",
    severity: "warning",
    breaks: { ...IMAGE_KEY, trust: [...IMAGE_KEY.trust!, { name: "firmware" }] },
    keeps: IMAGE_KEY,
  },
  {
    rule: "key-role",
    severity: "warning",
    breaks: { sign: [{ key: "os", images: true }, { key: "os" }] },
  },

  {
    rule: "spl-compression",
    severity: "warning",
    breaks: { ...LZ4, spl: true },
    keeps: { ...main(gzip(arm64Image())), spl: true },
  },
  {
    rule: "spl-compression",
    severity: "error",
    breaks: { ...ZSTD, spl: true, config: "CONFIG_SPL_ZSTD=y" },
    keeps: { ...ZSTD, spl: true, config: "CONFIG_SPL_ZSTD=y\nCONFIG_SPL_LOAD_FIT_FULL=y" },
  },
  {
    rule: "spl-cipher",
    severity: "error",
    breaks: encrypted(undefined, { spl: true }),
    keeps: encrypted(),
  },
  {
    rule: "spl-description",
    severity: "warning",
    breaks: { spl: true, set: { "configurations/conf": { description: undefined } } },
  },
  { rule: "spl-load", severity: "warning", breaks: { ...main({ load: undefined }), spl: true } },
  {
    rule: "spl-load",
    severity: "error",
    breaks: { spl: true, set: { "configurations/conf": { firmware: undefined } } },
  },

  {
    rule: "no-timestamp",
    severity: "warning",
    breaks: { set: { "": { timestamp: undefined } } },
    debian: /Bad FIT kernel image format/,
  },
  {
    rule: "no-default",
    severity: "note",
    breaks: { set: { configurations: { default: undefined } } },
  },
  {
    rule: "no-match",
    severity: "warning",
    breaks: { ...BEST_MATCH, set: { "configurations/conf": { compatible: "other,board" } } },
    keeps: BEST_MATCH,
    debian: /Could not find configuration node/,
  },
  {
    rule: "missing-property",
    severity: "warning",
    breaks: main({ load: undefined }),
    debian: /Can't get image load address/,
  },
  {
    rule: "missing-property",
    severity: "warning",
    breaks: main({ entry: undefined }),
    debian: /Can't get entry point/,
  },
  {
    rule: "missing-property",
    severity: "warning",
    breaks: main({ compression: undefined }),
    debian: /Can't get image compression/,
  },
  {
    rule: "noload-address",
    severity: "warning",
    breaks: main({ ...NOLOAD, load: undefined }),
    keeps: main(NOLOAD),
    debian: /Can't get image load address/,
  },
  {
    rule: "wrong-type",
    severity: "warning",
    breaks: main({ type: "standalone" }),
    debian: /No Linux AArch64 Kernel Image/,
  },
  {
    rule: "wrong-type",
    severity: "warning",
    breaks: ramdisk(noise("a", 9), { os: undefined }),
    keeps: ramdisk(noise("a", 9)),
    debian: /Ramdisk image is corrupt/,
  },
  {
    rule: "wrong-form",
    severity: "error",
    breaks: {
      set: {
        "images/fdt": { data: noise("a", 99) },
        "configurations/conf": { compatible: "linux,dummy-virt" },
      },
    },
    debian: /not a FDT/,
  },
  {
    rule: "wrong-form",
    severity: "warning",
    breaks: main({ compression: "gzip" }),
    keeps: main(gzip(arm64Image())),
    debian: /Bad gzipped data/,
  },
  {
    rule: "expansion",
    severity: "error",
    breaks: padded(8192),
    keeps: padded(2048),
    debian: /Error decompressing fdt/,
  },
  {
    rule: "expansion",
    severity: "error",
    breaks: main({ ...NOLOAD, ...gzip(arm64Image(2 ** 20 + 1)) }),
    keeps: { ...main({ ...NOLOAD, ...gzip(arm64Image(2 ** 20)) }), config: "" },
  },
  {
    rule: "expansion",
    severity: "error",
    breaks: { ...SIXFOLD, config: "", version: "2026.07" },
    keeps: { ...SIXFOLD, config: "", version: "2026.10" },
  },
  {
    rule: "expansion",
    severity: "error",
    breaks: { ...main({ ...NOLOAD, ...gzip(arm64Image()) }), config: "", version: "2023.01" },
    debian: /Bad Linux ARM64 Image magic/,
  },
  {
    rule: "compressed-overlay",
    severity: "warning",
    breaks: adding("fdt", { type: "flat_dt", ...gzip(OVERLAY) }),
    keeps: adding("fdt", { type: "flat_dt", data: OVERLAY }),
  },
  {
    rule: "bad-overlay",
    severity: "error",
    breaks: { ...overlaid(ON_UART), ...UNSIGNED },
    // Debian's build stops before it tries. One with overlays says "failed on fdt_overlay_apply()".
    debian: /OF_LIBFDT_OVERLAY not set/,
  },
  ...[
    overlaid(plugin("&spi { a; };"), LABELLED),
    overlaid(plugin("&{/absent} { a; };"), LABELLED),
    overlaid(plugin('/ { __fixups__ { uart = "/absent:target:0"; }; };'), LABELLED),
    overlaid(ON_UART, LABELLED, { "configurations/conf": { fdt: ["extra", "fdt"] } }),
    { ...overlaid(ON_UART), spl: true },
  ].map((breaks): Case => ({
    rule: "bad-overlay",
    severity: "error",
    breaks: { ...breaks, ...UNSIGNED },
    keeps: { ...overlaid(ON_UART, LABELLED), spl: breaks.spl },
  })),
  {
    rule: "bad-overlay",
    severity: "note",
    breaks: encrypted(
      undefined,
      overlaid(ON_UART, LABELLED, {
        "images/fdt/cipher": { algo: "aes256", "key-name-hint": "secret", "iv-name-hint": "start" },
      }),
    ),
  },
  {
    rule: "bad-cipher",
    severity: "error",
    breaks: encrypted(undefined, { plain: true }),
    keeps: encrypted(),
  },
  {
    rule: "bad-verity",
    severity: "warning",
    breaks: verity({ "data-block-size": 1000 }),
    keeps: verity(),
  },
  {
    rule: "bad-hash-tree",
    severity: "error",
    breaks: verity({ digest: noise("d", 32) }),
    keeps: verity(),
  },
  {
    rule: "header-alignment",
    severity: "error",
    breaks: behindHeader(1028),
    keeps: behindHeader(1032),
  },

  { rule: "size-limit", severity: "error", breaks: { ...LARGE, config: SMALL_LIMIT } },
  {
    rule: "size-limit",
    severity: "error",
    breaks: { ...LARGE, external: true, config: SMALL_LIMIT },
    keeps: { external: true, config: SMALL_LIMIT },
  },
  {
    rule: "size-limit",
    severity: "error",
    breaks: { ...main(gzip(arm64Image(2 ** 26 + 1))), config: "CONFIG_SYS_BOOTM_LEN=0x4000000" },
    debian: /increase CONFIG_SYS_BOOTM_LEN|inflate\(\) returned -5/,
  },
  {
    rule: "overlap",
    severity: "error",
    breaks: { set: { "images/fdt": { load: 0x40400ff8 } } },
    keeps: { set: { "images/fdt": { load: 0x40401000 } } },
    debian: /overlaps|not a fdt|FDT/,
  },
  {
    rule: "outside-memory",
    severity: "warning",
    breaks: main({ load: 0x7ffff008, entry: 0x7ffff008 }),
    keeps: main({ load: 0x7ffff000, entry: 0x7ffff000 }),
  },
  {
    rule: "entry-outside",
    severity: "warning",
    breaks: main({ entry: 0x40401000 }),
    keeps: main({ entry: 0x40400ffc }),
  },

  {
    rule: "compressed-script",
    severity: "warning",
    breaks: adding("script", { type: "script", ...gzip(SCRIPT) }),
    keeps: adding("script", { type: "script", data: SCRIPT }),
  },
  {
    rule: "compressed-script",
    severity: "warning",
    breaks: { after: () => built("-A arm -T script -C gzip", [gzipped(SCRIPT)]) },
    // mkimage says gzip unless told otherwise, and U-Boot does not look.
    keeps: { after: () => built("-A arm -T script -C gzip", [SCRIPT]) },
  },
  {
    rule: "ramdisk-lz4",
    severity: "error",
    breaks: ramdisk(await packed("lz4", noise("a", 99))),
    keeps: ramdisk(joinBytes(Uint8Array.fromHex("02214c18"), noise("a", 99))),
  },
  {
    rule: "not-arm64-image",
    severity: "error",
    breaks: { ...main({ data: noise("a", 99) }), config: "CONFIG_CMD_BOOTI=y" },
  },
  {
    rule: "not-arm64-image",
    severity: "error",
    breaks: {
      ...main({ ...NOLOAD, data: noise("a", 99) }),
      config: "CONFIG_CMD_BOOTI=y",
      version: "2023.01",
    },
    debian: /Bad Linux ARM64 Image magic/,
  },

  { rule: "missing-option", severity: "note", breaks: PSS, debian: /Failed to verify required/ },
  {
    rule: "missing-option",
    severity: "error",
    breaks: { ...PSS, config: "" },
    keeps: { ...PSS, config: "CONFIG_FIT_RSASSA_PSS=y" },
  },
  {
    rule: "missing-option",
    severity: "error",
    breaks: { ...ZSTD, config: "CONFIG_LZ4=y" },
    keeps: { ...LZ4, config: "CONFIG_LZ4=y" },
    debian: /Unimplemented compression/,
  },
  {
    rule: "missing-option",
    severity: "error",
    breaks: encrypted(undefined, { config: "" }),
    keeps: encrypted(undefined, { config: "CONFIG_FIT_CIPHER=y" }),
  },
  {
    rule: "missing-option",
    severity: "note",
    breaks: adding("fdt", { type: "flat_dt", data: OVERLAY }),
    debian: /OF_LIBFDT_OVERLAY not set/,
  },
  {
    rule: "missing-option",
    severity: "error",
    breaks: { ...main(gzip(arm64Image())), spl: true, config: "" },
  },
  {
    rule: "missing-option",
    severity: "error",
    breaks: legacy(""),
    keeps: legacy("CONFIG_LEGACY_IMAGE_FORMAT=y"),
  },
  {
    rule: "missing-option",
    severity: "error",
    breaks: { ...ecdsa("sha256,ecdsa256"), config: "CONFIG_ECDSA_VERIFY=y" },
    keeps: {
      ...ecdsa("sha256,ecdsa256"),
      config: "CONFIG_ECDSA_VERIFY=y\nCONFIG_STM32_ECDSA_VERIFY=y",
    },
  },
  {
    rule: "signatures-off",
    severity: "error",
    breaks: { config: "# CONFIG_FIT_SIGNATURE is not set" },
  },
  {
    rule: "signatures-off",
    severity: "error",
    breaks: { spl: true, config: "# CONFIG_SPL_FIT_SIGNATURE is not set" },
  },
  {
    rule: "boots-unsigned",
    severity: "warning",
    breaks: { config: "CONFIG_LEGACY_IMAGE_FORMAT=y" },
  },
  {
    rule: "boots-unsigned",
    severity: "warning",
    breaks: { spl: true, config: "CONFIG_SPL_RAW_IMAGE_SUPPORT=y" },
  },
  {
    rule: "ecdsa-hash",
    severity: "error",
    breaks: ecdsa("sha512,ecdsa256"),
    keeps: ecdsa("sha256,ecdsa256"),
  },
  { rule: "u-boot-version", severity: "note", breaks: ecdsa("sha256,ecdsa256") },
  {
    rule: "no-root",
    severity: "note",
    breaks: { after: () => built("-T stm32image", [noise("spl", 99)]), anchors: { trees: [] } },
    keeps: await fromFuses(STM32),
  },
  {
    rule: "no-root",
    severity: "note",
    breaks: { after: () => STM32, anchors: { trees: [] } },
    keeps: await fromFuses(STM32),
  },
  {
    rule: "unsigned-bytes",
    severity: "warning",
    breaks: await fromFuses(joinBytes(STM32, noise("stray", 40))),
    keeps: await fromFuses(joinBytes(STM32, new Uint8Array(40))),
  },
  {
    rule: "update-not-checked",
    severity: "error",
    breaks: update("2025.04", ""),
    keeps: update("2025.04", AUTHENTICATES),
  },
  {
    rule: "update-not-checked",
    severity: "warning",
    breaks: update("2025.07", AUTHENTICATES),
    keeps: update("2025.04", AUTHENTICATES),
  },
  {
    rule: "rom-condition",
    severity: "note",
    breaks: await fromFuses(TOC0),
    keeps: await fromFuses(STM32),
  },
  {
    rule: "rom-not-asked",
    severity: "error",
    breaks: await fromFuses(SPL_AND_U_BOOT, { config: "# CONFIG_AHAB_BOOT is not set" }),
    keeps: await fromFuses(SPL_AND_U_BOOT, { config: "CONFIG_AHAB_BOOT=y" }),
  },
  {
    rule: "rom-not-asked",
    severity: "note",
    breaks: await fromFuses(SPL_AND_U_BOOT),
    keeps: await fromFuses(SPL_AND_U_BOOT, { config: "CONFIG_AHAB_BOOT=y" }),
  },
];

export function keeping({ breaks: { spl, config }, keeps }: Case): Scene {
  return keeps ?? { spl, config: config && "" };
}
