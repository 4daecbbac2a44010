/** Reads what the extensions of a K3 certificate say. */
import * as asn1 from "../../deps/asn1.ts";
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { namesOf } from "../../base/suggest.ts";
import { fromBigEndian, toHex } from "../../bytes/encoding.ts";
import { DIGEST_SIZES } from "../../crypto/digest.ts";
import type { Value } from "../../keys/encoding/der.ts";
import { bytesOf, contentsOf, decodeInPlace, inside } from "../../keys/encoding/der_in_image.ts";
import { type CertificateBody, HASH_OIDS, hashIn, type Sha2 } from "../../keys/encoding/x509.ts";
import { COMPONENTS, DEBUG, EXTENSION, TI_ARC } from "./k3_extensions.ts";

/** An image that a certificate vouches for. */
export interface Claim {
  readonly name: string;
  readonly size: number;
  readonly hash: Sha2;
  /** A view of the certificate's bytes. */
  readonly digest: Uint8Array;
}

export interface Claims {
  /** In the order in which they follow the certificate. */
  readonly images: readonly Claim[];
  /** All else that it says. */
  readonly facts: Readonly<Record<string, string>>;
}

/** The members of one sequence, taken in order. */
class Members {
  readonly #left: (Value | undefined)[];

  constructor(value: Value | undefined, private readonly id: string, private readonly at: string) {
    this.#left = [...inside(value)];
  }

  refuse(): never {
    fail(`the K3 certificate's extension ${this.id} is damaged`, { at: this.at });
  }

  number(): number {
    const value = this.#left.shift();
    const bytes = value instanceof asn1.Integer ? contentsOf(value) : this.refuse();
    return bytes.length <= 6 && bytes[0] < 0x80 ? Number(fromBigEndian(bytes)) : this.refuse();
  }

  octets(): Uint8Array {
    const value = this.#left.shift();
    return value instanceof asn1.OctetString ? contentsOf(value) : this.refuse();
  }

  address(): string {
    return hex(fromBigEndian(this.octets()));
  }

  digest(): Pick<Claim, "hash" | "digest"> {
    const [hash, digest] = [hashIn(HASH_OIDS, this.#left.shift()), this.octets()];
    if (hash && digest.length === DIGEST_SIZES[hash]) return { hash, digest };
    fail(
      `the K3 certificate has a digest of ${digest.length} bytes, which is no ${hash ?? "SHA-2"}`,
      {
        at: this.at,
      },
    );
  }

  /** A count, and then that many things. */
  list<T>(item: () => T): T[] {
    const count = this.number();
    return count <= this.#left.length ? Array.from({ length: count }, item) : this.refuse();
  }

  nested(): Members {
    return new Members(this.#left.shift(), this.id, this.at);
  }

  /** What newer SoCs have added, which must not go unseen. */
  rest(): string {
    return this.#left.map((value) => `, ${toHex(bytesOf(value!))}`).join("");
  }
}

/** How the ROM loads one image. */
function loadingIn(members: Members): { name: string; size: number; fact: string } {
  const [type, core, options] = [members.number(), members.number(), members.number()];
  const name = namesOf(COMPONENTS).find((name) => COMPONENTS[name].type === type) ?? `type-${type}`;
  const fact = `load ${members.address()}, core ${core}, options ${options}`;
  return { name, fact, size: members.number() };
}

function debugIn(members: Members): string {
  const [chip, type] = [members.octets(), members.number()];
  const cores = [members.number(), members.number()];
  const chips = chip.some(Boolean) ? `the chip ${toHex(chip)}` : "every chip";
  if (type === DEBUG.closed && !cores.some(Boolean)) return "closed";
  return `OPEN on ${chips}: type ${type}, cores ${cores.map(hex).join(" and ")}`;
}

function firewallsIn(members: Members): string {
  return members.list(() => {
    const [id, region, control] = [members.number(), members.number(), members.number()];
    const permissions = members.list(() => hex(members.number())).join(" ");
    return `${id} region ${region}: ${members.address()} to ${members.address()}, ` +
      `control ${hex(control)}, permissions ${permissions}`;
  }).join("; ") || "none";
}

/** The extensions that say one thing each, with the name of that fact. */
const FACTS: Readonly<Record<string, readonly [string, (members: Members) => string]>> = {
  [TI_ARC + EXTENSION.revision]: ["revision", (members) => String(members.number())],
  [TI_ARC + EXTENSION.debug]: ["debug", debugIn],
  [TI_ARC + EXTENSION.firewalls]: ["firewalls", firewallsIn],
  [TI_ARC + EXTENSION.encryption]: ["encryption", (members) => `IV ${toHex(members.octets())}`],
  [TI_ARC + EXTENSION.load]: [
    "load",
    (members) => `${members.address()}, auth-in-place ${hex(members.number())}`,
  ],
};

/** Undefined for a certificate that is not for a K3 SoC. */
export function claimsOf({ extensions }: CertificateBody, at: string): Claims | undefined {
  const own = extensions.filter(([id]) => id.startsWith(TI_ARC));
  if (own.length === 0) return undefined;
  const unread = new Map(own);
  if (unread.size < own.length) fail("the K3 certificate has an extension twice", { at });
  const open = (id: string): Members | undefined => {
    const der = unread.get(id);
    unread.delete(id);
    return der && new Members(decodeInPlace(der), id, at);
  };
  const images: Claim[] = [];
  const facts: Record<string, string> = {};
  const addLoaded = (members: Members, hashed: Members): void => {
    const { name: kind, size, fact } = loadingIn(members);
    const name = images.some(({ name }) => name === kind) ? `${kind}-${images.length}` : kind;
    images.push({ name, size, ...hashed.digest() });
    facts[name] = fact + members.rest();
  };
  const [boot, combined, single] = [EXTENSION.boot, EXTENSION.components, EXTENSION.integrity]
    .map((number) => TI_ARC + number);
  // What reads a certificate takes one of these. Any other is then shown as it is stored.
  if (unread.has(combined)) {
    const members = open(combined)!;
    const total = members.number();
    members.list(() => {
      const component = members.nested();
      addLoaded(component, component);
    });
    if (total !== images.reduce((sum, { size }) => sum + size, 0)) facts.total = String(total);
    if (members.rest()) members.refuse();
  } else if (unread.has(single)) {
    const members = open(single)!;
    images.push({ name: "data", ...members.digest(), size: members.number() });
  } else if (unread.has(boot) && unread.has(TI_ARC + EXTENSION.romIntegrity)) {
    addLoaded(open(boot)!, open(TI_ARC + EXTENSION.romIntegrity)!);
  }
  for (const [id, der] of [...unread]) {
    const [name, read] = FACTS[id] ?? [`extension ${id}`];
    const members = open(id)!;
    facts[name] = read ? read(members) + members.rest() : toHex(der);
  }
  return { images, facts };
}
