import { fail } from "../../base/errors.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { requireFolder } from "../../keys/directory/file_names.ts";
import { approveRequest, rebuildRelease } from "../../offline/approvals/approve.ts";
import { imageTrip, namesImage } from "../offline/image_round_trip.ts";
import { JSON_OPTION } from "../options/common.ts";
import { directoryOptions, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { planOptions, RELEASE_OPTIONS } from "../options/release.ts";
import { REQUEST_OPTIONS } from "../options/sign.ts";
import { showProgress } from "../output/steps.ts";
import { note, print, printJson, styled, warn } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

const { key: ADDED_KEY, ...OTHERS } = REQUEST_OPTIONS;

/** Here --key is the approver's own, so their help must use its other name. */
const AS_REQUESTED = Object.fromEntries(
  Object.entries(OTHERS).map(([name, option]) => {
    return [name, { ...option, help: option.help.replaceAll("--key", "--sign-key") }];
  }),
) as typeof OTHERS;

export const command = defineCommand({
  operands: ["REQUEST", "[IMAGE]"],
  details: "It builds the release from your own copy of its inputs, without the cache. If that " +
    "gives the same request, it signs an approval; if not, it shows what differs and has status 1. " +
    "It takes nothing from the request, so give the --set and --only that you agree to. For a " +
    '"request IMAGE", give the IMAGE that you built yourself, with the same options.',
  options: {
    ...RELEASE_OPTIONS,
    "keys": {
      value: "DIR",
      required: true,
      help:
        "Your key directory. The release's public keys can be here, or where the release file says.",
    },
    "key": { value: "NAME", required: true, help: "Your key, which signs the approval." },
    "output": { short: "o", value: "APPROVAL", required: true, help: "The file to write." },
    ...UNLOCK_OPTIONS,
    ...JSON_OPTION,
    "sign-key": { ...ADDED_KEY, help: 'With IMAGE: the --key that "request IMAGE" was given.' },
    ...AS_REQUESTED,
  },
  examples: [
    "fitseal approve release.request --keys keys --key qa -o qa.approval",
    "fitseal approve release.request --set counter=7 --keys keys --key qa -o qa.approval",
    "fitseal approve kernel.request my-kernel.itb --keys keys --key qa -o qa.approval",
  ],
  async run(options, [path, image]): Promise<Status> {
    const { keys, key, output } = options;
    const asRequested = { ...options, key: options["sign-key"] };
    if (image === undefined && asRequested.key.length > 0) fail("--sign-key is for an IMAGE");
    requireFolder(keys);
    showProgress();
    const directory = await openKeyDirectory(keys, directoryOptions(options));
    const rebuild = namesImage(image, asRequested)
      ? () => imageTrip(image, keys, asRequested)
      : rebuildRelease(options.file, planOptions(options, options.only), directory);
    const result = await approveRequest(path, { directory, key, output, warn, rebuild });
    const { approved, code, differences } = result;
    if (options.json) printJson(result);
    else if (approved) print(styled("green", "approved: "), `your inputs give request ${code}`);
    else {
      for (const line of differences) print(line);
      print(styled("red", "NOT approved: "), `your inputs do not give request ${code}`);
    }
    if (approved) note(`wrote ${output}`);
    return approved ? 0 : 1;
  },
});
