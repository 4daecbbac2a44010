import { FitsealError } from "../../base/errors.ts";
import { openFile } from "../../bytes/file.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { type ControlKey, isUsable, openControl, readTrust } from "../../fit/control.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { inspectKeys } from "../../keys/directory/inspect.ts";
import { isExampleKey } from "../../keys/example_keys.ts";
import { JSON_OPTION } from "../options/common.ts";
import { note, print, printJson, printTable, styled, warn } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { chosenKeys, ORIGIN_OPTIONS, requireOneOrigin } from "./origin.ts";
import { printKeys, warnOfPkcs12 } from "./report.ts";

function describe(key: ControlKey) {
  const publicKey = isUsable(key) ? key.publicKey : undefined;
  return {
    name: key.name,
    kind: publicKey?.kind ?? null,
    fingerprint: publicKey ? fingerprint(publicKey) : null,
    algo: key.algo ?? null,
    required: key.required ?? null,
    example: publicKey !== undefined && isExampleKey(publicKey),
    problems: key.publicKey instanceof FitsealError ? [key.publicKey.message] : [],
  };
}

function listTree(file: string, names: readonly string[], json: boolean): void {
  const trust = readTrust(openControl(openFile(file), file).tree.root);
  const keys = chosenKeys(trust, names, file).map(describe);
  if (!trust.keys.some((key) => key.required)) warn(`${file} requires no key, so anything boots`);
  if (json) return printJson({ requiredMode: trust.mode, keys });
  if (keys.length === 0) return;
  const rows = keys.map(({ name, kind, algo, required, fingerprint }) => {
    return [name, kind ?? "?", algo ?? "-", required ?? "no", fingerprint ?? "-"];
  });
  printTable([["NAME", "KIND", "ALGO", "REQUIRED", "SHA-256"], ...rows]);
  print(`required-mode: ${trust.mode}`);
  for (const { name, example, problems } of keys) {
    if (example) warn(`key "${name}" is an example key: anyone can sign with it`);
    for (const problem of problems) note(styled("red", `${name}: `), problem);
  }
}

export const command: Command = defineCommand({
  operands: ["[NAME]..."],
  details: "It asks for no passphrase and opens no token. The fingerprint is the SHA-256 of the " +
    "public key in DER.",
  options: { ...ORIGIN_OPTIONS, ...JSON_OPTION },
  examples: ["fitseal keys list --keys keys", "fitseal keys list --dtb u-boot.dtb --json"],
  async run(options, names) {
    requireOneOrigin(options);
    if (options.dtb !== undefined) return listTree(options.dtb, names, options.json);
    const directory = await openKeyDirectory(options.keys!, { warn });
    warnOfPkcs12(directory);
    printKeys(await inspectKeys(directory, names, "list"), options.json);
  },
});
