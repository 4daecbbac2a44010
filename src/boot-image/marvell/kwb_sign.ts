/** Fills in the secure header, which is the first of version 1's optional headers. */
import { fail } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { withFields } from "../header_fields.ts";
import { ROM_RSA, romRsaKey } from "../rom_rsa.ts";
import type { KeyLine, KwbConfig } from "./kwb_config.ts";
import { KEY_SLOT, MAIN_SIZE, SECURE } from "./kwb_layout.ts";
import { cskMessage, encodeKey, headerMessage } from "./kwb_secure.ts";

export interface Signing {
  readonly kak: KeyLine;
  readonly csk: KeyLine;
  readonly index: number;
}

/** As in mkimage, CSK_INDEX asks for a secure header. So does the `key` of a release file. */
export function signingOf(
  { key: set }: BuildOrder,
  { settings, secure: { keys, index, lines } }: KwbConfig,
  { at, warn }: BuildContext,
): Signing | undefined {
  if (set === undefined && !index) {
    for (const { keyword, at } of lines) {
      warn(`${at}: ${keyword} has no effect: without CSK_INDEX the image has no secure header`);
    }
    return undefined;
  }
  const asked = index?.at ?? at;
  if (settings.VERSION !== 1) fail("a secure header needs a header of VERSION 1", { at: asked });
  const [kak, csk] = (["KAK", "CSK"] as const).map((keyword) => {
    const [line, name] = [keys[keyword], `${set}-${keyword.toLowerCase()}`];
    if (set === undefined) return line ?? fail(`CSK_INDEX needs a ${keyword} line`, { at: asked });
    if (!line || line.name === name) return { name, at };
    fail(`${keyword} is "${line.name}", and the key "${set}" means "${name}"`, { at: line.at });
  });
  return { kak, csk, index: index?.value ?? 0 };
}

/** What lies between the secure header's size and its last word, without keys and signatures. */
export function secureBody({ secure: { jtagDelay, box, flash } }: KwbConfig): Source {
  const fields = {
    [SECURE.jtag]: Uint8Array.of(jtagDelay),
    [SECURE.box]: box,
    [SECURE.flash]: flash,
  };
  return withFields(Source.fill(SECURE.next), fields).slice(4);
}

/** The header's signature covers the other two, and none covers a sum, so one request holds all. */
export function signHeader(
  header: Source,
  data: Source,
  { kak, csk, index }: Signing,
  keys: Keyring,
): Source {
  const encoded = ({ name, at }: KeyLine): Source =>
    encodeKey(romRsaKey(keys, name, "Marvell's ROM", at));
  const sign = ({ name: keyName, at }: KeyLine, label: string, message: Source): Source =>
    keys.signature({ keyName, scheme: ROM_RSA, purpose: "marvell", label, message, at });
  const keyed = withFields(header.slice(MAIN_SIZE), {
    [SECURE.kak]: encoded(kak),
    [SECURE.csks + index * KEY_SLOT]: encoded(csk),
  });
  const filled = header.patch(
    MAIN_SIZE,
    withFields(keyed, {
      [SECURE.cskSignature]: sign(kak, "code-signing keys", cskMessage(keyed)),
      [SECURE.dataSignature]: sign(csk, "data", data),
    }),
  );
  const signature = sign(csk, "header", headerMessage(filled, MAIN_SIZE));
  return filled.patch(MAIN_SIZE + SECURE.headerSignature, signature);
}
