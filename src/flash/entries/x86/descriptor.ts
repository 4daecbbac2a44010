/** `intel-descriptor`: it starts the flash, and says where two other entries go. */
import { readRegions, type RegionName } from "../../../boot-image/intel/flash_descriptor.ts";
import type { Built, Entry, EntryKind, GivenPlace } from "../../pack/entry.ts";
import { blobKind } from "../blob.ts";

/** Where the Management Engine's firmware usually is, for an image that lacks its descriptor. */
const USUAL_ME_OFFSET = 0x1000;

const file = blobKind({ external: true });

function placesFrom({ node, parent }: Entry, { data, lacks }: Built): Map<string, GivenPlace> {
  if (lacks?.length) return new Map([["intel-me", { offset: USUAL_ME_OFFSET }]]);
  const regions = readRegions(data, `${node.at()}: ${node.path}`);
  const places = new Map<string, GivenPlace>();
  const give = (name: string, region: RegionName, fills: boolean): void => {
    if (!parent!.node.child(name)) return;
    const { offset, size } = regions.get(region) ??
      node.fail(`it has no ${region} region, which the entry ${name} needs`);
    places.set(name, { offset, size: fills ? size : undefined });
  };
  give("intel-me", "ME", true);
  give("intel-ifwi", "BIOS", false);
  return places;
}

export const intelDescriptor: EntryKind = {
  takesFile: true,
  prepare: ({ rules, parent }) => ({ ...rules, offset: rules.offset ?? parent!.frame.skip }),
  async build(entry, pass) {
    const built = await file.build(entry, pass);
    return { ...built, places: placesFrom(entry, built) };
  },
};
