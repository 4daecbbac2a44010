// What the tests of key management share.
import { utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { digest } from "../../src/crypto/digest.ts";
import { type KeyKind, publicKeyOf } from "../../src/crypto/public_key.ts";
import { defaultAlgo, parseScheme } from "../../src/crypto/scheme.ts";
import { type DirectoryOptions, openKeyDirectory } from "../../src/keys/directory/directory.ts";
import { generateKey } from "../../src/keys/generate.ts";
import { installKey } from "../../src/keys/directory/install.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import { sha256, Workspace } from "./workspace.ts";

/** A release with one FIT. Each of `signatures` is an item of its `sign` list. */
export function releaseFile(...signatures: string[]) {
  return `version: 1
keys: keys
outputs:
  image.itb:
    fit:
      images:
        kernel: { file: kernel, type: kernel, arch: arm64, os: linux, load: 0x1000, entry: 0x1000 }
      configurations:
        main: { kernel: kernel }
    sign: [${signatures.join(", ")}]
`;
}

export function releaseWorkspace(...signatures: string[]) {
  return new Workspace({ "kernel": "a kernel", "release.yaml": releaseFile(...signatures) });
}

/** Has the key "os" sign the kernel as well, with these further fields. */
export function signKernelToo(workspace: Workspace, fields = "") {
  workspace.edit("release.yaml", "os: linux", `os: linux, sign: { key: os, ${fields} }`);
}

/** A keys.yaml. JSON is YAML too. */
export function keysYaml(keys: Record<string, Record<string, unknown>>) {
  const lines = Object.entries(keys).map(([name, key]) => `  ${name}: ${JSON.stringify(key)}\n`);
  return `version: 1\nkeys:\n${lines.join("")}`;
}

/** The fingerprint by openssl's account. `source` is what follows "openssl pkey". */
export async function opensslFingerprint(workspace: Workspace, source: string) {
  return sha256((await workspace.tool(`openssl pkey ${source} -pubout -outform der`)).bytes);
}

/** A key and its certificate, made without the cost of starting fitseal. */
export async function makeKey(workspace: Workspace, name: string, kind: KeyKind, folder = "keys") {
  const privateKey = await generateKey(kind);
  const { directory } = await openKeys(workspace, {}, folder);
  await installKey(directory, name, { privateKey, publicKey: publicKeyOf(privateKey) });
}

/** Opens a key directory in this process, and collects its warnings. */
export async function openKeys(
  workspace: Workspace,
  options: Partial<DirectoryOptions> = {},
  folder = "keys",
) {
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  const directory = await openKeyDirectory(workspace.path(folder), { warn, ...options });
  const keyring = new StoreKeyring(directory, { warn });
  /** A signature, which the keyring has verified. */
  const sign = async (keyName: string, text = "a message", padding?: string) => {
    const { publicKey, settings } = directory.key(keyName);
    const scheme = {
      ...parseScheme(defaultAlgo(publicKey.kind), padding),
      salt: settings["pss-salt"],
    };
    const message = Source.of(utf8(text));
    const request = {
      keyName,
      scheme,
      publicKey,
      message,
      purpose: "image",
      label: "test",
    } as const;
    return await keyring.sign({ ...request, digest: digest(scheme.hash, message) });
  };
  return { directory, warnings, sign };
}
