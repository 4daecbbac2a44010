/** Encrypted images, and their keys in a control tree. */
import { placed, type Warn } from "../base/errors.ts";
import { namesOf, oneOf } from "../base/suggest.ts";
import { settle } from "../bytes/deferred.ts";
import { joinBytes } from "../bytes/encoding.ts";
import { Memo } from "../bytes/memo.ts";
import { sameBytes } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { AES_BLOCK, AES_KEY_SIZES, type AesKind, encryptCbc, syntheticIv } from "../crypto/aes.ts";
import { sha256Hex } from "../crypto/digest.ts";
import type { Node } from "../fdt/tree.ts";
import type { Keyring } from "../keys/keyring.ts";

interface Cipher {
  readonly algo: AesKind;
  readonly keyName: string;
  /** The name of a fixed IV in the key directory. Without it, the FIT holds the IV. */
  readonly ivName?: string;
  readonly at?: string;
}

export function cipherOf(image: Node): Cipher | undefined {
  const node = image.child("cipher");
  return node && {
    algo: oneOf(node.requiredString("algo"), namesOf(AES_KEY_SIZES), "cipher", node.at("algo")),
    keyName: node.requiredString("key-name-hint"),
    ivName: node.string("iv-name-hint"),
    at: node.at("key-name-hint"),
  };
}

export function isEncrypted(image: Node): boolean {
  return image.has("data-size-unciphered");
}

export function awaitsEncryption(image: Node): boolean {
  return image.child("cipher") !== undefined && !isEncrypted(image);
}

/** An IV is not guarded as a key is: a FIT shows its own, and CBC can be made to give one away. */
function warnIfIvInKey(cipher: Cipher, key: Uint8Array, iv: Uint8Array, warn: Warn): void {
  // Zeros stand in for the secrets that an audit lacks.
  if (key.every((byte) => byte === 0)) return;
  if (!key.some((_, start) => sameBytes(key.subarray(start, start + AES_BLOCK), iv))) return;
  const { keyName, ivName, at } = cipher;
  const share = key.length === AES_BLOCK ? "the same bytes as" : "a part of";
  const fault = `the IV${ivName ? ` "${ivName}"` : ""} is ${share} the key "${keyName}"`;
  warn(placed(at, `${fault}, and can give that key away; use another IV, or name none`));
}

/** Boards often share a kernel and its key. */
const ciphertexts = new Memo<Promise<Source>>();

/** The ciphertext for an image with a cipher node. Sets the properties that U-Boot decrypts by. */
export async function encryptImage(
  image: Node,
  plaintext: Source,
  keys: Keyring,
  { warn, newIv = false }: { readonly warn: Warn; readonly newIv?: boolean },
): Promise<Source> {
  const cipher = cipherOf(image)!;
  const { algo, keyName, ivName, at } = cipher;
  const node = image.child("cipher")!;
  const key = keys.secret(keyName, AES_KEY_SIZES[algo], at).read();
  await settle(plaintext);
  if (ivName && node.has("iv")) node.fail("it has both iv and iv-name-hint; keep one");
  if (!ivName && (newIv || !node.has("iv"))) node.set("iv", syntheticIv(key, plaintext));
  const iv = ivName ? keys.secret(ivName, AES_BLOCK, node.at("iv-name-hint")) : node.get("iv")!;
  if (iv.size !== AES_BLOCK) node.fail(`iv must be ${AES_BLOCK} bytes`, { property: "iv" });
  warnIfIvInKey(cipher, key, iv.read(), warn);
  image.set("data-size-unciphered", plaintext.size);
  const work = sha256Hex(joinBytes(key, iv.read()));
  return await ciphertexts.once(plaintext, work, () => encryptCbc(key, iv.read(), plaintext));
}

/** Under /cipher, where U-Boot looks for it. */
export function keyNodeName({ algo, keyName, ivName }: Cipher): string {
  return ["key", algo, keyName, ...ivName ? [ivName] : []].join("-");
}

/** Puts a cipher's key where U-Boot looks for it. The control tree is then a secret too. */
export function embedCipherKey(control: Node, cipher: Cipher, keys: Keyring, warn: Warn): void {
  const { algo, keyName, ivName, at } = cipher;
  const iv = ivName ? keys.secret(ivName, AES_BLOCK, at) : undefined;
  const key = keys.secret(keyName, AES_KEY_SIZES[algo], at);
  if (iv) warnIfIvInKey(cipher, key.read(), iv.read(), warn);
  control.ensureFirst("cipher").ensureFirst(keyNodeName(cipher)).setAll({
    iv,
    key,
    "key-len": AES_KEY_SIZES[algo],
  });
}
