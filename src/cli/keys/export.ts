import { dirname, extname, join } from "node:path";
import { fail } from "../../base/errors.ts";
import { namesOf, oneOf } from "../../base/suggest.ts";
import { makeFolder, writeFile } from "../../bytes/atomic.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { spare } from "../../bytes/guard.ts";
import { Source } from "../../bytes/source.ts";
import { printNode } from "../../fdt/dts/print.ts";
import { newTree, Node } from "../../fdt/tree.ts";
import { writeTree } from "../../fdt/write.ts";
import {
  isUsable,
  openControl,
  readTrust,
  REQUIRED_FOR,
  REQUIRED_MODES,
  setTrust,
  type Trust,
  type TrustedKey,
} from "../../fit/control.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import {
  exportPublicKeys,
  type PublicHalf,
  publicHalfOf,
  revokedWithoutFiles,
  withApprovers,
} from "../../keys/directory/export_public.ts";
import { checkNewName, SETTINGS_NAME } from "../../keys/directory/file_names.ts";
import { keyNames } from "../../keys/directory/inspect.ts";
import { publicPem } from "../../keys/directory/install.ts";
import type { KeySettings } from "../../keys/directory/settings.ts";
import { StoreKeyring } from "../../keys/keyring.ts";
import { directoryOptions, PASSPHRASE_OPTIONS } from "../options/key_access.ts";
import { note, printOwnText, warn } from "../output/terminal.ts";
import { type Command, defineCommand, type Values } from "../parse/command.ts";
import { chosenKeys, ORIGIN_OPTIONS, requireOneOrigin } from "./origin.ts";

interface Chosen {
  readonly keys: readonly (PublicHalf & TrustedKey)[];
  readonly mode: Trust["mode"];
  readonly gone?: ReadonlyMap<string, KeySettings>;
}

function trusting({ keys, mode }: Chosen, name = ""): Node {
  const root = new Node(name);
  setTrust(root, keys, mode);
  return root;
}

function compiledOverlay(chosen: Chosen): Source {
  const root = new Node();
  root.ensure("fragment@0").set("target-path", "/").add(trusting(chosen, "__overlay__"));
  return writeTree(newTree(root));
}

const WRITERS = {
  pem: ({ keys }) => keys.map(({ publicKey }) => publicPem(publicKey)).join(""),
  dtsi: (chosen) => printNode(trusting(chosen)),
  overlay: (chosen) => `/dts-v1/;\n/plugin/;\n\n${printNode(trusting(chosen), "&{/}")}`,
  dtbo: compiledOverlay,
} satisfies Record<string, (chosen: Chosen) => string | Source>;

type Format = keyof typeof WRITERS | "directory";

function isTree(format: Format): boolean {
  return format !== "pem" && format !== "directory";
}

const BY_ENDING: Readonly<Record<string, Format>> = {
  ".pem": "pem",
  ".pub": "pem",
  ".dtsi": "dtsi",
  ".dts": "overlay",
  ".dtso": "overlay",
  ".dtbo": "dtbo",
};

const OPTIONS = {
  ...ORIGIN_OPTIONS,
  "output": { short: "o", value: "PATH", help: "The file or folder; by default standard output." },
  "format": {
    value: "FORMAT",
    choices: ["directory", ...namesOf(WRITERS)] as Format[],
    help: "By default the ending of -o decides, and any other name is a directory.",
  },
  "required": {
    value: "FOR",
    choices: REQUIRED_FOR,
    help: "In a device tree: boot only configurations, or images, that these keys signed.",
  },
  "required-mode": {
    value: "MODE",
    choices: REQUIRED_MODES,
    help: "In a device tree: whether all required keys must sign, or any one.",
  },
  "algo": { value: "ALGO", help: 'In a device tree: the algorithm, such as "sha384,rsa4096".' },
  ...PASSPHRASE_OPTIONS,
} as const;

function fromTree(file: string, names: readonly string[]): Chosen {
  const trust = readTrust(openControl(openFile(file), file).tree.root);
  const keys = chosenKeys(trust, names, file).map((key) => {
    if (!isUsable(key)) throw key.publicKey;
    const { name, publicKey, algo } = key;
    checkNewName(name, file);
    const required = key.required === undefined
      ? undefined
      : oneOf(key.required, REQUIRED_FOR, "value of required:", file);
    return { name, publicKey, algo, required, at: file };
  });
  return { keys, mode: trust.mode };
}

async function fromDirectory(
  options: Values<typeof OPTIONS>,
  asked: readonly string[],
  format: Format,
): Promise<Chosen> {
  const embeds = isTree(format);
  const directory = await openKeyDirectory(options.keys!, directoryOptions(options));
  spare(join(directory.folder, SETTINGS_NAME));
  const wanted = (name: string): boolean =>
    directory.has(name) && !(embeds && directory.settings(name).status === "revoked");
  const names = keyNames(directory, asked).filter((name) => asked.length > 0 || wanted(name));
  const keyring = new StoreKeyring(directory, { warn });
  for (const name of embeds ? names : []) {
    checkNewName(name);
    keyring.admit(name, "trust");
  }
  const own = names.map((name) => publicHalfOf(directory, name));
  const keys = format === "directory" ? withApprovers(own, directory) : own;
  return { keys, mode: "all", gone: revokedWithoutFiles(directory) };
}

async function save(path: string, source: Source): Promise<void> {
  makeFolder(dirname(path));
  await writeFile(path, source, { exportsKeys: true });
  note(`wrote ${path}`);
}

export const command: Command = defineCommand({
  operands: ["[NAME]..."],
  details: "Nothing private is written. Without names it takes every signing key, except that " +
    "revoked ones stay out of device trees.",
  options: OPTIONS,
  examples: [
    "fitseal keys export --keys keys -o public-keys",
    "fitseal keys export os --keys keys --required conf -o os.dtsi",
    "fitseal keys export os --dtb u-boot.dtb --format pem",
  ],
  async run(options, names) {
    requireOneOrigin(options);
    const { output, dtb } = options;
    const format = options.format ??
      (output === undefined ? "pem" : BY_ENDING[extname(output)] ?? "directory");
    const embeds = isTree(format);
    const stray = (["required", "required-mode", "algo"] as const).find((name) => options[name]);
    if (stray && !embeds) fail(`--${stray} is for the formats dtsi, overlay and dtbo`);
    if (!output && (format === "directory" || format === "dtbo")) fail(`${format} needs -o PATH`);
    const found = dtb === undefined
      ? await fromDirectory(options, names, format)
      : fromTree(dtb, names);
    const { gone = new Map() } = found;
    if (found.keys.length === 0 && (format !== "directory" || gone.size === 0)) {
      fail(`${dtb ?? options.keys} has no keys to export`);
    }
    if (format === "directory") {
      const files = await exportPublicKeys(output!, found.keys, gone, warn);
      for (const path of files) note(`wrote ${path}`);
      return files.length > 0 ? undefined : note(`${output} is up to date`);
    }
    for (const { name } of found.keys.filter(({ settings }) => settings?.status === "revoked")) {
      warn(`key "${name}" is revoked, and a PEM file cannot say so; a directory can`);
    }
    const keys = found.keys.map((key) => {
      return { ...key, algo: options.algo ?? key.algo, required: options.required ?? key.required };
    });
    if (embeds && !keys.some(({ required }) => required)) {
      warn("no key is marked as required, so U-Boot would boot anything; see --required");
    }
    const result = WRITERS[format]({ keys, mode: options["required-mode"] ?? found.mode });
    if (!output) return printOwnText(result as string);
    await save(output, typeof result === "string" ? Source.of(utf8(result)) : result);
  },
});
