import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { VERSION } from "../../base/version.ts";
import {
  type Capsule,
  type CapsuleOrder,
  readCapsule,
  writeCapsule,
  writeEmptyCapsule,
} from "../../boot-image/uefi/capsule.ts";
import { listCapsule } from "../../boot-image/uefi/capsule_listing.ts";
import { imageGuid, isGuid } from "../../boot-image/uefi/guid.ts";
import { type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import type { Source } from "../../bytes/source.ts";
import { readTree } from "../../fdt/read.ts";
import { keyAtPath } from "../../flash/layout/key_names.ts";
import { timestampFrom } from "../options/common.ts";
import {
  mkimageAccess,
  openEngine,
  openKeyFile,
  openKeyring,
  UNLOCK_OPTIONS,
} from "../options/key_access.ts";
import { print, printLines, warn } from "../output/terminal.ts";
import { defineCommand, type Values } from "../parse/command.ts";

/** CONFIG_EFI_CAPSULE_NAMESPACE_GUID's default. */
const NAMESPACE = "8c9f137e-91dc-427b-b2d6-b420faebaf2a";

const OPTIONS = {
  "guid": { short: "g", value: "GUID", help: "The GUID by which the board knows the image." },
  "index": { short: "i", value: "N", help: "The image's number on the board, from 1." },
  "instance": { short: "I", value: "N", help: "Which device it is for, among several alike." },
  "fw-version": {
    short: "v",
    value: "N",
    help: "The firmware's version, for rollback protection.",
  },
  "private-key": { short: "p", value: "FILE", help: "The key that signs it, or a pkcs11: URI." },
  "certificate": { short: "c", value: "FILE", help: "The signing key's certificate." },
  "monotonic-count": { short: "m", value: "N", help: "A count that the signature covers." },
  "dump-sig": { short: "d", help: "Also write the signature to OUT.p7." },
  "fw-accept": { short: "A", help: "Make a capsule that accepts the update of the image -g." },
  "fw-revert": { short: "R", help: "Make a capsule that reverts an update." },
  "capoemflag": { short: "o", value: "N", help: "The low 16 bits of the capsule's flags." },
  "dump-capsule": { short: "D", help: "Print a capsule's headers." },
  "version": { short: "V", help: "Print the version." },
  "keys": { value: "DIR", help: "Take the key that -p names from this key directory." },
  ...UNLOCK_OPTIONS,
} as const;

type Arguments = Values<typeof OPTIONS>;

const BITS = {
  "index": 8,
  "instance": 64,
  "fw-version": 32,
  "monotonic-count": 64,
  "capoemflag": 16,
};

/** As in C, a leading zero means octal. U-Boot's binman passes "None" for a number that is not set. */
function numberOf(args: Arguments, option: keyof typeof BITS): bigint {
  const [text = "None", at] = [args[option], `--${option}`];
  if (text === "None") return 0n;
  if (!/^(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.test(text)) fail(`"${text}" is not a number`, { at });
  const [value, most] = [BigInt(text.replace(/^0(?=\d)/, "0o")), (1n << BigInt(BITS[option])) - 1n];
  return value <= most ? value : fail(`${text} is too large: the most is ${hex(most)}`, { at });
}

function guidOf({ guid }: Arguments): string {
  if (guid === undefined) fail("the image's GUID is missing (-g GUID)");
  return isGuid(guid)
    ? guid
    : fail(`"${guid}" is not a GUID such as ${NAMESPACE}`, { at: "--guid" });
}

function expectOperands(operands: readonly string[], ...names: string[]): void {
  if (operands.length < names.length) fail(`${names[operands.length]} is missing`);
  if (operands.length > names.length) fail(`unexpected argument "${operands[names.length]}"`);
}

function capsuleIn(source: Source, path: string): Capsule {
  return readCapsule(source, path) ?? fail("this is not a UEFI capsule", { at: path });
}

function guidLines(operands: readonly string[]): string[] {
  const [namespace, path, ...images] = isGuid(operands[0] ?? "")
    ? operands
    : [NAMESPACE, ...operands];
  if (images.length === 0) fail("guidgen takes [NAMESPACE-GUID] DTB IMAGE-NAME...");
  const compatible = readTree(openFile(path), path).root.requiredString("compatible");
  return [
    `Generating GUIDs for ${compatible} with namespace ${namespace}:`,
    ...images.map((name) => `${name}: ${imageGuid(namespace, compatible, name).toUpperCase()}`),
  ];
}

async function signingOf(args: Arguments, label: string): Promise<CapsuleOrder["signing"]> {
  const { "private-key": path, certificate } = args;
  if (path === undefined && certificate === undefined && args.keys === undefined) return undefined;
  if (path === undefined || certificate === undefined) {
    fail("a signed capsule needs both -p and -c");
  }
  const { openCertificate, writePkcs7 } = await import("../../boot-image/uefi/pkcs7.ts");
  const { name: keyName, engine } = keyAtPath(path);
  const order = {
    ...{ keyName, label, timestamp: timestampFrom() },
    certificate: openCertificate(certificate, openFile),
  };
  const keys = args.keys !== undefined
    ? await openKeyring(args.keys, args)
    : engine
    ? await openEngine(engine.name, { uri: engine.uri, names: [keyName] }, mkimageAccess(args))
    : await openKeyFile(path, args);
  return {
    count: numberOf(args, "monotonic-count"),
    sign: (message) => writePkcs7(message, order, keys, warn),
  };
}

function emptyCapsule(args: Arguments, operands: readonly string[]): PendingFile[] {
  expectOperands(operands, "OUT");
  if (args["fw-accept"] && args["fw-revert"]) fail("give -A or -R, not both");
  if (args["fw-revert"] && args.guid !== undefined) fail("-R reverts every image, and takes no -g");
  if (args["private-key"] !== undefined) warn("a capsule of -A or -R has no signature");
  const source = writeEmptyCapsule(args["fw-accept"] ? guidOf(args) : undefined);
  return [{ path: operands[0], source }];
}

async function firmwareCapsule(
  args: Arguments,
  operands: readonly string[],
): Promise<PendingFile[]> {
  expectOperands(operands, "IMAGE", "OUT");
  const [image, path] = operands;
  const payload = openFile(image);
  if (payload.size === 0) fail("the image is empty", { at: image });
  const source = writeCapsule(payload, {
    guid: guidOf(args),
    index: Number(numberOf(args, "index")),
    instance: numberOf(args, "instance"),
    oemFlags: Number(numberOf(args, "capoemflag")),
    version: args["fw-version"] === undefined ? undefined : Number(numberOf(args, "fw-version")),
    signing: await signingOf(args, path),
    at: image,
  });
  const signature = args["dump-sig"] && capsuleIn(source, path).images[0].signature;
  return [{ path, source }, ...signature ? [{ path: `${path}.p7`, source: signature.pkcs7 }] : []];
}

export const command = defineCommand({
  operands: ["[IMAGE]", "[OUT]..."],
  details: "It wraps IMAGE as a UEFI capsule, reproducibly. With -A, -R or -D the one operand is " +
    'the capsule. "guidgen [NAMESPACE-GUID] DTB IMAGE-NAME..." prints the GUIDs that U-Boot derives.',
  options: OPTIONS,
  examples: [
    `fitseal mkeficapsule -i 1 -g ${NAMESPACE} -p os.key -c os.crt u-boot.bin u-boot.cap`,
    "fitseal mkeficapsule -D u-boot.cap",
  ],
  async run(args, operands): Promise<void> {
    if (args.version) return print(`mkeficapsule version fitseal-${VERSION}`);
    if (operands[0] === "guidgen") return printLines(guidLines(operands.slice(1)));
    if (args["dump-capsule"]) {
      expectOperands(operands, "the capsule");
      return printLines(listCapsule(capsuleIn(openFile(operands[0]), operands[0])));
    }
    const isEmpty = args["fw-accept"] || args["fw-revert"];
    await writeFiles(
      isEmpty ? emptyCapsule(args, operands) : await firmwareCapsule(args, operands),
    );
  },
});
