/** Where passphrases and PINs come from. */
import { fail, type Warn } from "../../base/errors.ts";
import { fileExists, infoOf } from "../../bytes/files.ts";
import { readText } from "../../bytes/text.ts";

/** A place that holds a passphrase or PIN. */
export interface SecretPlace {
  /** A file whose first line it is. */
  readonly file?: string;
  /** The name of an environment variable. */
  readonly variable?: string;
}

/** What a person is asked for. */
interface SecretQuestion {
  readonly kind: "passphrase" | "PIN";
  /** The key file or the token that it opens. */
  readonly subject: string;
}

/** How to come by passphrases and PINs. A key's own place in keys.yaml is tried first. */
export interface SecretOptions {
  /** Receives warnings, such as that others can read a key. */
  readonly warn: Warn;
  /** For every key file that has no place of its own. */
  readonly passphrase?: SecretPlace;
  /** For every token that has no place of its own. */
  readonly pin?: SecretPlace;
  /** Reads an environment variable. */
  readonly readVariable?: (name: string) => string | undefined;
  /** Reads a line of standard input, for the file name "-". */
  readonly readInput?: () => string;
  /** The last resort, called once for each key or token. Undefined where nobody can answer. */
  readonly ask?: (question: SecretQuestion) => string | undefined;
}

export interface Secret {
  readonly value: string;
  /** Its place, for an error. Undefined where it was asked for. */
  readonly from?: string;
}

export function warnIfExposed(path: string, warn: Warn): void {
  const info = Deno.build.os === "windows" ? undefined : infoOf(path);
  if (info?.isFile && (info.mode ?? 0) & 0o044) {
    warn(`${path} is secret, but others can read it; run chmod 600 on it`);
  }
}

function firstLine(file: string, { readInput, warn }: SecretOptions): string {
  // Deno opens /dev/stdin only for a program that has every permission.
  if (readInput && (file === "-" || file === "/dev/stdin")) return readInput();
  const [line] = readText(file).split("\n");
  warnIfExposed(file, warn);
  return line;
}

/** A file is read once in a run, so that it can be a pipe. */
const firstLines = new WeakMap<SecretOptions, Map<string, string>>();

/** The secret at a place, or undefined where the place names nothing. */
export function readSecret(
  { file, variable }: SecretPlace,
  options: SecretOptions,
): Secret | undefined {
  if (file !== undefined) {
    const known = firstLines.getOrInsertComputed(options, () => new Map());
    const value = known.getOrInsertComputed(file, () => firstLine(file, options));
    return value ? { value, from: file } : fail("its first line is empty", { at: file });
  }
  if (variable === undefined) return undefined;
  // The name is not repeated: a common slip is to pass the variable's value in its place.
  const value = options.readVariable?.(variable) ||
    fail("the environment variable that is named for the passphrase or PIN is empty or not set", {
      hint: "Give the variable's name, without a $, and export it.",
    });
  return { value, from: `the variable ${variable}` };
}

/** `own` is the key's place in keys.yaml. It may be absent here, as that file is shared. */
export function obtainSecret(
  question: SecretQuestion,
  own: SecretPlace,
  options: SecretOptions,
): Secret {
  const { kind, subject } = question;
  const present = {
    file: own.file !== undefined && fileExists(own.file) ? own.file : undefined,
    variable: own.variable && options.readVariable?.(own.variable) ? own.variable : undefined,
  };
  const general = (kind === "PIN" ? options.pin : options.passphrase) ?? {};
  const stored = readSecret(present, options) ?? readSecret(general, options);
  if (stored) return stored;
  const value = options.ask?.(question);
  if (value !== undefined) return value ? { value } : fail(`no ${kind} was given for ${subject}`);
  const option = `--${kind.toLowerCase()}`;
  const named = own.file ?? own.variable;
  fail(`${subject} needs a ${kind}, and there is no terminal to ask on`, {
    hint: `Use ${option}-file FILE or ${option}-env NAME.` +
      (named ? ` keys.yaml names ${named}, which does not exist here.` : ""),
  });
}

/** Such as `wrong PIN (from pin.txt)`. */
export function describeWrong(kind: SecretQuestion["kind"], { from }: Secret): string {
  return `wrong ${kind}${from ? ` (from ${from})` : ""}`;
}
