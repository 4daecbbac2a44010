/** `nxp-imx8mcst`: an i.MX8M's loader or FIT, signed for HAB. */
import { hex } from "../../../base/numbers.ts";
import { CSF_ROOM, IVT_SIZE, readHabLayout } from "../../../boot-image/nxp/hab.ts";
import { MX8M } from "../../../boot-image/nxp/hab_socs.ts";
import { fitIvtOffset } from "../../../boot-image/nxp/imx8mimage_build.ts";
import { withoutPending } from "../../../bytes/deferred.ts";
import { isBlank } from "../../../bytes/search.ts";
import { Source } from "../../../bytes/source.ts";
import type { Node } from "../../../fdt/tree.ts";
import { type EntryKind, lacksOf, type PackOptions } from "../../pack/entry.ts";
import { numberUpTo } from "../../pack/inputs.ts";
import { assumedPlaces } from "../mkimage.ts";
import { buildEach, childMembers } from "../section.ts";

const ADDRESS = "nxp,loader-address";
const AFTER_FLEXSPI = 0x1000;

async function signed(node: Node, data: Source, options: PackOptions): Promise<Source> {
  const { signFirstStage, signFit } = await import("../../../boot-image/nxp/hab_sign.ts");
  const { signersFor } = await import("./cst_keys.ts");
  const [address, known] = [numberUpTo(node, ADDRESS)!, withoutPending(data)];
  const order = {
    signers: await signersFor(node, options),
    family: MX8M,
    chip: "i.MX8M",
    unlockMid: node.has("nxp,unlock"),
    timestamp: options.timestamp,
    label: node.path,
    at: `${node.at()}: ${node.path}`,
  };
  const fitEnd = fitIvtOffset(known);
  if (fitEnd !== undefined) return signFit(data, 0, address, order).padTo(fitEnd + CSF_ROOM);
  for (const offset of [0, AFTER_FLEXSPI].filter((offset) => offset < data.size)) {
    const layout = readHabLayout(known.slice(offset));
    if (!layout) continue;
    if (layout.ivt.entry !== address) {
      node.fail(
        `${ADDRESS} is ${hex(address)}, and the loader inside is for ${hex(layout.ivt.entry)}`,
        { property: ADDRESS },
      );
    }
    const whole = signFirstStage(data, offset, order);
    const end = offset + layout.csf!.offset + CSF_ROOM - IVT_SIZE;
    // binman leaves off the end of the room, where that is all that follows.
    return whole.size === end + IVT_SIZE && isBlank(withoutPending(whole.slice(end)))
      ? whole.slice(0, end)
      : whole;
  }
  node.fail("it holds neither an i.MX8M loader nor a FIT, so there is nothing to sign");
}

export const nxpImx8mcst: EntryKind = {
  wraps: true,
  needs: [ADDRESS],
  fields: {
    [ADDRESS]: { is: "cell", help: "Where SPL, or a FIT that is signed for HAB, is loaded." },
    "nxp,unlock": { is: "flag", help: "Leave CAAM's master IDs unlocked, as SPL should." },
    "hab-key": { is: "text", help: "The set of keys that signs for HAB." },
    "hab-root": { is: "cell", help: "Which root key signs; by default 1." },
  },
  members: childMembers,
  async build(entry, pass) {
    const inputs = entry.children.filter(({ node }) => node.name !== "imagename");
    const contents = await buildEach(inputs, pass);
    const [data, lacks] = [Source.join(contents.map(({ data }) => data)), lacksOf(contents)];
    const isBroken = lacks.some(({ optional }) => !optional);
    return {
      data: isBroken ? data : await signed(entry.node, data, pass.options),
      children: assumedPlaces(inputs, contents, 0),
      lacks,
      padByte: entry.frame.padByte,
    };
  },
};
