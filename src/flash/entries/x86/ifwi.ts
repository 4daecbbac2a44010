/** `intel-ifwi`: an IFWI from Intel's tools, with the entries inside it in place of its own files. */
import { choices } from "../../../base/suggest.ts";
import { type Ifwi, readIfwi, writeIfwi } from "../../../boot-image/intel/ifwi.ts";
import { replaceFile } from "../../../boot-image/intel/ifwi_directory.ts";
import { Source } from "../../../bytes/source.ts";
import { type Built, type Entry, type EntryKind, lacksOf, type Pass } from "../../pack/entry.ts";
import { paddedBytes, placeEntry } from "../../pack/place.ts";
import { readBlob } from "../blob.ts";
import { buildEach, childMembers } from "../section.ts";

/** The boot block of the BIOS that U-Boot takes the place of. */
const OEM_BOOT_BLOCK = "OBBP";

function withEntry(ifwi: Ifwi, entry: Entry, built: Built, { options }: Pass): Ifwi {
  const { node } = entry;
  const [name, file] = [node.requiredString("ifwi-subpart"), node.requiredString("ifwi-entry")];
  if (!node.has("ifwi-replace")) {
    node.fail("it needs ifwi-replace: adding a sub-partition to an IFWI is not supported");
  }
  const part = ifwi.parts.get(name) ?? node.fail(`the IFWI has no sub-partition "${name}"`, {
    property: "ifwi-subpart",
    hint: choices(name, ifwi.parts.keys()),
  });
  const data = paddedBytes(placeEntry(entry, built, 0), entry.parent!.parent!.frame.padByte);
  const at = `${node.at("ifwi-entry")}: ${node.path}: sub-partition ${name}`;
  const changed = replaceFile(part, file, data, { at, warn: options.warn });
  return { ...ifwi, parts: new Map(ifwi.parts).set(name, changed) };
}

export const intelIfwi: EntryKind = {
  takesFile: true,
  wraps: true,
  hidesMembers: true,
  fields: {
    "convert-fit": { is: "flag", help: "The file is a whole flash image; take only its IFWI." },
  },
  memberFields: {
    "ifwi-subpart": { is: "text", help: "The sub-partition of the IFWI that it goes in." },
    "ifwi-entry": { is: "text", help: "The name of its file in that sub-partition." },
    "ifwi-replace": { is: "flag", help: "Replace the IFWI's file ifwi-entry with this entry." },
  },
  members: (node) => childMembers(node).map((member) => ({ ...member, whole: true })),
  async build(entry, pass) {
    const { node, type, children } = entry;
    const input = await readBlob(entry, node.string("filename") ?? type, true, pass);
    if (input.transparent) return input;
    const contents = await buildEach(children, pass);
    // ifwitool lays the file out after each step, and the padding of one is data to the next.
    let { data } = input;
    const step = (change: (ifwi: Ifwi) => Ifwi | undefined): void => {
      const changed = change(readIfwi(data, `${node.at("filename")}: ${node.path}`));
      if (changed) data = writeIfwi(changed);
    };
    if (node.has("convert-fit")) {
      step((ifwi) => ({ ...ifwi, before: Source.EMPTY, after: Source.EMPTY }));
    }
    step((ifwi) => {
      const parts = new Map(ifwi.parts);
      return parts.delete(OEM_BOOT_BLOCK) ? { ...ifwi, parts } : undefined;
    });
    children.forEach((child, i) => step((ifwi) => withEntry(ifwi, child, contents[i], pass)));
    return { data, lacks: lacksOf([input, ...contents]) };
  },
};
