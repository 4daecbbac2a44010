/** The keys of an `nxp-imx8mcst` entry: a set in a key directory, or the files of NXP's tool. */
import { basename, dirname, join } from "node:path";
import { askedAt, fail, optional } from "../../../base/errors.ts";
import { KIB, parseQuantity } from "../../../base/numbers.ts";
import { readCertificate } from "../../../boot-image/nxp/hab_keys.ts";
import { readRootTable } from "../../../boot-image/nxp/hab_roots.ts";
import {
  type HabSigners,
  signersInSet,
  signersOf,
  type SigningKey,
  signingKey,
} from "../../../boot-image/nxp/hab_signers.ts";
import type { Source } from "../../../bytes/source.ts";
import { decodeText } from "../../../bytes/text.ts";
import type { Node } from "../../../fdt/tree.ts";
import { PUBLIC_ENDINGS } from "../../../keys/directory/file_names.ts";
import { decodePem } from "../../../keys/encoding/pem.ts";
import { isTokenUri } from "../../../keys/key.ts";
import { keyAtPath } from "../../layout/key_names.ts";
import type { PackOptions } from "../../pack/entry.ts";
import { argumentOf, findInput, numberUpTo } from "../../pack/inputs.ts";

const USUAL = "sha256_4096_65537_v3_usr_crt.pem";
/** Each property, with the environment variable that wins over it and the file that is the default. */
const FILES = {
  "nxp,srk-table": ["SRK_TABLE", "SRK_1_2_3_4_table.bin"],
  "nxp,csf-crt": ["CSF_KEY", `CSF1_1_${USUAL}`],
  "nxp,img-crt": ["IMG_KEY", `IMG1_1_${USUAL}`],
  "nxp,srk-crt": ["SRK_KEY", `SRK1_${USUAL}`],
} as const;
const MAX_SIZE = 64 * KIB;
const SET_ADVICE =
  "To sign with a set of keys in a key directory, name it with the argument hab-key.";

function openNamed(
  node: Node,
  property: keyof typeof FILES,
  options: PackOptions,
): [Source, string] {
  const [variable, usual] = FILES[property];
  const name = options.variable?.(variable) ?? node.string(property) ?? usual;
  if (isTokenUri(name)) {
    node.fail("a certificate is not read from a token", {
      property,
      hint: `keys.yaml can name the token. ${SET_ADVICE}`,
    });
  }
  const path = findInput(name, { ...options, folders: [".", ...options.folders] }) ??
    node.fail(`there is no file "${name}", for ${property} or ${variable}`, {
      property,
      hint: SET_ADVICE,
    });
  const file = options.files.open(path, node.at(property));
  return file.size <= MAX_SIZE
    ? [file, path]
    : fail(`it is over ${MAX_SIZE / KIB} KiB, too large for ${property}`, { at: path });
}

/** The private key of crts/NAME_crt.pem is keys/NAME_key.pem, and key_pass.txt beside that opens it. */
async function keyOf(
  node: Node,
  property: keyof typeof FILES,
  options: PackOptions,
): Promise<SigningKey> {
  const [file, path] = openNamed(node, property, options);
  const blocks = decodePem(optional(() => decodeText(file, path)) ?? "", path);
  const der = blocks.find(({ label }) => label === "CERTIFICATE")?.der ?? file.read();
  const certificate = askedAt(path, () => readCertificate(der, "the certificate"));
  const folder = dirname(path).replace(/crts$/, "keys");
  const key = join(folder, basename(path).replace(/crt(?=\.\w+$)/, "key"));
  const passphraseFile = [join(folder, "key_pass.txt")].find((path) => options.files.exists(path));
  const wanted = { ...keyAtPath(key, node.at(property)), passphraseFile };
  const keys = await options.keys(wanted);
  if (!keys.lookup(wanted.name)) {
    node.fail(`there is no key "${wanted.name}"`, { property, hint: SET_ADVICE });
  }
  return signingKey(keys, wanted.name, wanted.at, certificate);
}

export async function signersFor(node: Node, options: PackOptions): Promise<HabSigners> {
  const asking = { warn: options.warn, at: `${node.at()}: ${node.path}` };
  const argument = options.args?.get("hab-root");
  const given = argument === undefined
    ? numberUpTo(node, "hab-root") ?? 1
    : parseQuantity(argument);
  const root = typeof given === "string"
    ? node.fail(`hab-root is "${argument}", which is no number`)
    : Number(given);
  const set = argumentOf(node, "hab-key", options);
  if (set) {
    const keys = await options.keys({
      name: `${set}-srk1`,
      endings: PUBLIC_ENDINGS,
      at: asking.at,
    });
    const signers = signersInSet(keys, set, root, asking);
    if (!node.has("nxp,fast-auth") || signers.fast) return signers;
    node.fail(`the roots of "${set}" are CAs, so they cannot use fast authentication`, {
      property: "nxp,fast-auth",
    });
  }
  const [file, path] = openNamed(node, "nxp,srk-table", options);
  const table = askedAt(path, () => readRootTable(file.read()));
  const properties = node.has("nxp,fast-auth")
    ? ["nxp,srk-crt"] as const
    : ["nxp,csf-crt", "nxp,img-crt"] as const;
  const keys: SigningKey[] = [];
  for (const property of properties) keys.push(await keyOf(node, property, options));
  return signersOf(table, root - 1, keys, asking);
}
