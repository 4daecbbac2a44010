/** The entry types of an x86 board's ROM. */
import type { EntryKind } from "../../pack/entry.ts";
import { blobKind } from "../blob.ts";
import { intelDescriptor } from "./descriptor.ts";
import { intelIfwi } from "./ifwi.ts";
import { interfaceTable, interfaceTablePointer } from "./interface_table.ts";
import { MICROCODE_KINDS } from "./microcode.ts";

/** Intel's closed firmware, each in the file that `filename` names. */
const FIRMWARE = ["cmc", "fsp", "fsp-m", "fsp-s", "fsp-t", "me", "vbt", "vga"];

/** The 16-bit code at the top of the ROM, which whichever phase runs first supplies. */
function startupCode(type: string): [string, EntryKind][] {
  return [
    [type, blobKind({ file: `u-boot-${type}.bin` })],
    [`${type}-spl`, blobKind({ file: `spl/u-boot-${type}-spl.bin` })],
    [`${type}-tpl`, blobKind({ file: `tpl/u-boot-${type}-tpl.bin` })],
  ];
}

export const X86_KINDS: Readonly<Record<string, EntryKind>> = {
  ...Object.fromEntries(["x86-start16", "x86-reset16"].flatMap(startupCode)),
  ...MICROCODE_KINDS,
  ...Object.fromEntries(FIRMWARE.map((name) => [`intel-${name}`, blobKind({ external: true })])),
  "intel-mrc": blobKind({ file: "mrc.bin", external: true }),
  "intel-refcode": blobKind({ file: "refcode.bin", external: true }),
  "intel-descriptor": intelDescriptor,
  "intel-ifwi": intelIfwi,
  "intel-fit": interfaceTable,
  "intel-fit-ptr": interfaceTablePointer,
};
