import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { signFile } from "../../flash/edit/sign.ts";
import { IN_PLACE_OPTION } from "../options/common.ts";
import { openKeyring, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { SIGN_OPTIONS, signOptionsFrom } from "../options/sign.ts";
import { showProgress } from "../output/steps.ts";
import { note, warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadRoundTrip = (): Promise<typeof import("../../offline/round_trip.ts")> =>
  import("../../offline/round_trip.ts" as string);
const loadImageRoundTrip = (): Promise<typeof import("../offline/image_round_trip.ts")> =>
  import("../offline/image_round_trip.ts" as string);

export const command = defineCommand({
  operands: ["FILE"],
  details: "Each signature node in a FIT names the key that signs it; --key adds such nodes. " +
    "Signatures that are already valid are left alone. In a flash image, the maps, hashes and " +
    "headers that depend on a FIT are updated.",
  options: {
    keys: { value: "DIR", required: true, help: "The key directory." },
    ...SIGN_OPTIONS,
    signatures: {
      value: "FILE",
      multiple: true,
      help: 'Take the signatures from a response to "request FILE", given the same options.',
    },
    ...IN_PLACE_OPTION,
    ...UNLOCK_OPTIONS,
  },
  examples: [
    "fitseal sign kernel.itb --keys keys",
    "fitseal sign flash.bin --keys keys --entry fit --key os -o signed.bin",
  ],
  async run(options, [path]): Promise<void> {
    showProgress();
    if (options.signatures.length > 0) {
      const { completeTrip, readSignatures } = await loadRoundTrip();
      const responses = readSignatures(options.signatures);
      const trip = await (await loadImageRoundTrip()).imageTrip(
        path,
        options.keys,
        options,
      );
      await completeTrip(trip, responses, warn);
      return await writeFile(options.output ?? path, trip.signed, { edits: path });
    }
    const settings = signOptionsFrom(options);
    const source = openFile(path);
    const keys = await openKeyring(options.keys, options);
    const signed = await signFile(source, path, { ...settings, keys });
    if (signed === source) note(`${path} is already signed`);
    if (signed !== source || options.output) {
      await writeFile(options.output ?? path, signed, { edits: path });
    }
  },
});
