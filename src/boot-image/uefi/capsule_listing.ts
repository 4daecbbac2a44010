/** The lines of `mkeficapsule --dump-capsule`, which scripts parse. */
import { listedWord } from "../listing.ts";
import { type Capsule, type CapsuleImage, KINDS, PKCS7, VERSION_MAGIC } from "./capsule.ts";

const RULE = "--------";
const TAB = 8;
const VALUE_COLUMN = 48;

function rows(
  prefix: string,
  fields: Readonly<Record<string, string | number | bigint>>,
): string[] {
  return Object.entries(fields).map(([name, value]) => {
    const tabs = "\t".repeat(Math.ceil((VALUE_COLUMN - (prefix + name).length) / TAB));
    const text = typeof value === "string" ? value : listedWord(value);
    return `${prefix}${name}${tabs}: ${text.toUpperCase()}`;
  });
}

function signatureRows({ signature }: CapsuleImage): string[] {
  if (!signature) return ["Capsule Authentication Not Enabled"];
  return rows("EFI_FIRMWARE_IMAGE_AUTH.", {
    "MONOTONIC_COUNT": signature.count,
    "AUTH_INFO.HDR.dwLENGTH": PKCS7.headerSize + signature.pkcs7.size,
    "AUTH_INFO.HDR.wREVISION": PKCS7.revision,
    "AUTH_INFO.HDR.wCERTTYPE": PKCS7.type,
    "AUTH_INFO.CERT_TYPE": PKCS7.guid,
  });
}

function imageGroups(image: CapsuleImage): string[][] {
  const { header, version = 0, versionHeader } = image;
  const versioned = versionHeader && rows("FMP_PAYLOAD_HDR.", {
    SIGNATURE: VERSION_MAGIC,
    HEADER_SIZE: versionHeader.size,
    FW_VERSION: version,
    LOWEST_SUPPORTED_VERSION: versionHeader.lowest,
  });
  return [
    rows("FMP_CAPSULE_IMAGE_HDR.", {
      VERSION: header.version,
      UPDATE_IMAGE_TYPE_ID: image.guid,
      UPDATE_IMAGE_INDEX: image.index,
      UPDATE_IMAGE_SIZE: header.size,
      UPDATE_VENDOR_CODE_SIZE: header.vendorSize,
      UPDATE_HARDWARE_INSTANCE: image.instance,
      IMAGE_CAPSULE_SUPPORT: header.support,
    }),
    signatureRows(image),
    ...versioned ? [versioned] : [],
    rows("", { "Payload Image Size": image.payload.size }),
  ];
}

export function listCapsule(capsule: Capsule): string[] {
  const { kind, headerSize, flags, size, list, images, accepted } = capsule;
  const groups = [
    accepted && rows("", { ACCEPT_IMAGE_GUID: accepted }),
    list && rows("EFI_FMP_HDR.", {
      VERSION: list.version,
      EMBEDDED_DRIVER_COUNT: list.drivers,
      PAYLOAD_ITEM_COUNT: images.length,
    }),
    ...images.flatMap(imageGroups),
  ];
  return [
    ...rows("EFI_CAPSULE_HDR.", {
      CAPSULE_GUID: KINDS[kind],
      HEADER_SIZE: headerSize,
      FLAGS: flags,
      CAPSULE_IMAGE_SIZE: size,
    }),
    ...groups.flatMap((group) => group ? [RULE, ...group] : []),
  ];
}
