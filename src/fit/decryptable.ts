/** Whether a board gets an encrypted image back. U-Boot itself checks nothing after it decrypts. */
import { attempt, FitsealError, optional } from "../base/errors.ts";
import { isFilledWith, sameContent } from "../bytes/search.ts";
import { Source } from "../bytes/source.ts";
import { AES_BLOCK, AES_KEY_SIZES, decryptBlock } from "../crypto/aes.ts";
import { sha256Hex } from "../crypto/digest.ts";
import type { Node } from "../fdt/tree.ts";
import { cipherOf, keyNodeName } from "./cipher.ts";
import { formObjection } from "./payload_form.ts";
import { causeOf } from "./verify.ts";

/** U-Boot cuts off the path of a key's node there. */
const MAX_KEY_PATH = 127;

/** The AES key or IV of a name, where it is at hand. */
export type Secrets = (name: string) => Source | undefined;

/** Equal for control trees that can decrypt the same images. */
export function cipherKeysIn(control: Node | undefined): string[] {
  return (control?.child("cipher")?.list() ?? []).map((node) =>
    [node.name, ...["key", "iv"].map((name) => node.has(name) && sha256Hex(node.get(name)!))].join()
  );
}

/** Why U-Boot cannot decrypt an image with a cipher node, whatever keys it has. */
export function cipherObjection(image: Node, data: Source): string | undefined {
  const cipher = attempt(() => cipherOf(image)!);
  if (cipher instanceof FitsealError) return causeOf(cipher);
  const node = image.child("cipher")!;
  if (!cipher.ivName && !node.has("iv")) return "its cipher node has neither iv nor iv-name-hint";
  if (node.has("iv") && node.get("iv")!.size !== AES_BLOCK) {
    return `its iv is not ${AES_BLOCK} bytes`;
  }
  if (`/cipher/${keyNodeName(cipher)}`.length > MAX_KEY_PATH) {
    return `the path of its key's node is over U-Boot's ${MAX_KEY_PATH} bytes`;
  }
  const size = optional(() => image.number("data-size-unciphered")) ?? Infinity;
  if (data.size % AES_BLOCK || size > data.size) {
    return "its data and its data-size-unciphered are not those of a ciphertext";
  }
}

/**
 * The last block shows a wrong key, since its padding follows from the sizes. The first shows a
 * wrong IV, where the image's type or compression says how the data starts.
 */
function trialFault(
  image: Node,
  data: Source,
  key: Uint8Array,
  iv: Uint8Array,
): string | undefined {
  const block = (start: number): Uint8Array =>
    decryptBlock(
      key,
      start ? data.read(start - AES_BLOCK, start) : iv,
      data.read(start, start + AES_BLOCK),
    );
  const padding = data.size - image.number("data-size-unciphered")!;
  const padded = padding > 0 && padding <= AES_BLOCK;
  if (padded && block(data.size - AES_BLOCK).slice(-padding).some((byte) => byte !== padding)) {
    return "key";
  }
  if (data.size > 0 && formObjection(image, Source.of(block(0)))) return "IV";
}

/** Why a board with this control tree would not get the image's plain text, if it would not. */
export function decryptionFault(
  image: Node,
  data: Source,
  control: Node,
  secrets?: Secrets,
): string | undefined {
  const cipher = cipherOf(image)!;
  const path = `/cipher/${keyNodeName(cipher)}`;
  const [key, treeIv] = ["key", "iv"].map((name) => control.find(path)?.get(name));
  if (!key) return `it is encrypted, and the tree has no key ${path}`;
  if (key.size !== AES_KEY_SIZES[cipher.algo]) return `${path} has a key of ${key.size} bytes`;
  const ownIv = image.child("cipher")!.get("iv");
  const iv = ownIv ?? treeIv;
  if (iv?.size !== AES_BLOCK) return `it is encrypted, and ${path} has no IV of ${AES_BLOCK} bytes`;
  const [trueKey, trueIv] = [secrets?.(cipher.keyName), ownIv ?? secrets?.(cipher.ivName!)];
  // Zeros stand in for the secrets that an audit lacks.
  if (secrets && ((!trueKey && isFilledWith(key, 0)) || (!trueIv && isFilledWith(iv, 0)))) {
    return undefined;
  }
  const wrong = trueKey && trueIv
    ? !sameContent(trueKey, key) ? "key" : !sameContent(trueIv, iv) && "IV"
    : trialFault(image, data, key.read(), iv.read());
  if (wrong) return `the ${wrong} in ${path} is not the one that it was encrypted with`;
}
