/** A first release file, from what a folder holds. */
import { basename, dirname, join, normalize, relative } from "node:path";
import {
  attempt,
  attemptAsync,
  fail,
  FitsealError,
  optional,
  type Warn,
} from "../../base/errors.ts";
import type { Compressor } from "../../bytes/compress/levels.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { diskFiles, entriesOf, portable, stemOf, under } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import { readText } from "../../bytes/text.ts";
import { parseDts } from "../../fdt/dts/parse.ts";
import type { Tree } from "../../fdt/tree.ts";
import { cipherOf } from "../../fit/cipher.ts";
import { allSignatures, configurationsOf, imagesOf, isImage } from "../../fit/fit.ts";
import { configurationObjection, treeObjection } from "../../fit/signable.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { isNewName, namesIn, shellWord, SIGNING_ENDINGS } from "../../keys/directory/file_names.ts";
import { Dependencies } from "../steps/dependencies.ts";
import { DEFAULT_KEY, type Draft, quoted, releaseText, type Start } from "./draft.ts";
import { brokenRules, rehearse, rulingsOn, warnOfFailure } from "./rehearsal.ts";

const MAX_DEPTH = 3;
/** Every compressor has it, and it suits a kernel in each. */
const LEVEL = 6;
const SKIPPED = /^(\..*|dist|node_modules)$/;
const CONTROL_TREE = /^(u-?boot|control|spl).*\.dt[bs]$/i;
const KERNEL = /^(z?Image|vmlinuz.*|linux)$/;
const RAMDISK = /^(initrd|initramfs|ramdisk|rootfs\.cpio)/;

/** Where each architecture's kernel has its magic number. */
const KERNEL_MAGICS: readonly (readonly [string, number, Uint8Array])[] = [
  ["arm64", 56, utf8("ARM\x64")],
  ["riscv", 56, utf8("RSC\x05")],
  ["arm", 36, Uint8Array.of(0x18, 0x28, 0x6f, 0x01)],
];

/** A FIT for the release file, and what a control tree needs to boot it. */
interface Found {
  readonly name: string;
  readonly lines: readonly string[];
  readonly trust: ReadonlyMap<string, { readonly required: string; readonly algo?: string }>;
  readonly decrypt: readonly string[];
  /** Whether it holds U-Boot's own tree, and so is for SPL to check. */
  readonly firmware: boolean;
}

function survey(root: string, path = "", depth = 1): string[] {
  return entriesOf(join(root, path)).filter(({ name }) => !SKIPPED.test(name)).flatMap((entry) => {
    const below = portable(join(path, entry.name));
    return !entry.isDirectory ? [below] : depth < MAX_DEPTH ? survey(root, below, depth + 1) : [];
  });
}

function outputOfTree(path: string): string {
  return `${stemOf(path)}.dtb`;
}

function canSign(tree: Tree): boolean {
  const configurations = configurationsOf(tree.root);
  return configurations.length > 0 && !treeObjection(tree.root) &&
    configurations.every((node) => !configurationObjection(tree, node));
}

function fromIts(
  path: string,
  root: string,
  controls: readonly string[],
  key: string,
  warn: Warn,
): Found {
  const asked = new Dependencies();
  const files = asked.watchFiles(diskFiles(root));
  const tree = parseDts(path, files.open(path), { files, show: (name) => under(root, name) });
  const packed = controls.filter((control) => asked.names("file").includes(control));
  const lines = [`its: ${quoted(path)}`];
  for (const control of packed) {
    const name = quoted(portable(relative(dirname(path), control)));
    lines.push(
      ...lines.length === 1 ? ["inputs:"] : [],
      `  ${name}: { output: ${quoted(outputOfTree(control))} }`,
    );
  }
  const trust: Map<string, { required: string; algo?: string }> = new Map(
    allSignatures(tree.root).map((node) => {
      const required = isImage(node.parent!) ? "image" : "conf";
      return [node.requiredString("key-name-hint"), { required, algo: node.string("algo") }];
    }),
  );
  if (trust.size === 0 && canSign(tree)) {
    lines.push(`sign: { key: ${quoted(key)} }`);
    trust.set(key, { required: "conf" });
  }
  if (trust.size === 0) {
    warn(`${path} is left unsigned: it needs configurations, hash nodes and no "@"`);
  }
  const decrypt = imagesOf(tree.root).flatMap((image) => cipherOf(image) ?? []).map((cipher) => {
    const iv = cipher.ivName ? `, iv: ${quoted(cipher.ivName)}` : "";
    return `{ key: ${quoted(cipher.keyName)}, algo: ${cipher.algo}${iv} }`;
  });
  return { name: `${stemOf(path)}.itb`, lines, trust, decrypt, firmware: packed.length > 0 };
}

/** A file's image is named after its stem, so files of one stem go to different groups. */
function namedApart(paths: readonly string[]): string[][] {
  const groups: string[][] = [];
  const alike = Map.groupBy(paths, (path) => stemOf(path).replace(/[^\w,.+-]/g, "-"));
  for (const same of alike.values()) {
    for (const [i, path] of same.entries()) (groups[i] ??= []).push(path);
  }
  return groups;
}

function fromKernel(
  path: string,
  kernel: Source,
  paths: readonly string[],
  key: string,
  compression: Compressor | undefined,
  warn: Warn,
): Found | undefined {
  const [arch] = KERNEL_MAGICS.find(([, offset, magic]) => kernel.startsWith(magic, offset)) ?? [];
  if (!arch) return undefined;
  const trees = paths.filter((path) => path.endsWith(".dtb") && !CONTROL_TREE.test(basename(path)));
  const groups = namedApart(trees);
  const suffix = (i: number): string => i > 0 ? `-${i + 1}` : "";
  for (const [i, group] of [...groups.entries()].slice(1)) {
    warn(`another tree has the name of ${group.join(", ")}, so look for it in conf${suffix(i)}-*`);
  }
  const [ramdisk, ...others] = paths.filter((path) => RAMDISK.test(basename(path)));
  for (const other of others) warn(`${other} is left out: the ramdisk is ${ramdisk}`);
  const packed = compression ? `, compression: ${compression}, level: ${LEVEL}` : "";
  const images = [
    "# kernel_noload runs where the FIT lies. To have it moved, use type kernel and real addresses.",
    compression
      ? "# To expand a kernel_noload, U-Boot must be 2024.04 or later."
      : `# To compress the kernel, add "compression: gzip, level: ${LEVEL}".`,
    `kernel: { file: ${
      quoted(path)
    }, type: kernel_noload, arch: ${arch}, os: linux, load: 0, entry: 0${packed} }`,
    ...groups.map((group, i) =>
      `fdt${suffix(i)}: { files: [${group.map(quoted).join(", ")}], type: flat_dt, arch: ${arch} }`
    ),
    ...ramdisk
      ? [`ramdisk: { file: ${quoted(ramdisk)}, type: ramdisk, arch: ${arch}, os: linux }`]
      : [],
  ];
  const configurations = (groups.length ? groups : [undefined]).map((group, i) => {
    const fdt = group ? `, fdt: fdt${suffix(i)}` : "";
    return `    conf${suffix(i)}: { kernel: kernel${fdt}${ramdisk ? ", ramdisk: ramdisk" : ""} }`;
  });
  const lines = [
    "fit:",
    "  images:",
    ...images.map((line) => `    ${line}`),
    "  configurations:",
    ...configurations,
    `sign: { key: ${quoted(key)} }`,
  ];
  return {
    name: "kernel.itb",
    lines,
    trust: new Map([[key, { required: "conf" }]]),
    decrypt: [],
    firmware: false,
  };
}

function isSpl(path: string): boolean {
  return /spl/i.test(basename(path));
}

function controlLines(path: string, fits: readonly Found[]): string[] {
  const checked = fits.filter(({ firmware }) => firmware === isSpl(path));
  const trust = new Map(checked.flatMap(({ trust }) => [...trust]));
  const decrypt = [...new Set(checked.flatMap(({ decrypt }) => decrypt))];
  const keys = [...trust].map(([key, { required, algo }]) => {
    return `  - { key: ${quoted(key)}, required: ${required}${algo ? `, algo: "${algo}"` : ""} }`;
  });
  // Each FIT may have a key of its own, and then no FIT is signed by all of them.
  const shared = checked.every((fit) => fit.trust.size === 0 || fit.trust.size === trust.size);
  return [
    `dtb: ${quoted(path)}`,
    ...keys.length ? ["trust:", ...keys] : [],
    ...shared ? [] : ["required-mode: any"],
    ...decrypt.length ? [`decrypt: [${decrypt.join(", ")}]`] : [],
  ];
}

/** A key that an .its names decides; then a private key, and last any certificate. */
function likeliestKeyFolder(root: string, paths: readonly string[]): string {
  const named = new Set(
    paths.filter((path) => path.endsWith(".its")).flatMap((path) => {
      const text = optional(() => readText(join(root, path))) ?? "";
      return [...text.matchAll(/key-name-hint\s*=\s*"([^"]*)"/g)].map((match) => match[1]);
    }),
  );
  const files = paths.filter((path) => /\.(crt|key|pem|pub)$/.test(path));
  const rank = (path: string): number =>
    4 * Number(named.has(stemOf(path))) + 2 * Number(path.endsWith(".key")) +
    Number(/keys/i.test(dirname(path)));
  const [best] = files.toSorted((a, b) => rank(b) - rank(a));
  return best ? dirname(best) : "keys";
}

/** `keys` is the key directory's path as typed, where the user names one. */
export async function draftRelease(
  root: string,
  keys: string | undefined,
  warn: Warn,
  compression?: Compressor,
): Promise<Start> {
  const paths = survey(root);
  const folder = keys ?? join(root, likeliestKeyFolder(root, paths));
  const directory = await openKeyDirectory(folder, { warn });
  const active = namesIn(folder, SIGNING_ENDINGS)
    .filter((name) => (directory.settings(name).status ?? "active") === "active");
  const key = active.includes(DEFAULT_KEY) ? DEFAULT_KEY : active[0] ?? DEFAULT_KEY;
  // Where a tree is there both compiled and as source, the compiled one sorts first and is taken.
  const controls = [
    ...Map.groupBy(paths.filter((p) => CONTROL_TREE.test(basename(p))), outputOfTree).values(),
  ]
    .map(([first, ...rest]) => {
      for (const other of rest.filter((path) => dirname(path) !== dirname(first))) {
        warn(`${other} is left out: ${first} has the same name`);
      }
      return first;
    });

  const fits = paths.filter((path) => path.endsWith(".its")).flatMap((path) => {
    const found = attempt(() => fromIts(path, root, controls, key, warn));
    if (found instanceof FitsealError) warn(`${path} is left out: ${found.message}`);
    return found instanceof FitsealError ? [] : [found];
  });
  const hasIts = fits.length > 0;
  if (hasIts && compression) {
    fail("--compress cannot be used, because this folder has an .its", {
      hint: "An .its names files that are compressed already.",
    });
  }
  for (const path of paths.filter((path) => KERNEL.test(basename(path)))) {
    if (!hasIts && fits.length > 0) warn(`${path} is left out: only one kernel is taken`);
    const found = fits.length === 0 &&
      optional(() => fromKernel(path, diskFiles(root).open(path), paths, key, compression, warn));
    if (found) fits.push(found);
  }
  if (fits.length === 0) {
    fail(`there is no usable .its, and no uncompressed kernel, in ${normalize(root)}`, {
      hint: "Run it in the folder of your FIT's sources, or start from the example's release.yaml.",
    });
  }

  const unchecked = ({ firmware }: Found): boolean =>
    controls.length > 0 && !controls.some((path) => isSpl(path) === firmware);
  const outputs = new Map(controls.map((path) => [outputOfTree(path), controlLines(path, fits)]));
  for (const fit of fits) {
    let name = fit.name;
    for (let number = 2; outputs.has(name); number++) name = `${stemOf(fit.name)}-${number}.itb`;
    outputs.set(name, [...fit.lines, ...unchecked(fit) ? ["verify: []"] : []]);
  }
  const wanted = new Map(fits.flatMap(({ trust }) => [...trust]));
  const kinds = new Map([...wanted].map(([name, { algo }]) => {
    const present = optional(() => directory.key(name).publicKey.kind);
    return [name, present ?? algo?.split(",")[1] ?? "rsa2048"];
  }));
  const next = [...kinds].filter(([name]) => !directory.has(name)).map(([name, kind]) => {
    if (!isNewName(name)) return `# Rename the key "${name}", or put its files in ${folder}.`;
    return `fitseal keygen ${name} --algo ${kind} --keys ${shellWord(folder)}`;
  });
  if (controls.length === 0) {
    warn("there is no u-boot.dtb here, so no output makes U-Boot trust the keys");
  }
  const draft: Draft = { root, keysFolder: folder, outputs, keys: kinds, files: new Map() };
  const rulings = await attemptAsync(async () => await rulingsOn(await rehearse(draft)));
  if (rulings instanceof FitsealError) warnOfFailure(rulings, warn);
  const broken = rulings instanceof FitsealError ? [] : brokenRules(rulings, warn);
  return { text: releaseText(draft, broken), files: draft.files, next };
}
