// A real PKCS#11 token, kept in a workspace.
import type { Workspace } from "./workspace.ts";

export const SOFTHSM_LIBRARY = "/usr/lib/softhsm/libsofthsm2.so";

/** What `testWith` needs for `makeToken`. */
export const SOFTHSM = ["softhsm2-util", "pkcs11-tool", SOFTHSM_LIBRARY];

export const PIN = "pin-of-the-test";

/** `settings` are further lines for softhsm2.conf. */
export async function makeToken(workspace: Workspace, { label = "release", settings = "" } = {}) {
  Deno.mkdirSync(workspace.path("tokens"), { recursive: true });
  workspace.write(
    "softhsm2.conf",
    `directories.tokendir = ${workspace.path("tokens")}\n${settings}`,
  );
  const env = { SOFTHSM2_CONF: workspace.path("softhsm2.conf"), TOKEN_PIN: PIN };
  const tool = (line: string) => workspace.tool(line, { env });
  await tool(`softhsm2-util --init-token --free --label '${label}' --pin ${PIN} --so-pin 87654321`);
  let ids = 0;
  const naming = (name: string) => `--label ${name} --id ${String(++ids).padStart(2, "0")}`;
  return {
    /** Options for `workspace.fitseal`. The PIN is in TOKEN_PIN. */
    access: { env, permissions: ["--allow-ffi"] },
    uri: (name: string, library = SOFTHSM_LIBRARY) =>
      `pkcs11:token=${encodeURIComponent(label)};object=${name}?module-path=${library}`,
    /** Copies an unencrypted PKCS#8 file into the token. */
    importKey: (name: string, file: string) =>
      tool(`softhsm2-util --import ${file} --token '${label}' ${naming(name)} --pin ${PIN}`),
    /** Makes a key that never leaves the token. `type` is such as rsa:2048 or EC:prime256v1. */
    generateKey: (name: string, type: string, more = "") =>
      tool(
        `pkcs11-tool --module ${SOFTHSM_LIBRARY} --token-label '${label}' --login --pin ${PIN} ` +
          `--keypairgen --key-type ${type} ${naming(name)} ${more}`,
      ),
  };
}
