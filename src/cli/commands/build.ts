import { fail } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import type { Source } from "../../bytes/source.ts";
import { buildFromSource } from "../../fit/build_source.ts";
import { sizeFrom, TIMESTAMP_OPTION, timestampFrom } from "../options/common.ts";
import { planOptions, RELEASE_OPTIONS } from "../options/release.ts";
import { showProgress } from "../output/steps.ts";
import { warn } from "../output/terminal.ts";
import { defineCommand, firstGiven, type Values } from "../parse/command.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadReleaseFile = (): Promise<typeof import("../../workflow/release_file.ts")> =>
  import("../../workflow/release_file.ts" as string);
const loadPlan = (): Promise<typeof import("../../workflow/plan.ts")> =>
  import("../../workflow/plan.ts" as string);

const ITS_OPTIONS = {
  include: { short: "I", value: "DIR", multiple: true, help: "Also search here for files." },
  external: { short: "E", help: "Store payloads after the tree instead of inside it." },
  align: { value: "SIZE", help: "Align external payloads to this." },
  position: { value: "OFFSET", help: "Start external payloads here, and record their positions." },
  ...TIMESTAMP_OPTION,
} as const;

function fromIts(path: string, options: Values<typeof ITS_OPTIONS>): Promise<Source> {
  const align = sizeFrom(options.align, "--align");
  const position = sizeFrom(options.position, "--position");
  const external = options.external || (align ?? position) !== undefined;
  return buildFromSource(path, {
    include: options.include,
    timestamp: timestampFrom(options),
    warn,
    external: external ? { align, position } : undefined,
  });
}

const FOR_RELEASE = {
  keys: { value: "DIR", help: "For a release file: take public keys from this key directory." },
  set: RELEASE_OPTIONS.set,
} as const;

async function fromRelease(
  file: string,
  name: string | undefined,
  options: Values<typeof FOR_RELEASE>,
): Promise<Source> {
  const { readReleaseFile } = await loadReleaseFile();
  const { openGraph } = await loadPlan();
  const settings = planOptions(options);
  const release = await readReleaseFile(file, undefined, settings);
  if (name === undefined) {
    fail("name the output to build", {
      hint: `There are: ${[...release.outputs.keys()].join(", ")}.`,
    });
  }
  const graph = await openGraph(release, { ...settings, signing: "none" });
  return (await graph.make(name)).source;
}

export const command = defineCommand({
  operands: ["FILE", "[OUTPUT]"],
  details: 'FILE is an .its. Hashes are filled in, and signature nodes stay empty until "fitseal ' +
    'sign". FILE can also be a release file; OUTPUT then says which of its outputs to build, ' +
    "unsigned.",
  options: {
    output: { short: "o", value: "OUT", required: true, help: "The file to write." },
    ...ITS_OPTIONS,
    ...FOR_RELEASE,
  },
  examples: [
    "fitseal build kernel.its -o kernel.itb",
    "fitseal build release.yaml flash.bin -o unsigned-flash.bin",
  ],
  async run(options, [file, name]): Promise<void> {
    const isRelease = name !== undefined || /\.ya?ml$/i.test(file);
    const misplaced = isRelease && firstGiven(options, ITS_OPTIONS);
    if (misplaced) fail(`--${misplaced} is for an .its; set it in the release file`);
    if (!isRelease && options.set.length > 0) fail("--set is for a release file");
    showProgress();
    const built = await (isRelease ? fromRelease(file, name, options) : fromIts(file, options));
    await writeFile(options.output, built);
  },
});
