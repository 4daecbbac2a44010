/** One existing image with its signatures left open, for `request IMAGE` and `sign --signatures`. */
import { fail } from "../../base/errors.ts";
import { openFile } from "../../bytes/file.ts";
import type { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { signFile } from "../../flash/edit/sign.ts";
import { Answers } from "../../offline/answers.ts";
import { type Trip, tripOf } from "../../offline/round_trip.ts";
import { openKeyring } from "../options/key_access.ts";
import type { RELEASE_OPTIONS } from "../options/release.ts";
import { SIGN_OPTIONS, signOptionsFrom } from "../options/sign.ts";
import { firstGiven, type Values } from "../parse/command.ts";

/** The file's own name is left out, so that it may be renamed between the two commands. */
const NAME = "image";

/** Settings that the description's digest leaves out. */
const UNRECORDED = ["timestamp", "refuseEmpty"];

/** Whether a command is for an image and not a release file. Options for the other are refused. */
export function namesImage(
  image: string | undefined,
  options: Values<typeof RELEASE_OPTIONS & typeof SIGN_OPTIONS>,
): image is string {
  if (image === undefined) {
    const misplaced = firstGiven({ ...options, only: [] }, SIGN_OPTIONS);
    if (misplaced) {
      fail(`--${misplaced} is for an IMAGE; for a release, set it in the release file`);
    }
    return false;
  }
  if (options.set.length > 0) fail("--set is for a release file, and not for an IMAGE");
  if (options.file !== undefined) fail("give an IMAGE or a release file, not both");
  return true;
}

export async function imageTrip(
  path: string,
  keysFolder: string,
  options: Values<typeof SIGN_OPTIONS>,
): Promise<Trip & { readonly signed: Source }> {
  const [source, settings, answers] = [openFile(path), signOptionsFrom(options), new Answers()];
  const keys = await openKeyring(keysFolder, {}, { signer: answers, viaRequest: true });
  const signed = await signFile(source, path, { ...settings, keys });
  const materials = {
    timestamp: settings.timestamp,
    description: sha256Hex(
      JSON.stringify(Object.entries(settings).filter(([key]) => !UNRECORDED.includes(key))),
    ),
    inputs: [{ path: NAME, size: source.size, sha256: sha256Hex(source) }],
    keys: [],
  };
  return { ...tripOf(materials, [[NAME, signed]], answers, keys.store), signed };
}
