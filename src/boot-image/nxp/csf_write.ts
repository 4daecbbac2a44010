/** Writing a signed CSF. Its size and its commands are settled before any key is asked. */
import { alignUp, MIB } from "../../base/numbers.ts";
import { derive } from "../../bytes/deferred.ts";
import { joinBytes, utf8, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { derEcdsaSignature } from "../../crypto/ecdsa.ts";
import { isRsa, SIGNATURE_SIZES } from "../../crypto/public_key.ts";
import { parseScheme } from "../../crypto/scheme.ts";
import { signerOf, writeAttributes, writeSignedData } from "../../keys/encoding/cms.ts";
import { oid, sequence } from "../../keys/encoding/der.ts";
import { HASH_OIDS } from "../../keys/encoding/x509.ts";
import type { SignatureOrder } from "../../keys/signer.ts";
import {
  type Block,
  COMMAND,
  type Command,
  ENGINE,
  FLAG,
  HASHES,
  headOf,
  PROTOCOL,
  SLOT,
  TAG,
  tagged,
  writeCommand,
} from "./csf.ts";
import { algorithmsOf } from "./hab_keys.ts";
import type { HabSigners, SigningKey } from "./hab_signers.ts";
import type { Family } from "./hab_socs.ts";

export const HASH = "sha256";
/** CAAM hashes no more blocks for one command. */
const BLOCKS_IN_COMMAND = 8;
const CAAM_FEATURE = { mid: 1, rng: 2 } as const;
/** A sequence of two integers, each with a byte for its sign. */
const DER_OVERHEAD = 9;
/** The end of 2049, after which a time takes a form that NXP's tools have never given a ROM. */
const LAST_TIME = 2524607999;
/** A request carries data of up to this size, to show it to the signer. */
const MAX_EXHIBIT = 64 * MIB;

export interface SignedBlock {
  readonly address: number;
  readonly data: Source;
}

export interface CsfOrder {
  readonly signers: HabSigners;
  readonly family: Pick<Family, "engine" | "is8m">;
  /** The chip or family, for the person at the key. */
  readonly chip: string;
  /** Leaves CAAM's master IDs open, which OP-TEE and Linux need in order to share it. */
  readonly unlockMid?: boolean;
  readonly timestamp: number;
  readonly label: string;
  readonly at?: string;
}

/** A command, given the place of what it names. */
interface Step {
  command(place: number): Command;
  readonly names?: Source;
}

function versionOf({ family, signers }: CsfOrder): number {
  return !isRsa(signers.csf.publicKey) ? 0x45 : family.is8m ? 0x43 : 0x42;
}

function wrapped(tag: number, body: Source, order: CsfOrder): Source {
  return Source.join([headOf(tag, versionOf(order), body.size), body]);
}

function attributesOf(data: Source, { timestamp }: CsfOrder): Source {
  return writeAttributes(digestField(HASH, data), Math.min(timestamp, LAST_TIME));
}

function cmsOf(attributes: Source, signature: Source, key: SigningKey, order: CsfOrder): Source {
  const cms = writeSignedData({
    signer: signerOf(key.certificate.body),
    digestAlgorithm: sequence(oid(HASH_OIDS[HASH])),
    attributes,
    signatureAlgorithm: algorithmsOf(key.publicKey, HASH)[0],
    signature,
    certificates: [],
  });
  return wrapped(TAG.signature, cms, order);
}

/** The length of an ECDSA signature in DER depends on its value, so it gets room for the longest. */
function roomFor(key: SigningKey, order: CsfOrder): Source {
  const size = SIGNATURE_SIZES[key.publicKey.kind] + (isRsa(key.publicKey) ? 0 : DER_OVERHEAD);
  return cmsOf(attributesOf(Source.EMPTY, order), Source.fill(size), key, order);
}

function signatureOf(
  data: Source,
  key: SigningKey,
  shown: Pick<SignatureOrder, "label" | "exhibits">,
  order: CsfOrder,
): Source {
  const { name: keyName, keys, publicKey } = key;
  const message = attributesOf(data, order);
  const scheme = parseScheme(`${HASH},${publicKey.kind}`, undefined);
  const signature = keys.signature({
    keyName,
    scheme,
    message,
    purpose: "hab",
    ...shown,
    at: order.at,
  });
  if (isRsa(publicKey)) return cmsOf(message, signature, key, order);
  const { size } = roomFor(key, order);
  return derive(size, signature, (raw) => {
    const der = Source.of(derEcdsaSignature(publicKey.kind, raw.read()));
    return cmsOf(message, der, key, order).padTo(size).read();
  });
}

/** `signed` gives the signature of some blocks, or without any, that of the commands. */
function stepsOf(
  blocks: readonly SignedBlock[],
  order: CsfOrder,
  signed: (blocks: readonly SignedBlock[]) => Source,
): Step[] {
  const { signers: { table, rootIndex, fast, csf, image }, family, unlockMid } = order;
  const install = (slot: number, { certificate }: SigningKey): Step[] => {
    const fields = {
      flags: slot === SLOT.csf ? FLAG.csfKey : 0,
      protocol: PROTOCOL.x509,
      hash: 0,
      from: SLOT.root,
      slot,
    };
    const names = wrapped(TAG.certificate, Source.of(certificate.der), order);
    return fast ? [] : [{ command: (place) => ({ kind: "install", ...fields, place }), names }];
  };
  const authenticate = (slot: number, some: readonly SignedBlock[]): Step => {
    const listed = some.map(({ address, data }): Block => ({ address, size: data.size }));
    const fields = {
      flags: 0,
      slot,
      protocol: PROTOCOL.cms,
      engine: ENGINE[family.engine],
      blocks: listed,
    };
    return {
      command: (place) => ({ kind: "authenticate", ...fields, place }),
      names: signed(some),
    };
  };
  const unlock = (feature: number): Step[] => {
    const fields = { tag: COMMAND.unlock, parameter: ENGINE.CAAM, body: words(feature) };
    return family.engine === "CAAM" ? [{ command: () => ({ kind: "other", ...fields }) }] : [];
  };
  const root = {
    flags: 0,
    protocol: PROTOCOL.srk,
    hash: HASHES[HASH],
    from: rootIndex,
    slot: SLOT.root,
  };
  const groups = Map.groupBy(blocks, (_, i) => Math.floor(i / BLOCKS_IN_COMMAND));
  return [
    { command: (place) => ({ kind: "install", ...root, place }), names: Source.of(table.bytes) },
    ...install(SLOT.csf, csf),
    authenticate(SLOT.csf, []),
    ...unlockMid ? unlock(CAAM_FEATURE.mid) : [],
    ...install(SLOT.image, image),
    ...[...groups.values()].map((some) => authenticate(fast ? SLOT.root : SLOT.image, some)),
    // On a closed chip HAB would otherwise start the generator itself, and Linux's driver could not.
    ...unlock(CAAM_FEATURE.rng),
  ];
}

/** The commands, and what they name in the order of NXP's tool: the commands' own signature is last. */
function layOut(steps: readonly Step[], order: CsfOrder): { commands: Source; rest: Source } {
  const own = steps.find(({ command }) => command(0).kind === "authenticate");
  const stored = [...steps.filter((step) => step.names && step !== own), own!];
  const write = (placeOf: (step: Step) => number): Source => {
    const commands = steps.map((step) => writeCommand(step.command(placeOf(step))));
    return Source.of(tagged(TAG.csf, versionOf(order), joinBytes(...commands)));
  };
  let end = write(() => 0).size;
  const places = new Map(stored.map((step) => {
    const size = alignUp(step.names!.size, 4);
    return [step, (end += size) - size];
  }));
  return {
    commands: write((step) => places.get(step) ?? 0),
    rest: Source.join(stored.map(({ names }) => names!.alignTo(4))),
  };
}

export function writeCsf(blocks: readonly SignedBlock[], order: CsfOrder): Source {
  const { signers: { table, fast, csf, image }, chip, label } = order;
  const keyFor = (some: readonly SignedBlock[]): SigningKey => some.length > 0 ? image : csf;
  const { commands } = layOut(
    stepsOf(blocks, order, (some) => roomFor(keyFor(some), order)),
    order,
  );
  const signed = (some: readonly SignedBlock[]): Source => {
    const data = some.length > 0 ? Source.join(some.map(({ data }) => data)) : commands;
    const exhibits = {
      commands,
      table: Source.of(table.bytes),
      chip: Source.of(utf8(chip)),
      ...fast ? {} : { certificate: Source.of(keyFor(some).certificate.der) },
      ...data !== commands && data.size <= MAX_EXHIBIT ? { data } : {},
    };
    const shown = { label: `${label}, ${data === commands ? "CSF" : "image"}`, exhibits };
    return signatureOf(data, keyFor(some), shown, order);
  };
  return Source.join([commands, layOut(stepsOf(blocks, order, signed), order).rest]);
}
