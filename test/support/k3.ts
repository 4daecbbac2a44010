// Inputs for K3 certificates, board configurations and capsules.
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { pendingIn } from "../../src/bytes/deferred.ts";
import type { Source } from "../../src/bytes/source.ts";
import { encode, integer, sequence } from "../../src/keys/encoding/der.ts";
import type { DeferredSignature } from "../../src/keys/keyring.ts";
import { meaningOf } from "../../src/offline/describe_request.ts";
import { blob, KEYS } from "./flash.ts";
import { noise, ROOT } from "./workspace.ts";

export const GUID = "09d7cf52-0720-4710-91d1-08469b7fe9c8";

/** A key whose exponent is 1, in the form of TI's file. */
function degenerateKey() {
  const modulus = BigInt(`0xc${noise("modulus", 128).toHex().slice(2)}1`);
  const der = encode(sequence(...[0, modulus, 1, 1, 1, 1, 1, 1, 1].map(integer)));
  const [label, digits] = ["RSA PRIVATE KEY", Buffer.from(der).toString("base64")];
  return `-----BEGIN ${label}-----\n${digits.replace(/.{64}/g, "$&\n")}\n-----END ${label}-----\n`;
}

const number = (bits: number) => `{ $ref: "#/definitions/u${bits}" }`;

export const K3_FILES = {
  "spl": noise("spl", 300),
  "tifs": noise("tifs", 70),
  "inner": noise("inner", 20),
  "degenerate.pem": degenerateKey(),
  "os.crt": Deno.readFileSync(join(ROOT, "keys.example/os.crt")),
  "schema.yaml": `definitions:
  u8: { type: integer, minimum: 0, maximum: 0xff }
  u16: { type: integer, minimum: 0, maximum: 0xffff }
  u32: { type: integer, minimum: 0, maximum: 0xffffffff }
type: object
properties:
  cfg:
    type: object
    properties:
      magic: ${number(16)}
      flags: ${number(32)}
      hosts:
        type: array
        minItems: 2
        maxItems: 2
        items: { type: object, properties: { id: ${number(8)} } }
`,
  "cfg.yaml": "cfg:\n  magic: 0xC1D3\n  flags: 010\n  hosts:\n    - id: 1\n    - id: 255\n",
};

export const CONFIG = 'config = "cfg.yaml"; schema = "schema.yaml";';

/** An entry of `type` for the file "spl", and that file after it. */
export function certified(type: string, more = "", key = "os.pem") {
  return `${type} { content = <&spl>; keyfile = "${key}"; ${more} }; spl: ${blob("spl")}`;
}

export const COMBINED = `ti-secure-rom {
    combined; sysfw-inner-cert; dm-data; keyfile = "os.pem"; sw-rev = <7>; core-opts = <2>;
    content-sbl = <&spl>; load = <0x43c00000>;
    content-sysfw = <&tifs>; load-sysfw = <0x40000>;
    content-sysfw-data = <&cfg>; load-sysfw-data = <0x67000>;
    content-sysfw-inner-cert = <&inner>;
    content-dm-data = <&dm>; load-dm-data = <0x43c3a800>;
  };
  spl: ${blob("spl")} tifs: ${blob("tifs")}
  cfg: ti-board-config { board-cfg { ${CONFIG} }; };
  inner: ${blob("inner")} dm: ${blob("dm", "", "tifs")}`;

export const FIREWALL = `auth-in-place = <0xa02>;
  firewall-1 {
    id = <257>; region = <1>; control = <0x31a>; permissions = <0x1ffff 0xc30000>;
    start_address = <0x0 0x70000000>; end_address = <0x8 0x7001ffff>;
  };`;

export const SIGNED = 'private-key = "os.key"; public-key-cert = "os.crt";';

export function capsule(more = "", payload = blob("spl")) {
  return `efi-capsule { image-index = <1>; image-guid = "${GUID}"; ${more} ${payload} };`;
}

/** What an offline signer is told of a signature over `message`. */
export function meaningOfMessage(message: Source) {
  const scheme = { hash: "sha256", kind: "rsa2048", padding: "pkcs-1.5" } as const;
  const signature = KEYS.signature({ keyName: "os", scheme, message, purpose: "image", label: "" });
  return meaningOf(pendingIn(signature)[0] as DeferredSignature);
}
