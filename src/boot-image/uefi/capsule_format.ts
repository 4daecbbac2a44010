/** The UEFI capsule as a boot format. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { viewOf } from "../../bytes/encoding.ts";
import type { Range } from "../../bytes/ranges.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage } from "../format.ts";
import {
  type Capsule,
  CAPSULE_SIZE_FIELD,
  type CapsuleImage,
  readCapsule,
  sizeField,
} from "./capsule.ts";
import { updateOf } from "./capsule_update.ts";
import { describeAttributes, type Pkcs7, readPkcs7 } from "./pkcs7.ts";
import { keyList } from "./signature_list.ts";

function factsOf(image: CapsuleImage, pkcs7: Pkcs7 | undefined): [string, string | undefined][] {
  return [
    ["image", image.guid],
    ["index", String(image.index)],
    ["instance", image.instance ? String(image.instance) : undefined],
    ["version", image.version?.toString()],
    ["count", image.signature?.count.toString()],
    ["signer", pkcs7?.signer],
  ];
}

function derivedIn({ sizeField, signature }: CapsuleImage): Range[] {
  const signed = signature &&
    { start: signature.offset, end: signature.offset + signature.pkcs7.size };
  return [{ start: sizeField, end: sizeField + 4 }, ...signed ? [signed] : []];
}

/** Only the sizes change. With several images their offsets would too. */
function withPayload(
  source: Source,
  { images, size }: Capsule,
  payload: Source,
  at: string,
): Source {
  const [image] = images;
  if (images.length > 1 || image.signature) {
    fail(
      image.signature
        ? "the change would spoil the capsule's signature"
        : "a capsule of several images cannot be edited",
      {
        at,
        hint: "Build it again, and replace it whole.",
      },
    );
  }
  const growth = payload.size - image.payload.size;
  const stated = viewOf(source.read(image.sizeField, image.sizeField + 4)).getUint32(0, true);
  const header = source.slice(0, image.offset)
    .patch(CAPSULE_SIZE_FIELD, sizeField(size + growth, at))
    .patch(image.sizeField, sizeField(stated + growth, at));
  return Source.join([header, payload, source.slice(image.offset + image.payload.size, size)]);
}

function read(source: Source, at: string): BootImage | undefined {
  const capsule = readCapsule(source, at);
  if (!capsule) return undefined;
  const { kind, flags, size, images, accepted } = capsule;
  const signatures = images.map(({ signature }) => signature && readPkcs7(signature.pkcs7, at));
  const numbered = (name: string, i: number): string =>
    images.length > 1 ? `${name}-${i + 1}` : name;
  const facts = images.flatMap((image, i) =>
    factsOf(image, signatures[i]).map(([name, value]) => [numbered(name, i), value])
  );
  const headerSize = images[0]?.offset ?? size;
  const derived = images.slice(0, 1).flatMap(derivedIn);
  const parts = images.map(({ offset, payload }, i) => {
    return { name: numbered("data", i), offset, source: payload };
  });
  const checked = images.length > 0 && signatures.every((pkcs7) => pkcs7?.holds);
  const checksumFault = (): string | undefined => {
    const wrong = images.findIndex(({ signature }, i) =>
      signatures[i]?.holds?.(signature!.message) === false
    );
    if (wrong >= 0) return `the capsule's signature does not hold for ${parts[wrong].name}`;
  };
  return {
    ...{ size, headerSize, parts },
    facts: { kind, flags: hex(flags), image: accepted, ...Object.fromEntries(facts) },
    timestamp: signatures[0]?.time,
    derived: [{ start: CAPSULE_SIZE_FIELD, end: CAPSULE_SIZE_FIELD + 4 }, ...derived],
    certain: true,
    seal: checked
      ? "a signature that holds for its own certificate"
      : signatures.some(Boolean)
      ? "a signature that was not checked"
      : undefined,
    ...checked && { checksumFault },
    update: images.length > 0 ? updateOf(capsule, signatures, checksumFault) : undefined,
    rebuild: ([payload]) => withPayload(source, capsule, payload, at),
  };
}

export const format: BootFormat = {
  title: "UEFI capsule",
  loader: "U-Boot",
  read,
  keyList,
  describeMessage: describeAttributes,
};
