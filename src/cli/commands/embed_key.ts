import { fail } from "../../base/errors.ts";
import { formatsWhere, loadFormat } from "../../boot-image/table.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { PADDINGS } from "../../crypto/scheme.ts";
import { REQUIRED_FOR, REQUIRED_MODES } from "../../fit/control.ts";
import { embedKeys } from "../../flash/edit/embed_keys.ts";
import { IN_PLACE_OPTION } from "../options/common.ts";
import { openKeyring, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { note, warn } from "../output/terminal.ts";
import { defineCommand, type Option } from "../parse/command.ts";

/** The formats whose key a control tree holds. Each has an option of its name. */
const KEYED_FORMATS = formatsWhere(({ keyNode }) => keyNode);

const HEADER_KEY_OPTIONS: Record<never, Option> = Object.fromEntries(
  KEYED_FORMATS.map((
    name,
  ) => [name, { value: "NAME", help: `The key that signs ${name} headers.` }]),
);

const LISTED_FORMATS = formatsWhere(({ keyList }) => keyList);

const KEY_LIST_OPTIONS: Record<never, Option> = Object.fromEntries(
  LISTED_FORMATS.map((name) => {
    const help = `A key whose certificate checks a ${name}. These replace the tree's list.`;
    return [name, { value: "NAME", multiple: true, help }];
  }),
);

export const command = defineCommand({
  operands: ["DTB"],
  details:
    "U-Boot and SPL trust the keys in their own device tree, the control tree. DTB is that " +
    "tree, or a u-boot.bin or SPL with the tree appended. If it lies inside a boot header, the " +
    "header is updated. Only public keys are needed. A key of the same name is replaced.",
  options: {
    keys: { value: "DIR", required: true, help: "The key directory." },
    key: { value: "NAME", multiple: true, help: "A key to trust." },
    required: {
      value: "WHAT",
      choices: REQUIRED_FOR,
      help: "Boot only configurations, or images, that these keys signed.",
    },
    "required-mode": {
      value: "MODE",
      choices: REQUIRED_MODES,
      help: "Whether every required key must sign, or any one of them.",
    },
    algo: {
      value: "ALGO",
      help: 'What the keys sign with, such as "sha384,rsa4096"; by default SHA-256.',
    },
    exact: { help: "Remove all other keys, as a release file's trust does." },
    ...HEADER_KEY_OPTIONS,
    ...KEY_LIST_OPTIONS,
    padding: { value: "PADDING", choices: PADDINGS, help: "The padding of a header's signatures." },
    decrypt: {
      value: "NAME[:IV]",
      multiple: true,
      help: "An AES key for encrypted images. The tree must then be kept secret.",
    },
    ...IN_PLACE_OPTION,
    ...UNLOCK_OPTIONS,
  },
  examples: ["fitseal embed-key u-boot.dtb --keys keys --key os --required conf"],
  async run(options, [path]): Promise<void> {
    const headerKeys = Object.entries<unknown>(options)
      .filter((pair): pair is [string, string] => KEYED_FORMATS.includes(pair[0]) && !!pair[1]);
    const lists = Object.entries<unknown>(options).filter((pair): pair is [string, string[]] =>
      LISTED_FORMATS.includes(pair[0]) && (pair[1] as string[]).length > 0
    );
    if (options.key.length + options.decrypt.length + headerKeys.length + lists.length === 0) {
      fail("--key NAME is missing");
    }
    const source = openFile(path);
    const keys = await openKeyring(options.keys, options);
    const settings = { ...options, names: options.key, mode: options["required-mode"], headerKeys };
    const embedded = await embedKeys(source, path, { ...settings, lists, keys, warn });
    await writeFile(options.output ?? path, embedded, { edits: path });
    for (const [format] of lists) {
      const { since, option } = (await loadFormat(format)).keyList!.builtIn;
      note(`U-Boot ${since} and later ignore the ${format} list, and take CONFIG_${option}.`);
    }
  },
});
