/** Finds the token that a URI names, and logs in to it. */
import { fail } from "../../../base/errors.ts";
import { fromCString, utf8 } from "../../../bytes/encoding.ts";
import {
  describeWrong,
  obtainSecret,
  type Secret,
  type SecretOptions,
  type SecretPlace,
} from "../../unlock/passphrases.ts";
import {
  type Argument,
  type FunctionName,
  type Library,
  memory,
  type Result,
  structure,
  ulongAt,
  WORD,
} from "./library.ts";
import { TOKEN_ATTRIBUTES, type TokenAttribute, type TokenUri } from "./uri.ts";

/** CK_TOKEN_INFO's flags. */
const LOGIN_REQUIRED = 0x4;
const PIN_PAD = 0x100;
const INITIALIZED = 0x400;
const PIN_COUNT_LOW = 0x10000;
const PIN_FINAL_TRY = 0x20000;
const PIN_LOCKED = 0x40000;

const SERIAL_SESSION = 0x4;
const USER = 1;
const CONTEXT_SPECIFIC = 2;
const MAX_SLOTS = 4096;
/** More than any of the information structures takes. */
const INFO_SIZE = 256;
const MAX_ATTRIBUTE = 8192;

const WRONG_PIN: readonly Result[] = ["PIN_INCORRECT", "PIN_INVALID", "PIN_LEN_RANGE"];

interface Token {
  readonly slot: bigint;
  readonly flags: number;
  readonly names: Readonly<Record<TokenAttribute, string>>;
}

/** What one key needs of its token. */
export interface Access {
  readonly library: Library;
  readonly seconds: number;
  readonly uri: TokenUri;
  readonly pin: SecretPlace;
  readonly options: SecretOptions;
}

async function must({ library, seconds }: Access, name: FunctionName, ...args: Argument[]) {
  const result = await library.call(seconds, name, ...args);
  if (result !== "OK") library.refuse(name, result);
}

async function presentTokens(access: Access): Promise<Token[]> {
  const text = (info: Uint8Array, start: number, size: number): string =>
    fromCString(info.subarray(start, start + size)).trimEnd();
  const [about, slots, count] = [memory(INFO_SIZE), memory(MAX_SLOTS * WORD), structure(MAX_SLOTS)];
  await must(access, "C_GetInfo", about);
  // Some libraries look for tokens only when they are asked for the count alone.
  await must(access, "C_GetSlotList", 1, null, memory(WORD));
  await must(access, "C_GetSlotList", 1, slots, count);
  const tokens: Token[] = [];
  for (let i = 0; i < ulongAt(count); i++) {
    const [slot, place, token] = [ulongAt(slots, i * WORD), memory(INFO_SIZE), memory(INFO_SIZE)];
    // Another reader may hold a card that this library cannot read.
    if (await access.library.call(access.seconds, "C_GetTokenInfo", slot, token) !== "OK") continue;
    await must(access, "C_GetSlotInfo", slot, place);
    const names = {
      "token": text(token, 0, 32),
      "manufacturer": text(token, 32, 32),
      "model": text(token, 64, 16),
      "serial": text(token, 80, 16),
      "slot-id": String(slot),
      "slot-description": text(place, 0, 64),
      "slot-manufacturer": text(place, 64, 32),
      "library-manufacturer": text(about, 2, 32),
      "library-description": text(about, 48, 32),
      "library-version": `${about[80]}.${about[81]}`,
    };
    tokens.push({ slot, names, flags: Number(ulongAt(token, 96)) });
  }
  return tokens.filter(({ flags }) => flags & INITIALIZED);
}

/** Exactly one must match: a PIN that is tried on the wrong token uses up one of its tries. */
async function findToken(access: Access): Promise<Token> {
  const wanted = { ...access.uri.token };
  wanted["library-version"] &&= wanted["library-version"].replace(/^\d+$/, "$&.0");
  const present = await presentTokens(access);
  const matching = present.filter(({ names }) => {
    return TOKEN_ATTRIBUTES.every((name) => (wanted[name] ?? names[name]) === names[name]);
  });
  if (matching.length === 1) return matching[0];
  const listed = (tokens: readonly Token[]): string =>
    tokens.map(({ names }) => `"${names.token}" (serial ${names.serial})`).join(", ");
  if (matching.length > 1) {
    fail(`the URI matches several tokens: ${listed(matching)}`, { hint: "Add serial= to it." });
  }
  fail(`the token${wanted.token ? ` "${wanted.token}"` : ""} is not present`, {
    hint: present.length > 0
      ? `Present: ${listed(present)}.`
      : `${access.library.path} sees no token.`,
  });
}

/** One session, shared by all keys on a token, so that its PIN is asked for and tried once. */
export class Session {
  static readonly #all = new WeakMap<SecretOptions, Map<string, Session>>();
  #pin: Secret | undefined;
  #login: Promise<void> | undefined;
  #refusal: string | undefined;

  private constructor(readonly token: Token, readonly handle: bigint, private access: Access) {}

  /** Runs `work` with the token to itself. */
  static use<T>(access: Access, work: (session: Session) => Promise<T>): Promise<T> {
    return access.library.exclusively(async () => {
      const token = await findToken(access);
      const sessions = Session.#all.getOrInsertComputed(access.options, () => new Map());
      const identity = `${access.library.path} ${token.slot} ${token.names.serial}`;
      if (!sessions.has(identity)) {
        const handle = memory(WORD);
        await must(access, "C_OpenSession", token.slot, SERIAL_SESSION, null, null, handle);
        sessions.set(identity, new Session(token, ulongAt(handle), access));
      }
      const session = sessions.get(identity)!;
      session.access = access;
      return await work(session);
    });
  }

  get subject(): string {
    return `the token "${this.token.names.token}"`;
  }

  call(name: FunctionName, ...args: Argument[]): Promise<Result> {
    return this.access.library.call(this.access.seconds, name, ...args);
  }

  must(name: FunctionName, ...args: Argument[]): Promise<void> {
    return must(this.access, name, ...args);
  }

  #obtainPin(): Secret {
    const { subject, token: { flags }, access: { uri, pin, options } } = this;
    if (flags & PIN_FINAL_TRY) options.warn(`one more wrong PIN will lock ${subject}`);
    else if (flags & PIN_COUNT_LOW) options.warn(`the last PIN given to ${subject} was wrong`);
    const secret = uri.pin === undefined
      ? obtainSecret({ kind: "PIN", subject }, pin, options)
      : { value: uri.pin, from: "the URI" };
    if (!(flags & PIN_FINAL_TRY && secret.from)) return secret;
    // A build that is started again and again would otherwise lock the token.
    fail(`${subject} has one try left, which is not spent on a stored PIN`, {
      hint: "Log in once by hand, at fitseal's prompt or with the vendor's tool.",
    });
  }

  async #present(user: number): Promise<void> {
    const { subject, token: { flags } } = this;
    const hint = "It is not tried again, as a few wrong PINs lock a token.";
    if (this.#refusal) fail(this.#refusal, { hint });
    const locked = (): never =>
      fail(`the PIN of ${subject} is locked`, { hint: "Its security officer can reset it." });
    if (flags & PIN_LOCKED) locked();
    if (flags & PIN_PAD) this.access.options.warn(`enter the PIN on the keypad of ${subject}`);
    else this.#pin ??= this.#obtainPin();
    const bytes = this.#pin ? utf8(this.#pin.value) : null;
    const result = await this.call("C_Login", this.handle, user, bytes, bytes?.length ?? 0);
    if (result === "OK" || result === "USER_ALREADY_LOGGED_IN") return;
    if (result === "PIN_LOCKED") locked();
    if (!WRONG_PIN.includes(result)) this.access.library.refuse("C_Login", result);
    this.#refusal = `${describeWrong("PIN", this.#pin ?? { value: "" })} for ${subject}`;
    fail(this.#refusal, { hint });
  }

  async login(): Promise<void> {
    if (this.token.flags & LOGIN_REQUIRED) await (this.#login ??= this.#present(USER));
  }

  /** For a key that wants the PIN with every signature, as a smart card's signing key does. */
  confirm(): Promise<void> {
    return this.#present(CONTEXT_SPECIFIC);
  }

  /** Up to two objects with these attributes: enough to tell one from many. */
  async find(attributes: readonly (readonly [type: number, value: Uint8Array])[]) {
    const template = structure(
      ...attributes.flatMap(([type, bytes]) => [type, bytes, bytes.length]),
    );
    const [handles, count] = [memory(2 * WORD), memory(WORD)];
    await this.must("C_FindObjectsInit", this.handle, template, attributes.length);
    await this.must("C_FindObjects", this.handle, handles, 2, count);
    await this.must("C_FindObjectsFinal", this.handle);
    return [ulongAt(handles), ulongAt(handles, WORD)].slice(0, Number(ulongAt(count)));
  }

  /** Undefined where the object does not have it, or does not tell. */
  async attribute(object: bigint, type: number): Promise<Uint8Array | undefined> {
    const template = structure(type, memory(MAX_ATTRIBUTE), MAX_ATTRIBUTE);
    const result = await this.call("C_GetAttributeValue", this.handle, object, template, 1);
    const size = Number(ulongAt(template, 2 * WORD));
    return result === "OK" && size > 0 ? template.slice(3 * WORD, 3 * WORD + size) : undefined;
  }
}
