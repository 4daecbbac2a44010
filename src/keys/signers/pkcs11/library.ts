/** Calls into a vendor's PKCS#11 library. CK_ULONG and pointers are 64 bits, little-endian. */
import { fail } from "../../../base/errors.ts";
import { hex } from "../../../base/numbers.ts";
import { littleEndian, viewOf } from "../../../bytes/encoding.ts";

export const WORD = 8;

/** Places in CK_FUNCTION_LIST. A library need export only the function that gives the list. */
const FUNCTIONS = {
  C_Initialize: 0,
  C_Finalize: 1,
  C_GetInfo: 2,
  C_GetSlotList: 4,
  C_GetSlotInfo: 5,
  C_GetTokenInfo: 6,
  C_GetMechanismInfo: 8,
  C_OpenSession: 12,
  C_Login: 18,
  C_GetAttributeValue: 24,
  C_FindObjectsInit: 26,
  C_FindObjects: 27,
  C_FindObjectsFinal: 28,
  C_SignInit: 42,
  C_Sign: 43,
} as const;

export type FunctionName = keyof typeof FUNCTIONS;

const RESULTS = {
  OK: 0x0,
  HOST_MEMORY: 0x2,
  SLOT_ID_INVALID: 0x3,
  GENERAL_ERROR: 0x5,
  FUNCTION_FAILED: 0x6,
  ARGUMENTS_BAD: 0x7,
  CANT_LOCK: 0xa,
  ATTRIBUTE_SENSITIVE: 0x11,
  ATTRIBUTE_TYPE_INVALID: 0x12,
  DATA_INVALID: 0x20,
  DATA_LEN_RANGE: 0x21,
  DEVICE_ERROR: 0x30,
  DEVICE_MEMORY: 0x31,
  DEVICE_REMOVED: 0x32,
  FUNCTION_CANCELED: 0x50,
  FUNCTION_NOT_SUPPORTED: 0x54,
  KEY_SIZE_RANGE: 0x62,
  KEY_TYPE_INCONSISTENT: 0x63,
  KEY_FUNCTION_NOT_PERMITTED: 0x68,
  MECHANISM_INVALID: 0x70,
  MECHANISM_PARAM_INVALID: 0x71,
  PIN_INCORRECT: 0xa0,
  PIN_INVALID: 0xa1,
  PIN_LEN_RANGE: 0xa2,
  PIN_EXPIRED: 0xa3,
  PIN_LOCKED: 0xa4,
  SESSION_HANDLE_INVALID: 0xb3,
  TOKEN_NOT_PRESENT: 0xe0,
  TOKEN_NOT_RECOGNIZED: 0xe1,
  USER_ALREADY_LOGGED_IN: 0x100,
  USER_NOT_LOGGED_IN: 0x101,
  USER_PIN_NOT_INITIALIZED: 0x102,
  BUFFER_TOO_SMALL: 0x150,
  CRYPTOKI_ALREADY_INITIALIZED: 0x191,
  FUNCTION_REJECTED: 0x200,
} as const;

/** A CK_RV by its name without CKR_, or by its number where it has none here. */
export type Result = keyof typeof RESULTS | `0x${string}`;

/** A CK_ULONG, or memory that the library reads or fills. */
export type Argument = number | bigint | Uint8Array | null;

const OS_LOCKING_OK = 2;

/** Memory outside the JavaScript heap, where the collector cannot move it. */
export function memory(size: number): Uint8Array {
  return new Uint8Array(new ArrayBuffer(size));
}

export function ulongAt(bytes: Uint8Array, offset = 0): bigint {
  return viewOf(bytes).getBigUint64(offset, true);
}

export function ulong(value: number | bigint): Uint8Array {
  return littleEndian(value, WORD);
}

/**
 * A C structure of words, in which bytes stand for a pointer to a copy of them. The copies follow
 * it in the same memory, so they live as long as it does.
 */
export function structure(...fields: readonly (number | bigint | Uint8Array)[]): Uint8Array {
  const room = (field: unknown): number =>
    field instanceof Uint8Array ? Math.ceil(field.length / WORD) * WORD : 0;
  let free = fields.length * WORD;
  const bytes = memory(fields.reduce<number>((size, field) => size + room(field), free));
  const base = Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes));
  for (const [i, field] of fields.entries()) {
    if (field instanceof Uint8Array) bytes.set(field, free);
    bytes.set(ulong(field instanceof Uint8Array ? base + BigInt(free) : field), i * WORD);
    free += room(field);
  }
  return bytes;
}

function functionList(path: string): Deno.UnsafePointerView {
  if (Deno.build.os === "windows") {
    fail("PKCS#11 tokens work on Linux and macOS", { hint: "Use a signing command instead." });
  }
  const address = memory(WORD);
  try {
    const symbols = { C_GetFunctionList: { parameters: ["buffer"], result: "u64" } } as const;
    Deno.dlopen(path, symbols).symbols.C_GetFunctionList(address as Uint8Array<ArrayBuffer>);
  } catch (error) {
    fail(`cannot load the PKCS#11 library ${path}`, { hint: (error as Error).message });
  }
  const list = Deno.UnsafePointer.create(ulongAt(address));
  return list ? new Deno.UnsafePointerView(list) : fail(`${path} is not a PKCS#11 library`);
}

/** One library, loaded once in a process. */
export class Library {
  static readonly #loaded = new Map<string, Promise<Library>>();
  readonly #list: Deno.UnsafePointerView;
  /** The arguments of calls that have not returned, which must not be collected. */
  readonly #running = new Set<readonly Argument[]>();
  #queue: Promise<unknown> = Promise.resolve();

  private constructor(readonly path: string) {
    this.#list = functionList(path);
  }

  static load(path: string, seconds: number): Promise<Library> {
    return Library.#loaded.getOrInsertComputed(path, async () => {
      const library = new Library(path);
      const threaded = structure(0, 0, 0, 0, OS_LOCKING_OK, 0);
      let result = await library.call(seconds, "C_Initialize", threaded);
      // Calls come from several threads, but never two at once.
      if (result === "CANT_LOCK") result = await library.call(seconds, "C_Initialize", null);
      if (result === "OK") addEventListener("unload", () => library.#finalize());
      else if (result !== "CRYPTOKI_ALREADY_INITIALIZED") library.refuse("C_Initialize", result);
      return library;
    });
  }

  #invoke(name: FunctionName, args: readonly Argument[], nonblocking: boolean): unknown {
    // The list starts with its version, padded to a word.
    const pointer = this.#list.getPointer(WORD * (1 + FUNCTIONS[name])) ??
      fail(`${this.path} has no ${name}`);
    const parameters = args.map((arg) => typeof arg === "object" ? "buffer" : "u64");
    const values = args.map((arg) => typeof arg === "number" ? BigInt(arg) : arg);
    const target = new Deno.UnsafeFnPointer(pointer as Deno.PointerObject<never>, {
      parameters,
      result: "u64",
      nonblocking,
    });
    return (target.call as (...values: unknown[]) => unknown)(...values);
  }

  /** Logs out and frees the sessions that a network HSM would hold on to. */
  #finalize(): void {
    if (this.#running.size === 0) this.#invoke("C_Finalize", [null], false);
  }

  /** Runs on another thread, so that a token that hangs can be given up on. */
  async call(seconds: number, name: FunctionName, ...args: Argument[]): Promise<Result> {
    if (this.#running.size > 0) fail("the token has still not answered an earlier call");
    const { promise: late, resolve } = Promise.withResolvers<undefined>();
    const answer = this.#invoke(name, args, true) as Promise<bigint>;
    const timer = setTimeout(() => resolve(undefined), seconds * 1000);
    this.#running.add(args);
    const code = await Promise.race([answer.finally(() => this.#running.delete(args)), late]);
    clearTimeout(timer);
    if (code === undefined) {
      fail(`the token did not answer ${name} within ${seconds} s`, {
        hint: 'If it needs longer, or a touch, raise the key\'s "timeout".',
      });
    }
    const known = Object.entries(RESULTS).find(([, value]) => value === Number(code));
    return (known?.[0] ?? hex(code)) as Result;
  }

  refuse(name: FunctionName, result: Result): never {
    if (result === "DEVICE_REMOVED" || result === "TOKEN_NOT_PRESENT") {
      fail("the token was removed");
    }
    const code = result.startsWith("0x") ? `error ${result}` : `CKR_${result}`;
    fail(`${name} in ${this.path} failed with ${code}`);
  }

  /** Runs `work` after all earlier work, since an operation takes several calls. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }
}
