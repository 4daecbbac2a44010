import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { signFile } from "../../flash/sign.ts";
import { SIGN_OPTIONS, signOptionsFrom } from "../sign_options.ts";
import { defineCommand } from "../command.ts";
import { openKeyring, UNLOCK_OPTIONS } from "../key_access.ts";
import { IN_PLACE_OPTION } from "../options.ts";
import { showProgress } from "../steps.ts";
import { note } from "../terminal.ts";

export const command = defineCommand({
  operands: ["FILE"],
  details: "Each signature node names its key. Signatures that hold are left alone. In a flash " +
    "image, the maps, hashes and headers that depend on a FIT are brought up to date.",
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
      const { completeTrip, readSignatures } = await import("../../offline/trip.ts");
      const responses = readSignatures(options.signatures);
      const trip = await (await import("../image_trip.ts")).imageTrip(path, options.keys, options);
      await completeTrip(trip, responses);
      return await writeFile(options.output ?? path, trip.signed);
    }
    const settings = signOptionsFrom(options);
    const source = openFile(path);
    const keys = await openKeyring(options.keys, options);
    const signed = await signFile(source, path, { ...settings, keys });
    if (signed === source) note(`${path} is already signed`);
    if (signed !== source || options.output) await writeFile(options.output ?? path, signed);
  },
});
