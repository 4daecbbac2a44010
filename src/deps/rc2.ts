import { Buffer } from "node:buffer";
import rc2 from "npm:node-forge@1.4.5/lib/rc2.js";
import util from "npm:node-forge@1.4.5/lib/util.js";

/** CBC mode, with the padding left on. The library holds bytes in strings. */
export function decryptRc2(key: Uint8Array, iv: Uint8Array, data: Uint8Array): Uint8Array {
  const binary = (bytes: Uint8Array): string => Buffer.from(bytes).toString("latin1");
  const cipher = rc2.createDecryptionCipher(binary(key), key.length * 8);
  cipher.start(binary(iv));
  cipher.update(util.createBuffer(binary(data)));
  return Uint8Array.from(Buffer.from(cipher.output.getBytes(), "latin1"));
}
