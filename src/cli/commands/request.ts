import { join, resolve } from "node:path";
import { fail } from "../../base/errors.ts";
import { counted, humanSize } from "../../base/numbers.ts";
import { makeFolder, type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { takeResponses } from "../../offline/answers.ts";
import { exportFiles, INDEX_NAME, SCRIPT_NAME } from "../../offline/plain_files.ts";
import { codeOf, type Request, signaturesIn } from "../../offline/request.ts";
import { writeRequest } from "../../offline/request_file.ts";
import { planTrip, readSignatures, type Trip, withoutPayloads } from "../../offline/round_trip.ts";
import { readReleaseFile } from "../../workflow/release_file.ts";
import { JSON_OPTION } from "../options/common.ts";
import { planOptions, RELEASE_OPTIONS } from "../options/release.ts";
import { SIGN_OPTIONS } from "../options/sign.ts";
import { showProgress } from "../output/steps.ts";
import { note, print, printJson, styled, warn } from "../output/terminal.ts";
import { defineCommand, firstGiven, type Values } from "../parse/command.ts";

/** The files of an export, and what to say once they are written. */
async function exportTo(
  folder: string,
  request: Request,
  trip: Trip,
  earlier: string[],
): Promise<{ files: PendingFile[]; notes: string[] }> {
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
  options: Values<typeof RELEASE_OPTIONS & typeof SIGN_OPTIONS>,
): Promise<Trip> {
  if (image === undefined) {
    const misplaced = firstGiven({ ...options, only: [] }, SIGN_OPTIONS);
    if (misplaced) {
      fail(`--${misplaced} is for an IMAGE; for a release, set it in the release file`);
    }
    const settings = planOptions(options, options.only);
    return await planTrip(await readReleaseFile(options.file, undefined, settings), settings);
  }
  if (options.set.length > 0) fail("--set is for a release file, and not for an IMAGE");
  if (options.file !== undefined) fail("give an IMAGE or a release file, not both");
  const { imageTrip } = await import("../offline/image_round_trip.ts");
  return await imageTrip(image, options.keys ?? fail("--keys DIR is missing"), options);
}

export const command = defineCommand({
  operands: ["[IMAGE]"],
  details: "It builds the release without the cache and with public keys only. With IMAGE, it " +
    'asks instead for what "fitseal sign IMAGE" would sign; pass the response to that command.',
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
    ...SIGN_OPTIONS,
    only: {
      ...SIGN_OPTIONS.only,
      help: "Only this output of the release; with IMAGE, only the nodes that name this key.",
    },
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
