/** A program that signs: one JSON request on its input, one JSON answer on its output. */
import { resolve } from "node:path";
import { fail, fileError, type FitsealError } from "../../base/errors.ts";
import { KIB } from "../../base/numbers.ts";
import { fromUtf8, joinBytes, utf8 } from "../../bytes/encoding.ts";
import { fingerprint, isRsa, type PublicKey } from "../../crypto/public_key.ts";
import { encodeRsa, saltLength } from "../../crypto/rsa.ts";
import { DEFAULT_TIMEOUT, type KeyFolder } from "../key.ts";
import type { Signer, SigningTask } from "../signer.ts";

/** What a careless command may print, and an error must not repeat. */
const PRIVATE_PEM = /-----BEGIN [A-Z\d ]*PRIVATE KEY-----[^]*?(-----END [A-Z\d ]+-----|$)/g;

const PROTOCOL = 1;
const MAX_OUTPUT = 64 * KIB;
/** How long to wait for the pipes of a command that has ended: its children may hold them. */
const LINGER_MS = 250;

type Refuse = (reason: string, hint?: string) => never;

function requestOf(key: PublicKey, { keyName, scheme, digest }: SigningTask): string {
  return JSON.stringify({
    version: PROTOCOL,
    key: keyName,
    fingerprint: fingerprint(key),
    kind: scheme.kind,
    hash: scheme.hash,
    padding: scheme.padding,
    saltLength: scheme.padding === "pss" ? saltLength(scheme, digest) : undefined,
    digest: digest.toBase64(),
    block: isRsa(key) ? encodeRsa(key, scheme, digest).toBase64() : undefined,
  });
}

/** The output is never quoted: a wrong command might have printed a key. */
function signatureIn(output: string, refuse: Refuse): Uint8Array {
  const hint = `It must print one JSON object: {"version": ${PROTOCOL}, "signature": "BASE64"}`;
  let answer: { version?: unknown; signature?: unknown } | null;
  try {
    answer = JSON.parse(output.trim());
  } catch {
    refuse(output.trim() ? "printed something that is not JSON" : "printed nothing", hint);
  }
  if (answer?.version !== PROTOCOL) refuse(`did not answer in protocol version ${PROTOCOL}`, hint);
  try {
    return Uint8Array.fromBase64(answer.signature as string);
  } catch {
    refuse("answered without a signature in base64", hint);
  }
}

/** Reads a pipe to its end, and holds on to the last `MAX_OUTPUT` bytes. */
function collect(stream: ReadableStream<Uint8Array>, onExcess?: () => void) {
  const reader = stream.getReader();
  let bytes: Uint8Array = new Uint8Array();
  const ended = (async (): Promise<void> => {
    for (let next; !(next = await reader.read()).done;) {
      if (bytes.length + next.value.length > MAX_OUTPUT) onExcess?.();
      bytes = joinBytes(bytes, next.value).subarray(-MAX_OUTPUT);
    }
  })();
  return { ended, text: () => fromUtf8(bytes), stop: () => reader.cancel() };
}

async function converse(child: Deno.ChildProcess, input: string, seconds: number, refuse: Refuse) {
  let fault: [reason: string, hint?: string] | undefined;
  const abort = (reason: string, hint?: string): void => {
    fault ??= [reason, hint];
    try {
      child.kill("SIGKILL");
    } catch {
      // It has ended by itself.
    }
  };
  const limit = setTimeout(() => {
    abort(`did not answer within ${seconds} s`, 'If it needs longer, raise the key\'s "timeout".');
  }, seconds * 1000);
  const output = collect(child.stdout, () => abort("printed far more than a signature"));
  const errors = collect(child.stderr);
  // A command that ends without reading is judged by its status and its output.
  const fed = ReadableStream.from([utf8(input)]).pipeTo(child.stdin).catch(() => {});
  const { success, code, signal } = await child.status;
  clearTimeout(limit);
  const linger = setTimeout(() => [output, errors].forEach(({ stop }) => stop()), LINGER_MS);
  await Promise.all([fed, output.ended, errors.ended]);
  clearTimeout(linger);
  if (fault) refuse(...fault);
  if (success) return output.text();
  const said = errors.text().replace(PRIVATE_PEM, "(a private key)").trim().split(/\s*\n\s*/).slice(
    -3,
  ).join(" ").slice(-400);
  refuse(
    signal ? `was ended by ${signal}` : `failed with status ${code}`,
    said ? `It said: ${said}` : undefined,
  );
}

/** Blanks for every variable that holds a passphrase or PIN, whichever key it belongs to. */
function hiddenVariables({ allSettings, options }: KeyFolder): Record<string, string> {
  const own = [...allSettings.values()].flatMap((key) => [key["passphrase-env"], key["pin-env"]]);
  const names = [...own, options.passphrase?.variable, options.pin?.variable];
  return Object.fromEntries(names.filter(Boolean).map((name) => [name, ""]));
}

export function commandSigner(directory: KeyFolder, name: string): Signer {
  const { publicKey, settings: { command, timeout = DEFAULT_TIMEOUT, at } } = directory.key(name);
  const [program, ...args] = command!;
  const cwd = resolve(directory.folder);
  const refuse: Refuse = (reason, hint) =>
    fail(`the signing command of "${name}" ${reason}`, { at, hint });

  function start(): Deno.ChildProcess {
    const path = /[\\/]/.test(program) ? resolve(cwd, program) : program;
    const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
    try {
      return new Deno.Command(path, { args, cwd, env: hiddenVariables(directory), ...pipes })
        .spawn();
    } catch (error) {
      const cause = error instanceof Deno.errors.NotFound
        ? `there is no program ${program}`
        : (fileError(error, "run", program) as FitsealError).reason;
      const hint = "No shell is used. Write the command as a list: [program, argument].";
      refuse(`could not start: ${cause}`, program.includes(" ") ? hint : undefined);
    }
  }

  return {
    async sign(task: SigningTask): Promise<Uint8Array> {
      const request = `${requestOf(publicKey, task)}\n`;
      return signatureIn(await converse(start(), request, timeout, refuse), refuse);
    },
  };
}
