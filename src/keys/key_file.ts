import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { fail } from "../base/errors.ts";
import { readText } from "../bytes/text.ts";
import { type PublicKey, publicKeyOf } from "../crypto/public_key.ts";

export interface KeyFile {
  readonly publicKey: PublicKey;
  readonly privateKey?: KeyObject;
}

/** Reads a PEM private key, certificate or public key. */
export function readKeyFile(path: string): KeyFile {
  const text = readText(path);
  const [block, label] = /-----BEGIN ((?!EC PARAM)[A-Z ]+)-----[^]*?-----END \1-----/.exec(text) ??
    fail("this holds no key or certificate", { at: path });
  let key: KeyObject;
  try {
    if (label === "CERTIFICATE") key = new X509Certificate(block).publicKey;
    else key = label.endsWith("PRIVATE KEY") ? createPrivateKey(block) : createPublicKey(block);
  } catch {
    fail(`its ${label} block is damaged`, { at: path });
  }
  const privateKey = key.type === "private" ? key : undefined;
  return { publicKey: publicKeyOf(key, path), privateKey };
}
