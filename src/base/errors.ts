/** Receives something that the user should know but that does not stop the work. */
export type Warn = (message: string) => void;

/** Where a fault is, and what to do about it. */
export interface ErrorDetails {
  /** A place such as `release.yaml:14:18` or `flash.bin`. */
  readonly at?: string;
  /** A sentence that tells the user how to go on. */
  readonly hint?: string;
}

/**
 * A fault in what the user supplied or in the machine's state, as opposed to a bug in fitseal.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FitsealError, release } from "fitseal";
 *
 * await assert.rejects(release({ file: "absent.yaml" }), FitsealError);
 * ```
 */
export class FitsealError extends Error {
  override readonly name = "FitsealError";
  /** The cause, without its place. */
  readonly reason: string;
  /** The file, and the line where one is known. */
  readonly at: string | undefined;
  /** How to go on. */
  readonly hint: string | undefined;

  /** The message is the place, then the reason. */
  constructor(reason: string, { at, hint }: ErrorDetails = {}) {
    super(placed(at, reason));
    this.reason = reason;
    this.at = at;
    this.hint = hint;
  }
}

export function placed(at: string | undefined, message: string): string {
  return at ? `${at}: ${message}` : message;
}

export function fail(reason: string, details?: ErrorDetails): never {
  throw new FitsealError(reason, details);
}

/** Runs `read`; input that it refuses gives the error as a value. A bug is still thrown. */
export function attempt<T>(read: () => T): T | FitsealError {
  try {
    return read();
  } catch (error) {
    if (error instanceof FitsealError) return error;
    throw error;
  }
}

/** Like `attempt`, for a caller that does not care why the input was refused. */
export function optional<T>(read: () => T): T | undefined {
  const result = attempt(read);
  return result instanceof FitsealError ? undefined : result;
}

/** `attempt`, for work that may wait. */
export async function attemptAsync<T>(read: () => T | Promise<T>): Promise<T | FitsealError> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof FitsealError) return error;
    throw error;
  }
}

/** `optional`, for work that may wait. */
export async function optionalAsync<T>(read: () => T | Promise<T>): Promise<T | undefined> {
  const result = await attemptAsync(read);
  return result instanceof FitsealError ? undefined : result;
}

/** Adds the line that asked for `work` to its errors, whether it throws them or rejects. */
export function askedAt<T>(at: string | undefined, work: () => T): T {
  const rethrow = (error: unknown): never => {
    if (!(error instanceof FitsealError) || !at || error.at === at) throw error;
    fail(error.message, { at, hint: error.hint });
  };
  try {
    const result = work();
    return result instanceof Promise ? result.catch(rethrow) as T : result;
  } catch (error) {
    return rethrow(error);
  }
}

/** Turns the runtime's report of a failed file operation into ours. */
export function fileError(error: unknown, action: string, path: string, at?: string): unknown {
  if (error instanceof FitsealError || !(error instanceof Error)) return error;
  // The runtime's own advice is to grant every permission, the network included.
  if (error.message.includes("--allow-all")) {
    return new FitsealError(`cannot ${action} ${path}: it is a special file of the system`, {
      at,
      hint: "Use an ordinary file or a named pipe.",
    });
  }
  const cause = error.message.replace(/ \(os error \d+\).*/s, "");
  const reason = cause.charAt(0).toLowerCase() + cause.slice(1);
  return new FitsealError(`cannot ${action} ${path}: ${reason}`, { at });
}

/** Runs a file operation, with `fileError` for its failure. */
export function onFile<T>(action: string, path: string, operation: () => T, at?: string): T {
  try {
    return operation();
  } catch (error) {
    throw fileError(error, action, path, at);
  }
}
