/** The end of a ceremony: nothing is signed unless its response and its log can be written. */
import { checkOutputs, checkReplaceable, draftFile, writeFile } from "../bytes/atomic.ts";
import { openFile } from "../bytes/file.ts";
import { fileExists } from "../bytes/files.ts";
import { Source } from "../bytes/source.ts";
import { writeResponse } from "./response.ts";
import { type Ceremony, signCeremony } from "./sign_request.ts";

/** `consent` is asked last, and throws to refuse. Gives the hash of the log's last entry. */
export async function answerRequest(
  ceremony: Ceremony,
  { log, output }: { readonly log: string; readonly output: string },
  consent: () => void | Promise<void>,
): Promise<string> {
  checkReplaceable(log);
  // Read now, the log counts as an input under each of its names.
  if (fileExists(log)) openFile(log);
  await checkOutputs([
    { path: log, source: Source.EMPTY, managesKeys: true },
    { path: output, source: Source.EMPTY },
  ]);
  (await draftFile(output, Source.EMPTY)).discard();
  await consent();
  const { response, head } = await signCeremony(ceremony, log);
  await writeFile(output, writeResponse(response));
  return head;
}
