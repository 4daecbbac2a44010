/** What an offline signer is shown of a secure header's messages. The third is the bare data. */
import { fail, optional } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { isFilledWith } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { fingerprint, type RsaPublicKey, sameKey } from "../../crypto/public_key.ts";
import { LATER, type MessageContext, type SignedFields } from "../format.ts";
import { littleAt } from "../header_fields.ts";
import { RSA_SIZE } from "../rom_rsa.ts";
import { headerSizeOf, readExtensions } from "./kwb_headers.ts";
import { FIELD, KEY_SLOT, MAIN_SIZE, MEDIA, NO_ADDRESS, SECURE } from "./kwb_layout.ts";
import { csksIn, debugFacts, fuseHashOf, keyIn, SEQUENCE } from "./kwb_secure.ts";

const FAMILY = "for 32-bit Armada SoCs";

function describeCsks(message: Source, kak: RsaPublicKey): SignedFields | undefined {
  const known = withoutPending(message);
  const csks = [...csksIn(known)];
  if (!isFilledWith(known.slice(known.size - RSA_SIZE), 0)) return undefined;
  if (!isSettled(message)) fail("a part is hidden");
  const mayBeKey = (index: number): boolean => littleAt(message, index * KEY_SLOT, 1) === SEQUENCE;
  if (!csks.some(([index]) => mayBeKey(index))) return undefined;
  const listed = csks.map(([index, key]) => {
    if (!key) fail(`it may be a list of CSKs, and slot ${index} holds no key`);
    return `it lets CSK ${index} sign any image: ${fingerprint(key)}`;
  });
  const lines = [FAMILY, `root: this key, fuse hash ${fuseHashOf(kak).hex}`, ...listed];
  return { title: "Marvell code-signing keys", purposes: ["marvell"], lines };
}

function describeHeader(message: Source, own: RsaPublicKey): SignedFields | undefined {
  const medium = Object.entries(MEDIA).find(([, { id }]) => message.startsWith(Uint8Array.of(id)));
  if (!medium || message.size < MAIN_SIZE + SECURE.size) return undefined;
  if (!isSettled(message.slice(0, MAIN_SIZE))) fail("a part is hidden");
  if (littleAt(message, FIELD.version, 1) !== 1 || headerSizeOf(message) !== message.size) {
    return undefined;
  }
  const { secure: start, binaries, registerCount } = readExtensions(message, "");
  if (!start) return undefined;
  const secure = message.slice(start);
  const kak = keyIn(secure.slice(SECURE.kak)) ?? fail("it is a secure header with no KAK");
  const [index] =
    [...csksIn(secure.slice(SECURE.csks))].find(([, key]) => key && sameKey(key, own)) ??
      fail("it is a secure header that does not name this key as a CSK");
  const [size, load, entry] = [FIELD.dataSize, FIELD.load, FIELD.entry]
    .map((field) => littleAt(message, field));
  const place = load === NO_ADDRESS ? "in place" : `at ${hex(load)} to ${hex(load + size - 4)}`;
  return {
    title: "Marvell header",
    purposes: ["marvell"],
    lines: [
      `${FAMILY}, from ${medium[0]}`,
      `root: fuse hash ${fuseHashOf(kak).hex}, with this key as CSK ${index}`,
      ...binaries.map(({ code }, i) =>
        `binary ${i + 1} of ${code.size} bytes, sha256 ${optional(() => sha256Hex(code)) ?? LATER}`
      ),
      ...registerCount > 0 ? [`${registerCount} writes to registers`] : [],
      `data of ${size - 4} bytes ${place}, entry point ${hex(entry)}, signed apart`,
      ...Object.entries(debugFacts(secure)).flatMap(([name, value]) =>
        value ? `for debugging by JTAG: ${name} ${value}` : []
      ),
    ],
  };
}

export function describeKwbMessage(
  message: Source,
  { key }: MessageContext,
): SignedFields | undefined {
  if (key.kind !== "rsa2048") return undefined;
  return (message.size === SECURE.next - SECURE.csks ? describeCsks : describeHeader)(message, key);
}
