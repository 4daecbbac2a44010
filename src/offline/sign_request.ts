/** The signing machine's side: read a request, judge it by this machine's own keys.yaml, sign. */
import { fail, optional, type Warn } from "../base/errors.ts";
import { isoDate } from "../base/timestamp.ts";
import { type Deferred, isSettled, pendingIn } from "../bytes/deferred.ts";
import { toHex } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { fingerprint, sameKey } from "../crypto/public_key.ts";
import { describeScheme } from "../crypto/scheme.ts";
import type { KeyDirectory } from "../keys/directory/directory.ts";
import { namesIn, SIGNING_ENDINGS } from "../keys/directory/file_names.ts";
import type { Key } from "../keys/key.ts";
import { DeferredSignature, StoreKeyring } from "../keys/keyring.ts";
import { checkAllowed } from "../keys/policy.ts";
import { Answers, describeMissing, takeResponses } from "./answers.ts";
import { type Meaning, meaningOf, unseen } from "./describe_request.ts";
import { withLog } from "./log.ts";
import { digestToSign, identityOf, type Request, type Wanted } from "./request.ts";
import { readRequest } from "./request_file.ts";
import type { Answer, Received, Response } from "./response.ts";

export interface Item extends Wanted {
  readonly meaning: Meaning;
  /** This machine's key for it. Absent where the signature is another custodian's. */
  readonly key?: Key;
}

export interface Ceremony {
  readonly request: Request;
  readonly identity: string;
  /** The signatures that earlier responses leave open. */
  readonly items: readonly Item[];
  readonly answers: Answers;
  readonly keyring: StoreKeyring;
}

interface CeremonyOptions {
  readonly directory: KeyDirectory;
  /** Answer only for these keys, though the directory holds more. */
  readonly only: readonly string[];
  /** Responses of other custodians, for signatures that cover theirs. */
  readonly earlier: readonly Received[];
  readonly warn: Warn;
}

/** A key is known by its public half; the request's name for it is only where to look first. */
function ownKey(
  { publicKey, order }: DeferredSignature,
  options: CeremonyOptions,
): Key | undefined {
  const { directory, only, warn } = options;
  const named = directory.has(order.keyName) ? directory.key(order.keyName) : undefined;
  const matches = (key: Key | undefined): key is Key => !!key && sameKey(key.publicKey, publicKey);
  const stated = (name: string): Key | undefined =>
    optional(() => directory.publicFile(name) && directory.key(name));
  const keys = matches(named)
    ? [named]
    : namesIn(directory.folder, SIGNING_ENDINGS).map(stated).filter(matches);
  if (named && !matches(named)) {
    warn(`the request's key "${order.keyName}" is not the one of that name here`);
  }
  return keys.find(({ name, settings }) => {
    const held = settings.seed ?? settings.token ?? settings.command ?? directory.privateFile(name);
    return held && (only.length === 0 || only.includes(name));
  });
}

export async function openCeremony(
  file: Source,
  at: string,
  options: CeremonyOptions,
): Promise<Ceremony> {
  const answers = new Answers();
  const request: Request = readRequest(file, at, (signature) => {
    return Promise.resolve(answers.find(signature, digestToSign(request, signature))!);
  });
  const identity = identityOf(request);
  const open = await takeResponses(request, identity, options.earlier, answers);
  const keys = new Map<string, Key | undefined>();
  const items: Item[] = [];
  for (const wanted of open) {
    const { signature } = wanted;
    const bare = request.bare.get(signature);
    const meaning = bare
      ? unseen("a bare digest, which could stand for anything", toHex(bare))
      : await meaningOf(signature);
    const key = keys.getOrInsertComputed(signature.order.keyName, () => ownKey(signature, options));
    items.push({ ...wanted, meaning, key });
  }
  const keyring = new StoreKeyring(options.directory, { warn: options.warn });
  return { request, identity, items, answers, keyring };
}

function checkItem({ number, signature, meaning }: Item, key: Key): void {
  const { scheme, purpose: claimed } = signature.order;
  const at = `signature ${number}`;
  const { allow = {} } = key.settings;
  if (meaning.purposes.length === 0 && !allow["bare-digests"]) {
    fail(`key "${key.name}" may not sign what cannot be inspected`, {
      at,
      hint:
        'Make the request with --payloads, or give the key "allow: { bare-digests: true }" in ' +
        "keys.yaml.",
    });
  }
  const possible = meaning.purposes.length > 0 ? meaning.purposes : [claimed];
  const purpose = possible.find((one) => allow.purposes?.includes(one)) ?? possible[0];
  checkAllowed(key, { purpose, scheme, at });
}

/** The items that this machine will sign. Fails, before any is signed, if one may not be. */
export function admitItems({ items, keyring }: Ceremony): (Item & { readonly key: Key })[] {
  const own = items.filter((item): item is Item & { key: Key } => item.key !== undefined);
  if (items.length === 0) fail("the request has no signature that is still open");
  if (own.length === 0) {
    fail("none of the request's signatures is for a private key here", {
      hint: `It wants signatures ${describeMissing(items)}.`,
    });
  }
  for (const name of new Set(own.map(({ key }) => key.name))) keyring.checkCanSign(name);
  for (const item of own) checkItem(item, item.key);
  const foreign = new Map(items.filter(({ key }) => !key).map((item) => [item.signature, item]));
  const seen = new Set<Deferred>();
  const open = own.flatMap(({ signature }) => pendingIn(signature.input));
  const awaited: Item[] = [];
  for (const value of open) {
    if (seen.has(value)) continue;
    seen.add(value);
    const item = foreign.get(value as DeferredSignature);
    if (item) awaited.push(item);
    else for (const next of pendingIn(value.input)) open.push(next);
  }
  if (awaited.length > 0) {
    fail(
      `a signature to make here covers others that are not made yet, ${describeMissing(awaited)}`,
      {
        hint: "Have those signed first, and pass that response with --signatures.",
      },
    );
  }
  return own;
}

/** Signs and logs. Gives the response, and the hash of the log's last entry. */
export async function signCeremony(
  ceremony: Ceremony,
  logPath: string,
): Promise<{ response: Response; head: string }> {
  const { request, identity, answers, keyring } = ceremony;
  const own = new Map(admitItems(ceremony).map((item) => [item.signature as Deferred, item]));
  // Every passphrase and PIN first, so that a wrong one leaves nothing half signed.
  for (const { key } of own.values()) await key.signer();
  const signatures: Answer[] = [];
  const head = await withLog(logPath, async (record) => {
    for (const value of request.values) {
      const item = own.get(value);
      if (item) {
        const { signature, key, number, meaning } = item;
        const [{ publicKey, order }, digest] = [signature, digestToSign(request, signature)];
        const made = await keyring.sign({ ...order, keyName: key.name, publicKey, digest });
        answers.add(signature, digest, made);
        signatures.push({ number, key: order.keyName, value: made });
        record({
          time: isoDate(Math.floor(Date.now() / 1000)),
          request: identity,
          key: key.name,
          fingerprint: fingerprint(publicKey),
          algo: describeScheme(order.scheme),
          signed: meaning.title.slice(0, 300),
          digest: toHex(digest),
          signature: made.toBase64(),
        });
      }
      if (item || (!(value instanceof DeferredSignature) && isSettled(value.input))) {
        await value.settle();
      }
    }
  });
  return { response: { request: identity, materials: request.materials, signatures }, head };
}
