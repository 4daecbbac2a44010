/** A K3 certificate as a link of the chain that starts in the fuses. */
import { toHex } from "../../bytes/encoding.ts";
import { digestBytes, sha256Hex } from "../../crypto/digest.ts";
import { bitLength } from "../../crypto/modular.ts";
import type { Node } from "../../fdt/tree.ts";
import { bytesOf } from "../../keys/encoding/der_in_image.ts";
import type { CertificateBody } from "../../keys/encoding/x509.ts";
import type { RomSignature, Surroundings } from "../rom_signature.ts";
import type { Claims } from "./k3_claims.ts";

const KEY_BITS = 4096;
/** SPL loads a stub of TIFS for each kind of chip, and hands on only that of the chip it runs on. */
const OPEN_STUBS = ["tifsstub-fs", "tifsstub-gp"];

/** A certificate with its images after it, and an RSA key that is not the degenerate one. */
interface Certified {
  readonly body: CertificateBody;
  readonly claims: Claims;
  /** With its images. */
  readonly size: number;
  readonly signature: Uint8Array;
  readonly fault?: string;
}

function isForOpenChips(image: Node): boolean {
  return OPEN_STUBS.includes(image.stringsIfText("os")?.[0] ?? "");
}

/** TI ships its firmware encrypted, behind a certificate that a board's own may wrap. */
function isTis({ images, facts }: Claims, { nested, image }: Surroundings): boolean {
  return !!nested || (!!image && isForOpenChips(image)) ||
    (images.length === 1 && images[0].name === "sysfw" && "encryption" in facts);
}

function conditionsOf(bits: number, revision = "0"): string[] {
  return [
    `the chip is HS-SE with this as its active key, and a fused revision of at most ${revision}`,
    ...bits === KEY_BITS ? [] : [`the ROM takes a key of ${bits} bits, not only of ${KEY_BITS}`],
  ];
}

export function romSignatureOf(certified: Certified, around: Surroundings): RomSignature {
  const { body: { key, keyInfo }, claims, size, signature, fault } = certified;
  const { revision, debug } = claims.facts;
  const [bits, fingerprint] = [bitLength(key!.modulus), sha256Hex(bytesOf(keyInfo))];
  const details = [
    `rsa${bits} ${fingerprint}, software revision ${revision ?? "none"}`,
    ...claims.images.flatMap(({ name }) =>
      claims.facts[name] ? `${name}: ${claims.facts[name]}` : []
    ),
    ...debug && debug !== "closed" ? [`debug ${debug}`] : [],
  ];
  const common = { scheme: "K3", fault, details };
  if (isTis(claims, around)) return { ...common, signed: [], loaded: [] };
  // It is the "Cust MPK Hash" that the ROM prints when it boots from a UART.
  const hex = toHex(digestBytes("sha512", bytesOf(keyInfo)));
  const whole = [{ start: around.offset, end: around.offset + size }];
  const isLater = !!around.image || claims.images.every(({ name }) => name === "data");
  return {
    ...common,
    root: { hashes: [{ hex, socs: {} }], keys: [fingerprint], signers: [fingerprint] },
    signed: whole,
    loaded: whole,
    values: [signature],
    ...isLater
      ? { option: "TI_SECURE_DEVICE", keepsRoot: true, isForOpenChips }
      : { conditions: conditionsOf(bits, revision) },
  };
}
