/** Makes a TOC0 of three items: the key item, the certificate and the firmware. */
import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { alignUp } from "../../base/numbers.ts";
import { portable } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { type RsaPublicKey, sameKey } from "../../crypto/public_key.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { address32, onlyFile, withFields } from "../header_fields.ts";
import { ROM_RSA, romRsaKey, rsaNumbers } from "../rom_rsa.ts";
import { USUAL_BLOCK, withSum } from "./sum.ts";
import {
  CERTIFICATE,
  certificateOf,
  EXPONENT_SIZE,
  KEY_ITEM,
  keyItemBody,
  readKeyItem,
  signedPartOf,
} from "./toc0_items.ts";
import { ITEM, ITEM_IDS, MAIN, MARKS, TITLE } from "./toc0_layout.ts";

/** What mkimage looks for in its key directory. */
const USUAL = { root: "root_key", firmware: "fw_key", keyItem: "key_item.bin" } as const;
const FIRMWARE_ALIGN = 32;

/** With a key item no root is needed, and one that is named must be the item's. */
interface Signers {
  readonly firmware: string;
  readonly root?: string;
  readonly keyItem?: string;
}

/** Without `key` the order is mkimage's, whose -n and -R mean nothing for this type. */
function signersOf(order: BuildOrder, keys: Keyring, { files, at }: BuildContext): Signers {
  const { key, name: root, secondName: keyItem, keyFolder = "." } = order;
  if (key !== undefined) return { firmware: key, root: keyItem ? root : root ?? key, keyItem };
  const path = portable(join(keyFolder, USUAL.keyItem));
  const [hasRoot, hasFirmware] = [USUAL.root, USUAL.firmware].map((name) => !!keys.lookup(name));
  const hasItem = files.exists(path);
  if (!hasRoot && !(hasItem && hasFirmware)) {
    fail(`a ${TITLE} is always signed, and there is no key "${USUAL.root}"`, {
      at,
      hint: `Make one with: fitseal keygen ${USUAL.root} --for toc0 --keys ${keyFolder}`,
    });
  }
  return {
    firmware: hasFirmware ? USUAL.firmware : USUAL.root,
    root: hasRoot ? USUAL.root : undefined,
    keyItem: hasItem ? path : undefined,
  };
}

/** A shorter exponent is padded in the certificate and not in the key item, so it has two hashes. */
function keyOf(keys: Keyring, name: string, at?: string): RsaPublicKey {
  const key = romRsaKey(keys, name, "Allwinner's ROM", at);
  if (rsaNumbers(key)[1].length === EXPONENT_SIZE) return key;
  fail(`key "${name}" has the exponent ${key.exponent}, and a TOC0 needs one of three bytes`, {
    at,
    hint: "The usual 65537 is one.",
  });
}

/** The key item and the certificate. */
function signedItems(
  firmware: Source,
  signers: Signers,
  keys: Keyring,
  { files, warn, at }: BuildContext,
): Source[] {
  const sign = (keyName: string, label: string, message: Source, exhibits = {}): Source =>
    keys.signature({ keyName, scheme: ROM_RSA, purpose: "toc0", label, message, exhibits, at });
  const own = keyOf(keys, signers.firmware, at);
  let root = signers.root === undefined ? undefined : keyOf(keys, signers.root, at);
  let keyItem: Source;
  if (signers.keyItem === undefined) {
    const body = keyItemBody(root!, own);
    keyItem = Source.join([body, sign(signers.root!, "key item", body)]);
  } else {
    keyItem = files.open(signers.keyItem, at);
    const held = readKeyItem(keyItem, signers.keyItem);
    const differs = (role: string, name?: string): never =>
      fail(`the ${role} key in the key item is not "${name}"`, { at: signers.keyItem });
    if (root && !sameKey(root, held.root)) differs("root", signers.root);
    if (!sameKey(own, held.firmware)) differs("firmware", signers.firmware);
    root = held.root;
  }
  if (!sameKey(root!, own)) warn("only an H6 takes a firmware key that is not the root key");
  const unsigned = certificateOf(rsaNumbers(own), digestField("sha256", firmware));
  const signature = sign(signers.firmware, "certificate", signedPartOf(unsigned), { firmware });
  return [keyItem, unsigned.patch(CERTIFICATE.signature, signature)];
}

function itemHeader(id: number, offset: number, { size }: Source, load = 0): Source {
  return withFields(Source.fill(ITEM.size), {
    [ITEM.id]: id,
    [ITEM.offset]: offset,
    [ITEM.length]: size,
    [ITEM.load]: load,
    [ITEM.end]: MARKS.itemEnd,
  });
}

export function buildToc0(order: BuildOrder, context: BuildContext): Source {
  const { keys, at } = context;
  const firmware = onlyFile(order.data, TITLE, at);
  const load = address32(order.load ?? 0n, "load address", at);
  const [keyItem, certificate] = keys
    ? signedItems(firmware, signersOf(order, keys, context), keys, context)
    : [Source.fill(KEY_ITEM.size), Source.fill(CERTIFICATE.size)];
  const keyAt = MAIN.size + 3 * ITEM.size;
  const certificateAt = keyAt + keyItem.size;
  const firmwareAt = alignUp(certificateAt + certificate.size, FIRMWARE_ALIGN);
  const header = Source.join([
    withFields(Source.fill(MAIN.size), { 0: MARKS.start, [MAIN.count]: 3, [MAIN.end]: MARKS.end }),
    itemHeader(ITEM_IDS.Key, keyAt, keyItem),
    itemHeader(ITEM_IDS.Certificate, certificateAt, certificate),
    itemHeader(ITEM_IDS.Firmware, firmwareAt, firmware, load),
    keyItem,
    certificate,
  ]).padTo(firmwareAt);
  const image = Source.join([header, firmware]).alignTo(USUAL_BLOCK, 0xff);
  return withSum(image, MAIN.length, TITLE, at);
}
