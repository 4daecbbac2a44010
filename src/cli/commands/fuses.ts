import { counted } from "../../base/numbers.ts";
import { openFile } from "../../bytes/file.ts";
import { infoOf } from "../../bytes/files.ts";
import { fuseCommand, fusesFor } from "../../chain/fuses.ts";
import { publicKeysIn } from "../../chain/verify_files.ts";
import { readImage } from "../../flash/read/read_image.ts";
import { JSON_OPTION } from "../options/common.ts";
import { printFindings } from "../output/reports.ts";
import { note, print, printJson, warn } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

const USUAL_KEYS = "keys";
const FOR_EVER = "burning fuses cannot be undone. With a wrong hash, or without these keys, " +
  "a closed device never boots again. Check on an open device that the ROM reports no fault.";

export const command = defineCommand({
  operands: ["FILE"],
  details:
    "FILE holds a first stage that is signed for the boot ROM. It is verified, and only then is " +
    "the hash of its root keys printed. Example, development and revoked keys are refused. " +
    "Nothing is burnt, and the command that closes a device is never printed.",
  options: {
    soc: { value: "NAME", help: "Also print U-Boot's fuse commands for this chip." },
    keys: {
      value: "DIR",
      help: `The key directory, to look up the root keys' status; by default ${USUAL_KEYS}.`,
    },
    ...JSON_OPTION,
  },
  examples: [
    "fitseal fuses dist/flash.bin",
    "fitseal fuses dist/flash.bin --soc imx8mm --keys keys",
  ],
  async run(options, [path]): Promise<Status> {
    const folder = options.keys ?? (infoOf(USUAL_KEYS)?.isDirectory ? USUAL_KEYS : undefined);
    const keys = folder === undefined ? [] : await publicKeysIn(folder, warn);
    const soc = options.soc?.toLowerCase().replace(/[.\s]/g, "");
    const found = await fusesFor(await readImage(openFile(path), path), soc, keys);
    if (!("scheme" in found)) {
      if (options.json) printJson({ findings: found });
      else printFindings(found);
      note(`${path} does not verify, so no hash is given.`);
      return 1;
    }
    const { scheme, hashes, words, unknown, conditions } = found;
    const commands = words?.map(fuseCommand);
    const listed = hashes.map(({ hex, socs }) => ({
      hash: hex,
      socs: soc ? [soc] : Object.keys(socs),
    }));
    if (options.json) printJson({ scheme, hashes: listed, words, commands, conditions });
    else {
      for (const { hash, socs } of listed) {
        print(`${scheme} root hash${socs.length > 0 ? ` for ${socs.join(", ")}` : ""}:`);
        print(hash);
      }
      for (const line of commands ?? []) print(line);
    }
    if (soc && !words) note(`fitseal knows no document that gives the fuse words of ${soc}.`);
    if (!soc && listed.some(({ socs }) => socs.length > 0)) {
      note("For U-Boot's commands, name the chip with --soc.");
    }
    if (unknown.length > 0) {
      const lack = folder ? `${folder} lacks` : "without --keys, nothing is known of";
      warn(
        `${lack} ${
          counted(unknown.length, "root key")
        } of this image, which may be for development`,
      );
    }
    for (const condition of conditions) warn(`the hash is not all: make sure that ${condition}`);
    warn(FOR_EVER);
    return 0;
  },
});
