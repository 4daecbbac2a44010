/** Signers outside this process: tokens and commands. */
import { fail } from "../../base/errors.ts";
import { bigEndian, fromBigEndian, sameBytes } from "../../bytes/encoding.ts";
import { powerMod } from "../../crypto/modular.ts";
import { isRsa, type PublicKey } from "../../crypto/public_key.ts";
import { encodeRsa } from "../../crypto/rsa.ts";
import { describeScheme } from "../../crypto/scheme.ts";
import { saltFault, storedForm, verifyDigest } from "../../crypto/signature.ts";
import type { KeyFolder } from "../key.ts";
import type { Signer, SigningTask } from "../signer.ts";
import { keepSignature, keptFolder, keptSignature } from "./kept_signatures.ts";

const PERMISSIONS = { token: "ffi", command: "run" } as const;

/** `subject` is what needs it, such as `key "os"`. */
export function requirePermission(way: "token" | "command", subject: string, at?: string): void {
  const name = PERMISSIONS[way];
  if (Deno.permissions.querySync({ name }).state === "granted") return;
  fail(`${subject} is used through a ${way}, which needs Deno's ${name} permission`, {
    at,
    hint: `Run "deno task fitseal:${way} COMMAND ...", or set FITSEAL_ALLOW=${name} for the ` +
      "installed command.",
  });
}

/** The key's token or command itself, whose every answer is a new one. */
export async function directSigner(directory: KeyFolder, name: string): Promise<Signer> {
  const { publicKey, settings: { token, at } } = directory.key(name);
  requirePermission(token ? "token" : "command", `key "${name}"`, at);
  return token
    ? (await import("./pkcs11/signer.ts")).tokenSigner(directory, name, token, publicKey)
    : (await import("./command.ts")).commandSigner(directory, name);
}

/** Whether a valid signature is the one that any signer would have made. */
export function isRepeatable(
  key: PublicKey,
  { scheme, digest }: SigningTask,
  signature: Uint8Array,
): boolean {
  if (!isRsa(key)) return false;
  const block = powerMod(fromBigEndian(signature), key.exponent, key.modulus);
  return sameBytes(bigEndian(block, signature.length), encodeRsa(key, scheme, digest));
}

/** The signer's answer as U-Boot stores it, once it is seen to be what was asked for. */
export async function askSigner(
  signer: Signer,
  key: PublicKey,
  task: SigningTask,
  at?: string,
): Promise<Uint8Array> {
  const { keyName, scheme, digest } = task;
  const signature = await storedForm(key, await signer.sign(task));
  if (!await verifyDigest(key, scheme, digest, signature)) {
    const what = `${describeScheme(scheme)} signature by "${keyName}"`;
    fail(`the signer's answer is not a valid ${what}`, {
      at,
      hint: "Check that it holds this key, and that it signs the digest without hashing it again.",
    });
  }
  const fault = saltFault(key, scheme, digest, signature);
  if (!fault) return signature;
  fail(`the signer of "${keyName}" used ${fault}`, {
    at,
    hint: 'For a salt as long as the digest, set "pss-salt: digest". That needs U-Boot 2022.07.',
  });
}

/** Repeats the randomised signatures of earlier runs. Only a new one reaches the signer. */
export function externalSigner(directory: KeyFolder, name: string): Signer {
  const { folder, options: { warn } } = directory;
  const { publicKey, settings: { at } } = directory.key(name);
  let signer: Promise<Signer> | undefined;
  return {
    async sign(task: SigningTask): Promise<Uint8Array> {
      const holds = async (signature: Uint8Array): Promise<boolean> =>
        await verifyDigest(publicKey, task.scheme, task.digest, signature) &&
        !saltFault(publicKey, task.scheme, task.digest, signature);
      const slot = { folder, publicKey, task, holds, warn };
      const kept = await keptSignature(slot);
      if (kept) return kept;
      signer ??= directSigner(directory, name);
      const signature = await askSigner(await signer, publicKey, task, at);
      if (isRepeatable(publicKey, task, signature)) return signature;
      warn(
        `the signer of "${name}" is randomised; its signatures are kept in ${
          keptFolder(folder)
        }, ` +
          "which later runs need to reproduce this one",
      );
      return await keepSignature(slot, signature);
    },
  };
}
