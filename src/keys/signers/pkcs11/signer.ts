/** Keys in a PKCS#11 token. */
import { resolve } from "node:path";
import { askedAt, fail, FitsealError } from "../../../base/errors.ts";
import { namesOf } from "../../../base/suggest.ts";
import { fromBigEndian, joinBytes, toHex, utf8 } from "../../../bytes/encoding.ts";
import { under } from "../../../bytes/files.ts";
import {
  CURVES,
  isRsa,
  type PublicKey,
  publicKeyOf,
  rsaPublicKey,
  sameKey,
  SIGNATURE_SIZES,
  spkiOf,
} from "../../../crypto/public_key.ts";
import { digestInfo, encodeRsa, saltLength } from "../../../crypto/rsa.ts";
import { describeScheme } from "../../../crypto/scheme.ts";
import { parseKey } from "../../encoding/key_file.ts";
import { DEFAULT_TIMEOUT, type KeyFolder } from "../../key.ts";
import type { Signer, SigningTask } from "../../signer.ts";
import { Library, memory, type Result, structure, ulong, ulongAt, WORD } from "./library.ts";
import { type Access, Session } from "./session.ts";
import type { TokenUri } from "./uri.ts";

const ATTRIBUTE = {
  class: 0x0,
  label: 0x3,
  value: 0x11,
  keyType: 0x100,
  id: 0x102,
  modulus: 0x120,
  exponent: 0x122,
  curve: 0x180,
  point: 0x181,
  alwaysAuthenticate: 0x202,
} as const;

const CLASS = { "private key": 3, "public key": 2, "certificate": 1 } as const;
const KEY_TYPE = { rsa: 0n, ec: 3n } as const;
const MECHANISM = { pkcs1: 0x1, raw: 0x3, pss: 0xd, ecdsa: 0x1041 } as const;
const CAN_SIGN = 0x800n;

/** Each hash's mechanism and its MGF1, for CK_RSA_PKCS_PSS_PARAMS. */
const PSS_HASHES = {
  sha1: [0x220, 1],
  sha256: [0x250, 2],
  sha384: [0x260, 3],
  sha512: [0x270, 4],
} as const;

/** By the DER of the curve's identifier. */
const CURVE_KINDS: Readonly<Record<string, keyof typeof CURVES>> = {
  "06082a8648ce3d030107": "ecdsa256",
  "06052b81040022": "ecdsa384",
  "06052b81040023": "ecdsa521",
};

/** How tokens say that this key may not use this mechanism. */
const DECLINED: readonly Result[] = [
  "MECHANISM_INVALID",
  "MECHANISM_PARAM_INVALID",
  "KEY_FUNCTION_NOT_PERMITTED",
  "FUNCTION_NOT_SUPPORTED",
];

type Kind = keyof typeof CLASS;
type Names = Pick<TokenUri, "object" | "id">;

/** The token is there, and does not hold the key. */
export class AbsentKey extends FitsealError {}

async function findNamed(session: Session, names: Names, kind: Kind): Promise<bigint | undefined> {
  const [object, second] = await session.find([
    [ATTRIBUTE.class, ulong(CLASS[kind])],
    ...names.object === undefined ? [] : [[ATTRIBUTE.label, utf8(names.object)] as const],
    ...names.id ? [[ATTRIBUTE.id, names.id] as const] : [],
  ]);
  if (second === undefined) return object;
  fail(`the URI matches more than one ${kind} in ${session.subject}`, {
    hint: names.id ? "Give each key pair an id of its own." : "Add id= to it.",
  });
}

/** Some tokens, such as YubiKeys, give each part of a key its own label. Only the id pairs them. */
async function findObject(session: Session, uri: Names, kind: Kind): Promise<bigint | undefined> {
  const named = await findNamed(session, uri, kind);
  if (named !== undefined || uri.object === undefined) return named;
  for (const other of namesOf(CLASS).filter((other) => other !== kind)) {
    const part = await findNamed(session, uri, other);
    const id = part === undefined ? undefined : await session.attribute(part, ATTRIBUTE.id);
    if (id) return await findNamed(session, { id }, kind);
  }
}

function refuseAbsent(session: Session, { object, id }: Names, what: string): never {
  const names = [object !== undefined && `label "${object}"`, id && `id ${toHex(id)}`];
  const wanted = names.filter(Boolean).join(" and ");
  throw new AbsentKey(`${session.subject} has no ${what} with ${wanted}`);
}

/** Undefined where the object does not show it, as a private ECDSA key does not. */
async function publicHalf(session: Session, object: bigint): Promise<PublicKey | undefined> {
  const read = (name: keyof typeof ATTRIBUTE) => session.attribute(object, ATTRIBUTE[name]);
  const type = await read("keyType");
  if (type?.length !== WORD) return undefined;
  if (ulongAt(type) === KEY_TYPE.rsa) {
    const [modulus, exponent] = [await read("modulus"), await read("exponent")];
    return modulus && exponent && rsaPublicKey(fromBigEndian(modulus), fromBigEndian(exponent));
  }
  const curve = ulongAt(type) === KEY_TYPE.ec ? await read("curve") : undefined;
  const kind = CURVE_KINDS[curve ? toHex(curve) : ""] ??
    fail(`unsupported key type in ${session.subject}: it is not RSA, P-256, P-384 or P-521`);
  const { size } = CURVES[kind];
  // Tokens differ in whether they wrap the point in an octet string; either way it comes last.
  const point = (await read("point"))?.subarray(-2 * size - 1);
  if (point?.length !== 2 * size + 1 || point[0] !== 4) return undefined;
  const [x, y] = [point.subarray(1, -size), point.subarray(-size)].map(fromBigEndian);
  spkiOf({ kind, x, y });
  return { kind, x, y };
}

/** The ways to have the signature made, the one that gives a key file's bytes first. */
function waysToSign(key: PublicKey, { scheme, digest }: SigningTask) {
  const way = (type: number, input: Uint8Array, parameters?: Uint8Array) => {
    return { type, input, mechanism: structure(type, parameters ?? 0, parameters?.length ?? 0) };
  };
  // ECDSA uses a digest's leading bytes, and not every token cuts it by itself.
  if (!isRsa(key)) return [way(MECHANISM.ecdsa, digest.slice(0, CURVES[key.kind].size))];
  const raw = way(MECHANISM.raw, encodeRsa(key, scheme, digest));
  if (scheme.padding !== "pss") return [way(MECHANISM.pkcs1, digestInfo(scheme.hash, digest)), raw];
  const parameters = [...PSS_HASHES[scheme.hash], saltLength(scheme, digest)].map(ulong);
  return [raw, way(MECHANISM.pss, digest, joinBytes(...parameters))];
}

async function offers(session: Session, type: number): Promise<boolean> {
  const info = memory(3 * WORD);
  const result = await session.call("C_GetMechanismInfo", session.token.slot, type, info);
  return result === "OK" && (ulongAt(info, 2 * WORD) & CAN_SIGN) !== 0n;
}

async function sign(session: Session, access: Access, key: PublicKey, task: SigningTask) {
  await session.login();
  const object = await findObject(session, access.uri, "private key") ??
    refuseAbsent(session, access.uri, "private key");
  const held = await publicHalf(session, object);
  if (held && !sameKey(held, key)) {
    fail(`the key in ${session.subject} does not match the public key of "${task.keyName}"`);
  }
  const confirms = (await session.attribute(object, ATTRIBUTE.alwaysAuthenticate))?.[0];
  for (const { type, mechanism, input } of waysToSign(key, task)) {
    if (!await offers(session, type)) continue;
    const started = await session.call("C_SignInit", session.handle, mechanism, object);
    if (DECLINED.includes(started)) continue;
    if (started !== "OK") access.library.refuse("C_SignInit", started);
    if (confirms) await session.confirm();
    // With room to spare, the token is not asked a first time for the size.
    const room = 2 * SIGNATURE_SIZES.rsa4096;
    const [output, size] = [memory(room), structure(room)];
    await session.must("C_Sign", session.handle, input, input.length, output, size);
    const signature = output.slice(0, Number(ulongAt(size)));
    // A raw RSA result may come without its leading zeros.
    const short = isRsa(key) ? SIGNATURE_SIZES[key.kind] - signature.length : 0;
    return joinBytes(new Uint8Array(Math.max(0, short)), signature);
  }
  fail(`${session.subject} will not make ${describeScheme(task.scheme)} signatures with this key`, {
    hint: task.scheme.padding === "pss"
      ? 'Some tokens allow only "pss-salt: digest"; see also the key\'s allowed mechanisms.'
      : "See whether the key may sign, and which mechanisms it allows.",
  });
}

/** What says how to reach a key's token: where paths start, the timeout and the PIN's place. */
export type TokenHome = Pick<KeyFolder, "folder" | "options" | "settings" | "placeOf">;

/** Runs `work` in the token's session. Its errors point at the key's line in keys.yaml. */
async function withToken<T>(
  directory: TokenHome,
  name: string,
  uri: TokenUri,
  work: (session: Session, access: Access) => Promise<T>,
): Promise<T> {
  const { folder, options } = directory;
  const { timeout: seconds = DEFAULT_TIMEOUT, at } = directory.settings(name);
  const own = directory.placeOf(name, "pin");
  const pin = { ...own, file: own.file ?? (uri.pinFile && under(folder, uri.pinFile)) };
  return await askedAt(at, async () => {
    const path = uri.module.includes("/") ? resolve(folder, uri.module) : uri.module;
    const access = { library: await Library.load(path, seconds), seconds, uri, pin, options };
    return await Session.use(access, (session) => work(session, access));
  });
}

export function tokenSigner(
  directory: TokenHome,
  name: string,
  uri: TokenUri,
  publicKey: PublicKey,
): Signer {
  return {
    sign: (task) =>
      withToken(directory, name, uri, (session, access) => sign(session, access, publicKey, task)),
  };
}

async function visiblePublicKey(session: Session, uri: TokenUri): Promise<PublicKey | undefined> {
  for (const kind of ["public key", "private key"] as const) {
    const object = await findObject(session, uri, kind);
    const key = object === undefined ? undefined : await publicHalf(session, object);
    if (key) return key;
  }
  const object = await findObject(session, uri, "certificate");
  const der = object === undefined ? undefined : await session.attribute(object, ATTRIBUTE.value);
  const certified = der && parseKey("CERTIFICATE", der);
  return certified && publicKeyOf(certified);
}

/** The PIN is asked for only where the token hides its public keys. */
export function tokenPublicKey(
  directory: TokenHome,
  name: string,
  uri: TokenUri,
): Promise<PublicKey> {
  return withToken(directory, name, uri, async (session) => {
    const open = await visiblePublicKey(session, uri);
    if (open) return open;
    await session.login();
    return await visiblePublicKey(session, uri) ??
      refuseAbsent(session, uri, "public key or certificate");
  });
}
