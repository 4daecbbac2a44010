/** The library's functions for signing on a machine that is never online. */
import { join } from "node:path";
import { fail } from "../base/errors.ts";
import { writeFile } from "../bytes/atomic.ts";
import { openFile } from "../bytes/file.ts";
import type { ApprovalResult } from "../offline/approvals/approve.ts";
import { directoryAt, listOf, required, withWarnings, type Written } from "./common.ts";
import { type ReleaseSource, settingsOf } from "./library.ts";

/** What to ask for. */
export interface RequestOptions extends ReleaseSource {
  /** The file to write. */
  readonly output: string;
  /** Carries each signed payload, and not just its digest. */
  readonly payloads?: boolean;
}

/** A request, as the machine with the keys reads it. */
export interface RequestSummary {
  /** What `request` gave on the build machine, if this is that request. */
  readonly code: string;
  /** Those to be made here. The words are for people, and come from the bytes to be signed. */
  readonly signatures: readonly {
    readonly key: string;
    readonly title: string;
    readonly lines: readonly string[];
    /** The keys whose approvals count for it. */
    readonly approvedBy: readonly string[];
  }[];
}

/** How to answer a request. */
export interface SignRequestOptions {
  /** The key directory, with the private keys. */
  readonly keys: string;
  /** The response to write. */
  readonly output: string;
  /** Asked before anything is signed. Anything but true refuses the request. */
  readonly confirm?: (request: RequestSummary) => boolean | Promise<boolean>;
  /** Other custodians' responses, where a signature here covers one of those. */
  readonly signatures?: readonly string[];
  /** Files that `approve` wrote for this request. */
  readonly approvals?: readonly string[];
  /** The log of signatures; by default the one in the key directory. */
  readonly log?: string;
  /** Who signs, for the log; by default the account's name. */
  readonly operator?: string;
}

/** How to check a request, and whose approval to give. */
export interface ApproveOptions extends ReleaseSource {
  /** Your key directory. The release's public keys can be here, or where the release file says. */
  readonly keys: string;
  /** Your key, which signs the approval. */
  readonly key: string;
  /** The approval to write. */
  readonly output: string;
}

/**
 * Writes the signatures that a release needs, with public keys alone. Its `code` is for the person
 * at the keys to compare.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { request } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const { code } = await request({ output: `${folder}/request` });
 * assert.match(code, /^[\dA-F-]+$/);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function request(options: RequestOptions): Promise<Written & { readonly code: string }> {
  return withWarnings(async (warn) => {
    const { planTrip, withoutPayloads } = await import("../offline/round_trip.ts");
    const { codeOf } = await import("../offline/request.ts");
    const { writeRequest } = await import("../offline/request_file.ts");
    const { readReleaseFile } = await import("../workflow/release_file.ts");
    const [output, settings] = [required(options.output, "output"), settingsOf(options, warn)];
    const trip = await planTrip(await readReleaseFile(options.file, undefined, settings), settings);
    await (await import("../offline/foresee.ts")).foreseeRelease(trip.plan, settings);
    const asked = options.payloads ? trip.request : await withoutPayloads(trip, warn);
    await writeFile(output, writeRequest(asked));
    return { code: codeOf(trip.identity) };
  });
}

/**
 * Builds a release from your own copy of its inputs, and writes an approval only if that gives the
 * request in `file`. Another request is a result, not an error: look at `approved`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { approve, request } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * await request({ output: `${folder}/request` });
 * const options = { keys: "keys.example", key: "ec", output: `${folder}/approval` };
 * assert.ok((await approve(`${folder}/request`, options)).approved);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function approve(file: string, options: ApproveOptions): Promise<Written & ApprovalResult> {
  return withWarnings(async (warn) => {
    const { approveRequest, rebuildRelease } = await import("../offline/approvals/approve.ts");
    const directory = await directoryAt(options.keys, warn);
    const [key, output] = [required(options.key, "key"), required(options.output, "output")];
    const rebuild = rebuildRelease(options.file, settingsOf(options, warn), directory);
    return await approveRequest(file, { directory, key, output, warn, rebuild });
  });
}

/**
 * Answers a request for each private key of a directory, within the limits of its keys.yaml, and
 * logs each signature. Give the response to `release` as one of its `signatures`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { release, request, signRequest } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const [asked, answer] = [`${folder}/request`, `${folder}/response`];
 * const { code } = await request({ output: asked });
 * await signRequest(asked, {
 *   keys: "keys.example",
 *   output: answer,
 *   log: `${folder}/signing.log`,
 *   confirm: (summary) => summary.code === code,
 * });
 * const { outputs } = await release({ output: `${folder}/dist`, signatures: [answer] });
 * assert.ok(outputs.length > 0);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function signRequest(
  file: string,
  options: SignRequestOptions,
): Promise<Written & RequestSummary> {
  return withWarnings(async (warn) => {
    const { answerRequest, operatorOf } = await import("../offline/answer.ts");
    const { readApprovals } = await import("../offline/approvals/approval.ts");
    const { LOG_NAME } = await import("../keys/directory/file_names.ts");
    const { codeOf } = await import("../offline/request.ts");
    const { readSignatures } = await import("../offline/round_trip.ts");
    const { admitItems, openCeremony } = await import("../offline/sign_request.ts");
    const [directory, output] = [
      await directoryAt(options.keys, warn),
      required(options.output, "output"),
    ];
    const { confirm, signatures = [], log = join(options.keys, LOG_NAME) } = options;
    const earlier = readSignatures(listOf(signatures)!);
    const ceremony = await openCeremony(openFile(file), file, {
      directory,
      only: [],
      earlier,
      approvals: readApprovals(listOf(options.approvals) ?? []),
      log,
      warn,
    });
    const summary = {
      code: codeOf(ceremony.identity),
      signatures: admitItems(ceremony).items.map(({ key, meaning: { title, lines } }) => {
        const approvedBy = ceremony.tallies.get(key.name)!.counted.map(({ name }) => name);
        return { key: key.name, title, lines, approvedBy };
      }),
    };
    const operator = operatorOf(options.operator, (name) => Deno.env.get(name));
    await answerRequest(ceremony, { operator, output }, async () => {
      if (confirm && await confirm(summary) !== true) fail("nothing was signed", { at: file });
    });
    return summary;
  });
}
