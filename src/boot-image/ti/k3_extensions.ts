/** What a K3 certificate says, in TI's extensions of X.509. The boot ROM or TIFS acts on these. */
import { bigEndian } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { integer, octets, oid, sequence, type Value } from "../../keys/encoding/der.ts";
import type { Later } from "../../keys/encoding/der_in_image.ts";
import { HASH_OIDS, type Sha2 } from "../../keys/encoding/x509.ts";

/** Each extension's identifier is this and a number. */
export const TI_ARC = "1.3.6.1.4.1.294.1.";

export const EXTENSION = {
  boot: 1,
  romIntegrity: 2,
  revision: 3,
  encryption: 4,
  debug: 8,
  components: 9,
  integrity: 34,
  load: 35,
  firewalls: 37,
} as const;

/** The kinds of image that the ROM loads, by the names that binman gives them. */
export const COMPONENTS = {
  "sbl": { type: 1, core: 16 },
  "sysfw": { type: 2, core: 0 },
  "sysfw-data": { type: 18, core: 0 },
  "sysfw-inner-cert": { type: 3, core: 0 },
  "dm-data": { type: 17, core: 16 },
} as const;

export type ComponentName = keyof typeof COMPONENTS;

export const DEBUG = { closed: 0, open: 4 } as const;
/** A debug extension with this for the chip's identity applies to every chip. */
const ANY_CHIP = new Uint8Array(32);

/** The values of a certificate's extensions, by their numbers, in order. */
export type Extensions = readonly (readonly [number, (later: Later) => Value])[];

export interface Component {
  readonly name: ComponentName;
  readonly data: Source;
  readonly load: bigint;
  /** For the R5 cores: 0 is lockstep, and 2 is split. */
  readonly coreOptions: number;
}

export interface RomOrder {
  readonly revision: number;
  readonly hash: Sha2;
  /** It opens JTAG. */
  readonly debug: boolean;
}

export interface Firewall {
  readonly id: number;
  readonly region: number;
  readonly control: number;
  readonly permissions: readonly number[];
  readonly start: bigint;
  readonly end: bigint;
}

interface TifsOrder {
  readonly revision: number;
  /** How the image is authenticated, with the host that owns its firewalls in the second byte. */
  readonly inPlace: number;
  readonly firewalls: readonly Firewall[];
}

function address(value: bigint): Value {
  return octets(bigEndian(value, value < 2n ** 32n ? 4 : 8));
}

/** A firewall's bounds have no leading zeros. */
function bound(value: bigint): Value {
  return octets(bigEndian(value, Math.ceil(value.toString(16).length / 2)));
}

function hashed(hash: Sha2, data: Source): (later: Later) => Value[] {
  const value = digestField(hash, data);
  return (later) => [oid(HASH_OIDS[hash]), octets(later(value))];
}

function loading({ name, data, load, coreOptions }: Component): Value[] {
  const { type, core } = COMPONENTS[name];
  return [...[type, core, coreOptions].map(integer), address(load), integer(data.size)];
}

function revisionOf(revision: number): Extensions[number] {
  return [EXTENSION.revision, () => sequence(integer(revision))];
}

function debugOf({ debug }: RomOrder): Extensions[number] {
  const numbers = [debug ? DEBUG.open : DEBUG.closed, 0, 0];
  return [EXTENSION.debug, () => sequence(octets(ANY_CHIP), ...numbers.map(integer))];
}

/** For one image that the ROM loads. */
export function romExtensions(image: Component, order: RomOrder): Extensions {
  const digest = hashed(order.hash, image.data);
  return [
    [EXTENSION.boot, () => sequence(...loading(image))],
    [EXTENSION.romIntegrity, (later) => sequence(...digest(later))],
    revisionOf(order.revision),
    debugOf(order),
  ];
}

/** For several, which follow the certificate in this order. */
export function combinedExtensions(components: readonly Component[], order: RomOrder): Extensions {
  const total = components.reduce((sum, { data }) => sum + data.size, 0);
  const digests = components.map(({ data }) => hashed(order.hash, data));
  const listed = (later: Later): Value[] =>
    components.map((component, i) => sequence(...loading(component), ...digests[i](later)));
  return [
    revisionOf(order.revision),
    [
      EXTENSION.components,
      (later) => sequence(integer(total), integer(components.length), ...listed(later)),
    ],
    debugOf(order),
  ];
}

/** The least that TIFS, the security firmware, authenticates. It knows only SHA-512. */
export function integrityExtensions(data: Source, revision: number): Extensions {
  const digest = hashed("sha512", data);
  return [
    revisionOf(revision),
    [EXTENSION.integrity, (later) => sequence(...digest(later), integer(data.size))],
  ];
}

/** For an image that U-Boot or SPL has TIFS authenticate. */
export function tifsExtensions(data: Source, order: TifsOrder): Extensions {
  const { revision, inPlace, firewalls } = order;
  const listed = firewalls.flatMap(({ id, region, control, permissions, start, end }) => [
    ...[id, region, control, permissions.length, ...permissions].map(integer),
    bound(start),
    bound(end),
  ]);
  return [
    ...integrityExtensions(data, revision),
    [EXTENSION.load, () => sequence(address(0n), integer(inPlace))],
    [EXTENSION.firewalls, () => sequence(integer(firewalls.length), ...listed)],
  ];
}
