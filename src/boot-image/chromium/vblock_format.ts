/** The vblock as a boot format. */
import { optional } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { viewOf } from "../../bytes/encoding.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { rsaPublicKey } from "../../crypto/public_key.ts";
import type { BootFormat, BootImage, SignedFields, SignedHeader } from "../format.ts";
import {
  isDataKey,
  MAJOR_VERSION,
  PREAMBLE,
  readVblock,
  type Vblock,
  verifyVblock,
  writeVblock,
} from "./vblock.ts";

/** Where a signature's record says how many bytes it covers. */
const COVERS = 16;

function signedHeader(vblock: Vblock): SignedHeader {
  const { keyBlock, body, signature } = vblock;
  const { modulus, exponent, hash } = keyBlock.dataKey;
  return {
    coveredSize: body.covers,
    precedes: false,
    values: () => [body.value, signature.value],
    ownKey: optional(() => rsaPublicKey(modulus, exponent)),
    schemeOf: (key) =>
      Promise.resolve(
        isDataKey(keyBlock, key) ? { hash, kind: key.kind, padding: "pkcs-1.5" } : undefined,
      ),
    fault: (covered, key) => Promise.resolve(verifyVblock(vblock, covered, key?.publicKey)),
    renew: (data, order, keys) => writeVblock(data, { ...vblock, ...order }, keys),
  };
}

function read(source: Source, name: string, expected: boolean): BootImage | undefined {
  // A kernel's vblock and a bare key block start alike, and are not damaged for differing later.
  const vblock = expected ? readVblock(source, name) : optional(() => readVblock(source, name));
  if (!vblock) return undefined;
  const { size, keyBlock, body, signature } = vblock;
  const inPreamble = (start: number, length: number): Range => {
    return { start: keyBlock.bytes.length + start, end: keyBlock.bytes.length + start + length };
  };
  return {
    size,
    headerSize: size,
    parts: [],
    facts: { version: String(vblock.version) },
    derived: [
      inPreamble(PREAMBLE.body + COVERS, 4),
      ...[body, signature].map(({ start, value }) => inPreamble(start, value.length)),
    ],
    signed: signedHeader(vblock),
  };
}

/** Firmware takes a preamble by its major version, and reads the signed size from it. */
function describeMessage(message: Source): SignedFields | undefined {
  if (message.size < PREAMBLE.end) return undefined;
  const view = viewOf(message.read(0, PREAMBLE.end));
  const word = (offset: number): number => view.getUint32(offset, true);
  const signedSize = word(PREAMBLE.signature + COVERS);
  if (word(PREAMBLE.major) !== MAJOR_VERSION || signedSize !== message.size) return undefined;
  const keyStart = PREAMBLE.kernelKey + word(PREAMBLE.kernelKey);
  const kernelKey = message.slice(keyStart, keyStart + word(PREAMBLE.kernelKey + 8));
  const [version, size, flags] = [PREAMBLE.version, PREAMBLE.body + COVERS, PREAMBLE.flags].map(
    word,
  );
  return {
    title: "Chromium OS firmware preamble",
    purposes: ["vblock"],
    lines: [
      `firmware version ${version}, size ${size}, flags ${hex(flags)}`,
      `kernel key with SHA-256 ${sha256Hex(kernelKey)}`,
    ],
  };
}

export const format: BootFormat = {
  title: "vblock",
  loader: "firmware",
  keyProperty: "signprivate",
  // Firmware and futility both rely on these names.
  coveredArea: (area) => area.replace(/^VBLOCK(?=_|$)/, "FW_MAIN"),
  payloadPurpose: "vblock",
  read,
  describeMessage,
};
