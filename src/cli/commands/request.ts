import { join, resolve } from "node:path";
import { fail } from "../../base/errors.ts";
import { counted, humanSize } from "../../base/numbers.ts";
import { makeFolder, type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { hasSharedRules } from "../../keys/directory/shared_rules.ts";
import { takeResponses } from "../../offline/answers.ts";
import { foreseeRelease } from "../../offline/foresee.ts";
import { exportFiles, INDEX_NAME, SCRIPT_NAME } from "../../offline/plain_files.ts";
import { codeOf, type Request, signaturesIn } from "../../offline/request.ts";
import { writeRequest } from "../../offline/request_file.ts";
import {
  planTrip,
  readSignatures,
  signingKeysOf,
  type Trip,
  withoutPayloads,
} from "../../offline/round_trip.ts";
import { readReleaseFile } from "../../workflow/release_file.ts";
import { imageTrip, namesImage } from "../offline/image_round_trip.ts";
import { JSON_OPTION } from "../options/common.ts";
import { planOptions, RELEASE_OPTIONS } from "../options/release.ts";
import { REQUEST_OPTIONS } from "../options/sign.ts";
import { showProgress } from "../output/steps.ts";
import { note, print, printJson, styled, warn } from "../output/terminal.ts";
import { defineCommand, type Values } from "../parse/command.ts";

/** The files of an export, and what to say once they are written. */
async function exportTo(
  folder: string,
  request: Request,
  trip: Trip,
  earlier: string[],
): Promise<{ files: PendingFile[]; notes: string[] }> {
  const ruled = signingKeysOf(trip).find(({ settings }) => hasSharedRules(settings));
  if (ruled) {
    fail(`key "${ruled.name}" needs approvals or has a counter, and openssl would check neither`, {
      at: ruled.settings.at,
      hint: "Write a request with -o, and answer it with fitseal sign-request.",
    });
  }
  const open = await takeResponses(request, trip.identity, readSignatures(earlier), trip.answers);
  // A later round brings the index of its own folder up to date.
  const isLaterRound = earlier.some((path) => resolve(path) === resolve(folder));
  const files = [...exportFiles(request, trip.identity)].map(([name, source]) => {
    const path = join(folder, name);
    return { path, source, edits: isLaterRound && name === INDEX_NAME ? path : undefined };
  });
  const later = open.filter(({ signature }) => !isSettled(signature.input)).length;
  const notes = [`${join(folder, SCRIPT_NAME)} makes ${counted(open.length - later, "signature")}`];
  if (later > 0) {
    notes.push(
      `${later} more cover those: once they are made, export again with --signatures ${folder}`,
    );
  }
  return { files, notes };
}

async function tripFor(
  image: string | undefined,
  options: Values<typeof RELEASE_OPTIONS & typeof REQUEST_OPTIONS>,
): Promise<Trip> {
  if (namesImage(image, options)) {
    return await imageTrip(image, options.keys ?? fail("--keys DIR is missing"), options);
  }
  const settings = planOptions(options, options.only);
  const trip = await planTrip(await readReleaseFile(options.file, undefined, settings), settings);
  await foreseeRelease(trip.plan, settings);
  return trip;
}

export const command = defineCommand({
  operands: ["[IMAGE]"],
  details:
    "It builds the release with public keys only, and without the cache, and writes a request " +
    'for "fitseal sign-request". Pass the response to "fitseal release --signatures". With ' +
    'IMAGE, it asks instead for the signatures that "fitseal sign IMAGE" would make; pass the ' +
    "response to that command.",
  options: {
    ...RELEASE_OPTIONS,
    output: { short: "o", value: "REQUEST", help: "The file to write." },
    payloads: { help: "Carry each signed payload, not just its digest." },
    export: { value: "DIR", help: "Write plain files and the openssl commands that sign them." },
    signatures: {
      value: "DIR",
      multiple: true,
      help: "With --export: the signatures made so far.",
    },
    ...JSON_OPTION,
    ...REQUEST_OPTIONS,
  },
  examples: [
    "fitseal request -o release.request",
    "fitseal request kernel.itb --keys public-keys -o kernel.request",
    "fitseal request --export to-sign",
  ],
  async run(options, [image]): Promise<void> {
    if ((options.output ?? options.export) === undefined) fail("--output REQUEST is missing");
    if (options.signatures.length > 0 && options.export === undefined) {
      fail("--signatures needs --export");
    }
    showProgress();
    const trip = await tripFor(image, options);
    const quiet = options.output === undefined ? () => {} : warn;
    const request = options.payloads ? trip.request : await withoutPayloads(trip, quiet);
    const { files, notes } = options.export === undefined
      ? { files: [], notes: [] }
      : await exportTo(options.export, request, trip, options.signatures);
    if (options.output !== undefined) {
      const source = writeRequest(request);
      files.push({ path: options.output, source });
      notes.unshift(`wrote ${options.output} (${humanSize(source.size)})`);
    }
    if (options.export !== undefined) makeFolder(options.export);
    await writeFiles(files);
    for (const line of notes) note(line);
    const code = codeOf(trip.identity);
    const signatures = signaturesIn(request).map(({ number, label, signature }) => {
      return { number, key: signature.order.keyName, label };
    });
    if (options.json) return printJson({ code, request: trip.identity, signatures });
    for (const { number, key, label } of signatures) {
      print(`Signature ${number}: key "${key}", ${label}`);
    }
    print("Request code: ", styled("bold", code));
  },
});
