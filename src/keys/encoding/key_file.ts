/** Reads keys and certificates in the forms that OpenSSL writes. */
import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { fail, FitsealError, optional } from "../../base/errors.ts";
import { humanSize, MIB } from "../../base/numbers.ts";
import { fromUtf8, toHex, viewOf } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { decodeText } from "../../bytes/text.ts";
import { type PublicKey, publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import { decodePem, type PemBlock } from "./pem.ts";
import { pssKeyIn } from "./pss_key.ts";

const MAX_SIZE = MIB;

/** What a file holds. Its name says nothing about that. */
export interface KeyFile {
  readonly path: string;
  /** Absent only where all that the file holds is an encrypted key. */
  readonly publicKey?: PublicKey;
  readonly privateKey?: KeyObject;
  readonly encrypted?: PemBlock;
  /** In DER. The key's own comes first, and any issuers follow. */
  readonly certificates: readonly Uint8Array[];
}

/** Only an import reads PKCS#12. It takes the bytes from here, as a pipe gives them only once. */
export class Pkcs12Found extends FitsealError {
  readonly #der: Uint8Array;

  constructor(readonly path: string, der: Uint8Array) {
    super("this is a PKCS#12 bundle", {
      at: path,
      hint: "To use its key, import it: fitseal keys import NAME FILE --keys DIR",
    });
    this.#der = der;
  }

  /** Not a field, which a program that logs the error would print. */
  get der(): Uint8Array {
    return this.#der;
  }
}

const privateAs = (type: "pkcs8" | "pkcs1" | "sec1") => (key: Buffer): KeyObject =>
  createPrivateKey({ key, format: "der", type });
const publicAs = (type: "spki" | "pkcs1") => (key: Buffer): KeyObject =>
  createPublicKey({ key, format: "der", type });

/** By PEM label, in the order in which they are tried on DER. */
const READERS: Readonly<Record<string, (der: Buffer) => KeyObject>> = {
  "PRIVATE KEY": privateAs("pkcs8"),
  "RSA PRIVATE KEY": privateAs("pkcs1"),
  "EC PRIVATE KEY": privateAs("sec1"),
  "CERTIFICATE": (der) => new X509Certificate(der).publicKey,
  "PUBLIC KEY": publicAs("spki"),
  "RSA PUBLIC KEY": publicAs("pkcs1"),
};

export const ENCRYPTED_LABEL = "ENCRYPTED PRIVATE KEY";

/** A sequence that starts with one of PKCS#5's or PKCS#12's encryption schemes. */
const ENCRYPTED_DER = /^30(..){1,3}30(..){1,2}06(092a864886f70d0105|0a2a864886f70d010c01)/;
/** A .vbprivk: the number of its algorithm in 64 bits, and then PKCS#1. */
const VBOOT_KEY = /^..0{14}3082/;
const PKCS12_DER = /^30([0-7].|80|81..|82....|83......)020103/;

/** The runtime refuses these without saying why. They are told by their DER, only to name them. */
const FOREIGN: readonly (readonly [RegExp, string, string?])[] = [
  [/06052b810400(?!2[23])/, "a SEC curve other than P-256, P-384 and P-521"],
  [/06092b2403030208/, "a Brainpool curve"],
  [/06082a811ccf5501822d/, "SM2"],
  [/06082a8648ce3d03010[1-6]/, "a curve of under 256 bits"],
  [
    /06072a8648ce3d0101/,
    "a curve that is spelled out instead of named",
    "Convert it: openssl pkey -in OLD -ec_param_enc named_curve -out NEW",
  ],
  [/^(.{44}04.{6})?3082....0201010282/, "RSA with more than two primes"],
];

/** The key in `der`, or undefined where that is not what `label` says. */
export function parseKey(label: string, der: Uint8Array): KeyObject | undefined {
  try {
    const inner = pssKeyIn(label, der);
    if (!inner) return READERS[label](Buffer.from(der));
    return (label === "PRIVATE KEY" ? privateAs : publicAs)("pkcs1")(Buffer.from(inner));
  } catch {
    return undefined;
  }
}

export function refuseForeign(der: Uint8Array, at: string): void {
  const hex = toHex(der);
  const [, what, hint] = FOREIGN.find(([pattern]) => pattern.test(hex)) ?? [];
  if (what) fail(`unsupported key type: ${what}`, { at, hint });
}

export function keyIn({ label, der, at }: PemBlock): KeyObject {
  const key = parseKey(label, der);
  if (key) return key;
  refuseForeign(der, at);
  fail(`its ${label} block is damaged`, { at });
}

function derBlock(der: Uint8Array, at: string): PemBlock {
  const start = toHex(der.subarray(0, 32));
  if (ENCRYPTED_DER.test(start)) return { label: ENCRYPTED_LABEL, der, at };
  if (VBOOT_KEY.test(start)) return { label: "RSA PRIVATE KEY", der: der.subarray(8), at };
  if (PKCS12_DER.test(start)) throw new Pkcs12Found(at, der);
  const label = Object.keys(READERS).find((label) => parseKey(label, der));
  if (label) return { label, der, at };
  refuseForeign(der, at);
  fail(der.length ? "this holds no key or certificate, in PEM or DER" : "this file is empty", {
    at,
  });
}

/** OpenSSL's trusted certificate is an ordinary one with settings after it. */
function plainCertificate(block: PemBlock): PemBlock {
  if (!/^(TRUSTED|X509) CERTIFICATE$/.test(block.label)) return block;
  const size = block.der.length > 4 && block.der[1] === 0x82
    ? 4 + viewOf(block.der).getUint16(2)
    : undefined;
  return { ...block, label: "CERTIFICATE", der: block.der.subarray(0, size) };
}

function blocksOf(path: string): PemBlock[] {
  const source = openFile(path);
  if (source.size > MAX_SIZE) {
    fail(
      `at ${humanSize(source.size)}, this is too large for a key: the limit is ${
        humanSize(MAX_SIZE)
      }`,
      { at: path },
    );
  }
  // The text around a block may be in any code page.
  const text = optional(() => decodeText(source, path)) ?? fromUtf8(source.read());
  const blocks = decodePem(text, path).map(plainCertificate);
  if (blocks.length === 0) return [derBlock(source.read(), path)];
  const bundle = blocks.find(({ label }) => label === "PKCS12");
  const known = blocks.filter(({ label }) => label === ENCRYPTED_LABEL || label in READERS);
  if (known.length > 0) return known;
  if (bundle) throw new Pkcs12Found(path, bundle.der);
  const { label, at } = blocks.at(-1)!;
  const hint = label.startsWith("OPENSSH")
    ? "Convert a copy: ssh-keygen -p -m PKCS8 -f COPY"
    : undefined;
  if (label.endsWith("PRIVATE KEY")) fail(`unsupported key type: ${label}`, { at, hint });
  fail(`this holds ${label}, but no key or certificate`, { at });
}

export function holdsPrivateKey(file: KeyFile): boolean {
  return file.privateKey !== undefined || file.encrypted !== undefined;
}

/** Asks for no passphrase: an encrypted key is only set aside. */
export function readKeyFile(path: string): KeyFile {
  const blocks = blocksOf(path);
  const [secret, second] = blocks.filter(({ label }) => label.endsWith("PRIVATE KEY"));
  if (second) {
    fail("this is a second private key", { at: second.at, hint: "Keep one key in each file." });
  }
  const encrypted = secret?.label === ENCRYPTED_LABEL || secret?.dekInfo ? secret : undefined;
  const privateKey = secret && !encrypted ? keyIn(secret) : undefined;
  const certificates = blocks.filter(({ label }) => label === "CERTIFICATE");
  const bare = blocks.filter(({ label }) => label.endsWith("PUBLIC KEY"));
  const claims = [...certificates.slice(0, 1), ...bare];
  const own = privateKey && publicKeyOf(privateKey, path);
  const claimed = claims.map((block) => publicKeyOf(keyIn(block), path));
  const publicKey = own ?? claimed.at(0);
  const other = claims.find((_, i) => claimed[i] !== publicKey && !sameKey(claimed[i], publicKey!));
  if (other) {
    fail(`this ${other.label} block does not match the other key in the file`, { at: other.at });
  }
  return { path, publicKey, privateKey, encrypted, certificates: certificates.map((c) => c.der) };
}
