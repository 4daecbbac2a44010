/** `nxp-imx8mimage`: the entries inside it, as the loader of an i.MX8M. */
import { configChoice } from "../../../boot-image/config_file.ts";
import { writeFlexspiBlock } from "../../../boot-image/nxp/flexspi.ts";
import { DEVICES, ivtOffsetOf, writeLoader } from "../../../boot-image/nxp/imx8mimage_build.ts";
import { Source } from "../../../bytes/source.ts";
import type { Node } from "../../../fdt/tree.ts";
import { type EntryKind, lacksOf } from "../../pack/entry.ts";
import { assumedPlaces } from "../mkimage.ts";
import { buildEach, childMembers } from "../section.ts";

/** The properties `nxp,fspi-NAME` that take one of some codes. The first is the default. */
const CODES = {
  readsampleclksrc: [0, 1, 3],
  columnaddresswidth: [0, 3, 12, 13],
  devicetype: [1, 2],
  flashpadtype: [1, 2, 4, 8],
  serialclkfreq: [2, 1, 3, 4, 5, 6, 7, 8],
} as const;

/** The properties `nxp,fspi-controllermisc-NAME`, and the bit of each. */
const OPTION_BITS = { diffclk: 0, wordaddr: 3, safecfg: 4, padovr: 5, ddrmode: 6 } as const;

function codeOf(node: Node, property: string, codes: readonly number[]): number {
  const code = node.number(property) ?? codes[0];
  if (codes.includes(code)) return code;
  const valid = codes.toSorted((a, b) => a - b).join(", ");
  node.fail(`${property} is ${code}, and can be ${valid}`, { property });
}

function wordOf(node: Node, property: string, usual = 0): number {
  const value = node.number(property) ?? usual;
  return value < 2 ** 32 ? value : node.fail(`${property} must fit in 32 bits`, { property });
}

function flexspiBlock(node: Node): Source {
  const code = (name: keyof typeof CODES): number => codeOf(node, `nxp,fspi-${name}`, CODES[name]);
  return writeFlexspiBlock({
    sampleClock: code("readsampleclksrc"),
    columnAddressWidth: code("columnaddresswidth"),
    deviceType: code("devicetype"),
    pads: code("flashpadtype"),
    clock: code("serialclkfreq"),
    controllerOptions: Object.entries(OPTION_BITS)
      .filter(([name]) => node.has(`nxp,fspi-controllermisc-${name}`))
      .reduce((bits, [, bit]) => bits | 1 << bit, 0),
    customSequences: node.has("nxp,fspi-lutcustomseq"),
    flashSize: wordOf(node, "nxp,fspi-flasha1size", 0x10000000),
  });
}

export const nxpImx8mimage: EntryKind = {
  wraps: true,
  needs: ["nxp,boot-from", "nxp,rom-version", "nxp,loader-address"],
  fields: {
    "nxp,boot-from": { is: Object.keys(DEVICES), help: "The device that an i.MX8M boots from." },
    "nxp,rom-version": { is: "cell", help: "2 for the i.MX8M Nano and Plus, and otherwise 1." },
    "nxp,loader-address": {
      is: "cell",
      help: "Where SPL, or a FIT that is signed for HAB, is loaded.",
    },
    "nxp,fspi-flasha1size": { is: "cell", help: "The size of the FlexSPI flash." },
    "nxp,fspi-lutcustomseq": { is: "flag", help: "Use the FlexSPI block's own sequences." },
    ...Object.fromEntries(
      Object.entries(CODES).map(([name, codes]) => {
        const help = `The value of this field in the FlexSPI block; by default ${codes[0]}.`;
        return [`nxp,fspi-${name}`, { is: "cell", help }];
      }),
    ),
    ...Object.fromEntries(
      Object.entries(OPTION_BITS).map(([name, bit]) => {
        const help = `Bit ${bit} of the FlexSPI controller's options.`;
        return [`nxp,fspi-controllermisc-${name}`, { is: "flag", help }];
      }),
    ),
  },
  members: childMembers,
  async build(entry, pass) {
    const { node, children, frame: { padByte } } = entry;
    const from = node.requiredString("nxp,boot-from");
    const device = configChoice(DEVICES, from, "boot device", node.at("nxp,boot-from"));
    const ivtOffset = ivtOffsetOf(device, codeOf(node, "nxp,rom-version", [1, 2]));
    const [address, block] = [wordOf(node, "nxp,loader-address"), flexspiBlock(node)];
    const contents = await buildEach(children, pass);
    const program = Source.join(contents.map(({ data }) => data));
    const loader = writeLoader(program, address, ivtOffset, `${node.at()}: ${node.path}`);
    return {
      data: device === "fspi" ? Source.join([block, loader]) : loader,
      // SPL finds its DDR firmware by symbols that count from its own first byte.
      children: assumedPlaces(children, contents, 0),
      lacks: lacksOf(contents),
      padByte,
    };
  },
};
