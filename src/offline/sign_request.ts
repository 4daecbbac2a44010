/** The signing machine's side: read a request, and judge it by this machine's own keys.yaml. */
import { fail, optional, type Warn } from "../base/errors.ts";
import { type Deferred, pendingIn } from "../bytes/deferred.ts";
import { toHex } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { sameKey } from "../crypto/public_key.ts";
import { type Counter, counterIn, Counters } from "../keys/counter.ts";
import { checkCounters } from "../keys/directory/counters_file.ts";
import type { KeyDirectory } from "../keys/directory/directory.ts";
import { namesIn, SIGNING_ENDINGS } from "../keys/directory/file_names.ts";
import type { Key } from "../keys/key.ts";
import { type DeferredSignature, StoreKeyring } from "../keys/keyring.ts";
import { checkAllowed } from "../keys/policy.ts";
import { Answers, describeMissing, takeResponses } from "./answers.ts";
import type { Approval } from "./approvals/approval.ts";
import { refuseUnapproved, type Tally, tallyFor } from "./approvals/tally.ts";
import { type Meaning, meaningOf, unseen } from "./describe_request.ts";
import { digestToSign, identityOf, type Request, type Wanted } from "./request.ts";
import { readRequest } from "./request_file.ts";
import type { Received } from "./response.ts";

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
  /** The approvals that count for each of this machine's keys, by the key's name. */
  readonly tallies: ReadonlyMap<string, Tally>;
  /** The log's path. */
  readonly log: string;
  readonly warn: Warn;
}

/** An item that this machine may sign. */
export interface Admitted extends Item {
  readonly key: Key;
  readonly counter?: Counter;
}

/** All that this machine may sign of a request. */
export interface Admission {
  readonly items: readonly Admitted[];
  /** Each with the highest that its key has signed so far. */
  readonly counters: ReadonlyMap<Counter, number | undefined>;
}

interface CeremonyOptions {
  readonly directory: KeyDirectory;
  /** Answer only for these keys, though the directory holds more. */
  readonly only: readonly string[];
  /** Responses of other custodians, for signatures that cover theirs. */
  readonly earlier: readonly Received[];
  readonly approvals: readonly Approval[];
  readonly log: string;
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
  const { directory: store, approvals, log, warn } = options;
  const tallies = new Map<string, Tally>();
  for (const key of keys.values()) {
    if (key) tallies.set(key.name, await tallyFor(key, approvals, { store, identity, warn }));
  }
  const keyring = new StoreKeyring(store, { warn, viaRequest: true });
  return { request, identity, items, answers, keyring, tallies, log, warn };
}

function admitItem(item: Item, key: Key): Admitted {
  const { number, signature, meaning } = item;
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
  return { ...item, key, counter: counterIn(key, { root: meaning.root, at }) };
}

function countersOf(items: readonly Admitted[]): Counter[] {
  const counters = new Counters();
  for (const { counter } of items) if (counter) counters.add(counter);
  return counters.list();
}

/** Fails, before anything is signed, if one of this machine's items may not be. */
export function admitItems({ items, keyring, tallies, log, warn }: Ceremony): Admission {
  const own = items.filter((item): item is Item & { key: Key } => item.key !== undefined);
  if (items.length === 0) fail("the request has no signature that is still open");
  if (own.length === 0) {
    fail("none of the request's signatures is for a private key here", {
      hint: `It wants signatures ${describeMissing(items)}.`,
    });
  }
  for (const name of tallies.keys()) keyring.checkCanSign(name);
  const admitted = own.map((item) => admitItem(item, item.key));
  const counters = checkCounters(countersOf(admitted), log, warn);
  for (const tally of tallies.values()) {
    refuseUnapproved(
      tally,
      'Each approver runs "fitseal approve" on this request. Pass each file with --approval.',
    );
  }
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
  return { items: admitted, counters };
}
