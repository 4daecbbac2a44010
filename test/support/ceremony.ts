// A builder, two approvers and a vault, each in a folder of its own.
import { ends } from "./in_process.ts";
import { keysYaml, makeKey } from "./key_tools.ts";
import { noise, Workspace } from "./workspace.ts";

const KEYS = new Workspace();
await Promise.all([
  makeKey(KEYS, "os", "rsa2048"),
  makeKey(KEYS, "vendor", "rsa2048"),
  ...["ci", "qa", "stranger"].map((name) => makeKey(KEYS, name, "ecdsa256")),
]);
addEventListener("unload", () => KEYS[Symbol.dispose]());

export const RELEASE = `version: 1
variables: { counter: "7", product: panel }
outputs:
  kernel.itb:
    fit:
      properties: { rollback-index: $(counter), product: $(product) }
      images:
        kernel: { file: Image, type: kernel, arch: arm64, os: linux, load: 0x40400000, entry: 0x40400000 }
      configurations: { conf: { kernel: kernel, description: Autumn release } }
    sign: os
`;

export const TWO_OF_THREE = { approvals: { need: 2, from: ["ci", "qa", "vendor"] } };

/** Copies a key's certificate, and with `secret` its private half, under the name `as`. */
export function bringKey(
  w: Workspace,
  name: string,
  folder: string,
  { secret = false, as = name } = {},
) {
  for (const ending of secret ? ["crt", "key", "pem"] : ["crt"]) {
    const file = `keys/${name}.${ending}`;
    if (!KEYS.has(file)) continue;
    w.write(`${folder}/${as}.${ending}`, KEYS.read(file));
    Deno.chmodSync(w.path(`${folder}/${as}.${ending}`), 0o600);
  }
}

/** `rules` are the vault's keys.yaml. The others get its export as `keys`, and an approver has `own`. */
export async function ceremony(rules: Record<string, Record<string, unknown>>, release = RELEASE) {
  const w = new Workspace({ "vault/keys.yaml": keysYaml(rules) });
  for (const name of ["os", "ci", "qa", "vendor"]) {
    bringKey(w, name, "vault", { secret: name === "os" });
  }
  for (const name of ["builder", "ci", "qa"]) {
    w.write(`${name}/release.yaml`, release);
    w.write(`${name}/Image`, noise("kernel", 5003));
    if (name !== "builder") bringKey(w, name, `${name}/own`, { secret: true });
    await ends(w, `keys export --keys vault -o ${name}/keys`);
  }
  return w;
}

export const REQUEST = "request -f builder/release.yaml -o request";
export const SIGN = "sign-request request --keys vault --yes -o response";
export const BOTH = "--approval ci.approval --approval qa.approval";
export const FINISH = "release -f builder/release.yaml --signatures response";

/** `who` approves with the key `key` of their own folder. */
export function approve(who: string, key = who) {
  return `approve request -f ${who}/release.yaml --keys ${who}/own --key ${key} -o ${key}.approval`;
}

/** The whole ceremony, up to the response. `set` are the options that give variables their values. */
export async function approvedResponse(w: Workspace, set = "") {
  for (const line of [REQUEST, approve("ci"), approve("qa")]) await ends(w, `${line}${set}`);
  return await ends(w, `${SIGN} ${BOTH}`);
}
