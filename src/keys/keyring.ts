import { fail, optional, type Warn } from "../base/errors.ts";
import { Deferred } from "../bytes/deferred.ts";
import { toHex } from "../bytes/encoding.ts";
import { secretOf } from "../bytes/secret.ts";
import { Source } from "../bytes/source.ts";
import { digest } from "../crypto/digest.ts";
import {
  fingerprint,
  type PublicKey,
  type RsaPublicKey,
  SIGNATURE_SIZES,
} from "../crypto/public_key.ts";
import { algoOf, describeScheme } from "../crypto/scheme.ts";
import { storedForm, verifyDigest } from "../crypto/signature.ts";
import { counterIn, Counters } from "./counter.ts";
import { replacementAdvice } from "./directory/advice.ts";
import { isExample } from "./example_keys.ts";
import type { Key, KeyStore } from "./key.ts";
import { checkAllowed, checkStanding, type KeyUse, refuseWithoutRequest } from "./policy.ts";
import type { SignatureOrder, SignatureRequest, Signer } from "./signer.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadCountersFile = (): Promise<typeof import("./directory/counters_file.ts")> =>
  import("./directory/counters_file.ts" as string);

interface CarriedKey {
  readonly publicKey: PublicKey;
  /** In DER, where the key has one. */
  readonly certificate?: Uint8Array;
}

/** Keys as format code sees them. Every use passes keys.yaml's rules. */
export interface Keyring {
  /** The public key of that name, or undefined. It only looks, and no rule applies. */
  lookup(name: string): PublicKey | undefined;
  /** A public key to put in a control tree, or to sign with later. */
  publicKey(name: string, at?: string): PublicKey;
  /** A key that an image carries, with its certificate. Even a revoked one stays in a fused table. */
  carried(name: string, at?: string): CarriedKey;
  /** A signature of its final size. The signer is asked when the bytes are settled, if ever. */
  signature(order: SignatureOrder): Source;
  /** An AES key or IV of `size` bytes. */
  secret(name: string, size: number, at?: string): Source;
}

function noKey(name: string, at?: string): never {
  fail(`the key "${name}" is needed, and no key directory is given`, { at });
}

/** For work that may turn out to need no key. */
export const NO_KEYS: Keyring = {
  lookup: () => undefined,
  publicKey: noKey,
  carried: noKey,
  signature: ({ keyName, at }) => noKey(keyName, at),
  secret: (name, _size, at) => noKey(name, at),
};

/** The public key of that name, for a format that knows only RSA. */
export function rsaKeyOf(keys: Keyring, name: string, at?: string): RsaPublicKey {
  const key = keys.publicKey(name, at);
  if ("modulus" in key) return key;
  fail(`key "${name}" is ${key.kind}, and this signature needs an RSA key`, { at });
}

export interface KeyringOptions {
  readonly warn: Warn;
  /** Refuses development and example keys. */
  readonly production?: boolean;
  /** Signs in place of the keys' own signers, so that only public keys are needed. */
  readonly signer?: Signer<SignatureRequest>;
  /**
   * Approvals and counters are for sign-request to check: it is the caller, or `signer` makes no
   * signature and only repeats those that it is handed.
   */
  readonly viaRequest?: boolean;
  /**
   * For rebuilding a past release, whose outputs are compared and never written. A key that has
   * since been retired or revoked then only gets a warning.
   */
  readonly replay?: Replay;
}

/** Takes what would otherwise be errors. */
interface Replay {
  /** The signer's answer does not hold. It takes the signature's place all the same. */
  onWrongSignature(request: SignatureRequest): void;
  /** There is no such AES key or IV, and zeros stand in for it. */
  onMissingSecret(name: string): void;
}

/** A signature that is laid out but not yet made. */
export class DeferredSignature extends Deferred {
  constructor(
    readonly order: SignatureOrder,
    readonly publicKey: PublicKey,
    private readonly make: (request: SignatureRequest) => Promise<Uint8Array>,
  ) {
    super(SIGNATURE_SIZES[publicKey.kind], order.message);
  }

  protected compute(): Promise<Uint8Array> {
    const { order, publicKey } = this;
    return this.make({ ...order, publicKey, digest: digest(order.scheme.hash, order.message) });
  }
}

/** The one place where signatures are asked for and checked. */
export class StoreKeyring implements Keyring {
  readonly #made = new Map<string, Uint8Array>();
  readonly #counters = new Counters();
  readonly #raised = new Map<string, Promise<void>>();

  constructor(readonly store: KeyStore, private readonly options: KeyringOptions) {}

  #checkStanding(name: string, use: KeyUse, example: boolean, at?: string): void {
    const { production = false, warn, replay } = this.options;
    const settings = this.store.settings(name);
    checkStanding({ name, settings, example, use, production, past: !!replay, at }, warn);
  }

  /** The key, once its standing allows `use`. */
  admit(name: string, use: Exclude<KeyUse, "encrypt">, at?: string, wanted?: string): Key {
    const key = this.store.key(name, at, wanted);
    this.#checkStanding(name, use, isExample(key), at);
    return key;
  }

  /** Fails where signing with the key would, as far as can be told without unlocking it. */
  checkCanSign(name: string): void {
    const key = this.admit(name, "sign");
    if (!this.options.viaRequest) refuseWithoutRequest(key);
    if (!this.options.signer) key.checkPrivateHalf();
  }

  /** All that decides what the key may sign and what it gives, so a change outdates cached work. */
  async conditionsOf(name: string): Promise<unknown[]> {
    this.checkCanSign(name);
    const { publicKey, settings: { "pss-salt": salt, allow, counter } } = this.store.key(name);
    const id = fingerprint(publicKey);
    if (!counter) return [id, salt, allow];
    const signed = counter.folders.flatMap((await loadCountersFile()).readCounters);
    return [
      id,
      salt,
      allow,
      counter.property,
      counter.per,
      signed.filter((one) => one.fingerprint === id),
    ];
  }

  lookup(name: string): PublicKey | undefined {
    return this.store.has(name) ? this.store.key(name).publicKey : undefined;
  }

  publicKey(name: string, at?: string): PublicKey {
    return this.admit(name, "trust", at).publicKey;
  }

  carried(name: string, at?: string): CarriedKey {
    const { publicKey, certificate } = this.admit(name, "carry", at);
    return { publicKey, certificate };
  }

  secret(name: string, size: number, at?: string): Source {
    const { replay } = this.options;
    if (replay && !optional(() => this.store.secret(name))) {
      replay.onMissingSecret(name);
      return secretOf(new Uint8Array(size));
    }
    const secret = this.store.secret(name, at, `aes${size * 8}`);
    this.#checkStanding(name, "encrypt", false, at);
    if (secret.size === size) return secret;
    fail(`${name}.bin has ${secret.size} bytes, but ${size} are needed`, { at });
  }

  signature(order: SignatureOrder): Source {
    const { keyName, scheme, at } = order;
    const key = this.admit(keyName, "sign", at, scheme.kind);
    const { kind } = key.publicKey;
    if (kind !== scheme.kind) {
      fail(`key "${keyName}" is ${kind}, but the signature asks for ${scheme.kind}`, {
        at,
        hint: `Use "${algoOf({ ...scheme, kind })}", or ` +
          replacementAdvice(this.store, keyName, scheme.kind),
      });
    }
    if (!this.options.viaRequest) refuseWithoutRequest(key, at);
    if (!this.options.replay) {
      checkAllowed(key, order);
      const counter = counterIn(key, order);
      if (counter) this.#counters.add(counter);
    }
    const salt = scheme.padding === "pss" ? key.settings["pss-salt"] : undefined;
    const salted = salt === "digest" ? { ...order, scheme: { ...scheme, salt } } : order;
    const deferred = new DeferredSignature(salted, key.publicKey, (request) => this.sign(request));
    return Source.over(deferred, deferred.size);
  }

  /** Asks the signer, once for each distinct message, and verifies its answer. */
  async sign(request: SignatureRequest): Promise<Uint8Array> {
    const { keyName, publicKey, scheme, at } = request;
    const identity = `${fingerprint(publicKey)} ${JSON.stringify(scheme)} ${toHex(request.digest)}`;
    const known = this.#made.get(identity);
    if (known) return known;
    const key = this.store.key(keyName);
    const signer = this.options.signer ?? await key.signer(at);
    const counter = !this.options.viaRequest && counterIn(key, request);
    if (counter) {
      const { raiseCounters } = await loadCountersFile();
      const id = `${counter.fingerprint} ${counter.product} ${counter.value}`;
      await this.#raised.getOrInsertComputed(id, () => raiseCounters([counter]));
    }
    const signature = await storedForm(publicKey, await signer.sign(request));
    if (await verifyDigest(publicKey, scheme, request.digest, signature)) {
      this.#made.set(identity, signature);
      return signature;
    }
    const { replay } = this.options;
    if (!replay) {
      fail(
        `${request.label}: the signer's answer is not a valid ${describeScheme(scheme)} ` +
          `signature by "${keyName}"`,
        { at, hint: "Check that the signer holds the key that the certificate names." },
      );
    }
    replay.onWrongSignature(request);
    return signature;
  }
}
