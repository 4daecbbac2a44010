// The files that an x86 ROM is made from, each read by packing such a ROM.
import { pack } from "../support/flash.ts";
import { dtb } from "../support/trees.ts";
import { noise } from "../support/workspace.ts";
import {
  AS_LOADER,
  elfWithPointer,
  ifwiEntry,
  microcodeNode,
  sampleDescriptor,
  sampleIfwi,
} from "../support/x86.ts";
import type { Target } from "./target.ts";

const FILES = {
  "descriptor.bin": sampleDescriptor().subarray(0, 0x50),
  // Without its padding, so that mutations fall on the tables.
  "ifwi.bin": sampleIfwi().subarray(0, 0x300),
  "u-boot.dtb": dtb(microcodeNode("1 2")),
  "u-boot": elfWithPointer(0xffff0004),
  "u-boot-nodtb.bin": noise("u-boot", 16),
  "tpl": noise("tpl", 40),
};

function target(file: keyof typeof FILES, entries: string, ...more: Uint8Array[]): Target {
  const rom = `end-at-4gb; sort-by-offset; size = <0x10000>; ${entries}`;
  return {
    samples: () => [FILES[file], ...more],
    run: (bytes) => pack(rom, { ...FILES, [file]: bytes }, { separateControlTree: true }),
  };
}

export const X86_TARGETS: Record<string, Target> = {
  "Intel flash descriptor": target(
    "descriptor.bin",
    `intel-descriptor { filename = "descriptor.bin"; }; intel-me { filename = "tpl"; };
    ${ifwiEntry(AS_LOADER)}`,
  ),
  "IFWI": target("ifwi.bin", ifwiEntry(AS_LOADER, "convert-fit;")),
  "microcode": target(
    "u-boot.dtb",
    "u-boot-with-ucode-ptr { }; u-boot-dtb-with-ucode { }; u-boot-ucode { };",
    dtb(microcodeNode("1", "2 3")),
  ),
};
