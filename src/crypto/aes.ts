import { createCipheriv, createDecipheriv, createHmac } from "node:crypto";
import { joinBytes, utf8 } from "../bytes/encoding.ts";
import { spool } from "../bytes/file.ts";
import type { Source } from "../bytes/source.ts";
import { transform } from "../bytes/transform.ts";
import { digest } from "./digest.ts";

/** U-Boot's cipher names, with the size of each key. */
export const AES_KEY_SIZES = { aes128: 16, aes192: 24, aes256: 32 } as const;
export const AES_BLOCK = 16;

export type AesKind = keyof typeof AES_KEY_SIZES;

/**
 * An IV that is repeatable, yet unpredictable without the key, as CBC needs. It shows only whether
 * two payloads are equal.
 */
export function syntheticIv(key: Uint8Array, plaintext: Source): Uint8Array {
  const ivKey = createHmac("sha256", key).update(utf8("fitseal iv 1")).digest();
  const mac = createHmac("sha256", ivKey).update(digest("sha256", plaintext)).digest();
  return new Uint8Array(mac.subarray(0, AES_BLOCK));
}

/** The runtime has no AES-192 in CBC mode. */
async function encryptInScript(
  key: Uint8Array,
  iv: Uint8Array,
  plaintext: Source,
): Promise<Source> {
  const { cbc } = await import("../deps/aes.ts");
  const padding = AES_BLOCK - plaintext.size % AES_BLOCK;
  return spool(function* (): Generator<Uint8Array> {
    for (const block of plaintext.padTo(plaintext.size + padding, padding).blocks()) {
      const encrypted = cbc(key, iv, { disablePadding: true }).encrypt(block);
      iv = encrypted.slice(-AES_BLOCK);
      yield encrypted;
    }
  }());
}

/** AES-CBC with PKCS#7 padding. */
export async function encryptCbc(
  key: Uint8Array,
  iv: Uint8Array,
  plaintext: Source,
): Promise<Source> {
  if (key.length === AES_KEY_SIZES.aes192) return await encryptInScript(key, iv, plaintext);
  const cipher = createCipheriv(`aes-${key.length * 8}-cbc`, key, iv);
  return spool(function* (): Generator<Uint8Array> {
    for (const chunk of plaintext.chunks()) yield cipher.update(chunk);
    yield cipher.final();
  }());
}

/** One block of AES-CBC. `before` is the block before it, or the IV. */
export function decryptBlock(key: Uint8Array, before: Uint8Array, block: Uint8Array): Uint8Array {
  const cipher = createDecipheriv(`aes-${key.length * 8}-ecb`, key, null).setAutoPadding(false);
  return joinBytes(cipher.update(block), cipher.final()).map((byte, i) => byte ^ before[i]);
}

/** AES-128-CBC without padding, of data that is whole blocks. The result waits where that does. */
export function wholeBlocksCbc(
  direction: "encrypt" | "decrypt",
  key: Uint8Array,
  iv: Uint8Array,
  data: Source,
): Source {
  return transform(data.size, data, function* (input): Generator<Uint8Array> {
    const create = direction === "encrypt" ? createCipheriv : createDecipheriv;
    const cipher = create("aes-128-cbc", key, iv).setAutoPadding(false);
    for (const block of input.blocks()) yield cipher.update(block);
    yield cipher.final();
  });
}
