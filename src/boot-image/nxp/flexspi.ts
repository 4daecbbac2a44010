/** The block from which a ROM learns how to read the serial flash that it boots from. */
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { littleWords, withFields } from "../header_fields.ts";

/** The codes of NXP's reference manuals. */
interface FlexspiSettings {
  readonly sampleClock: number;
  readonly columnAddressWidth: number;
  readonly controllerOptions: number;
  readonly deviceType: number;
  readonly pads: number;
  readonly clock: number;
  readonly customSequences: boolean;
  readonly flashSize: number;
}

const VERSION = 0x56010000;
/** In cycles, for the hold time and the setup time. */
const CHIP_SELECT_TIME = 3;
/** On one line: the command 0x0b, 24 bits of address, 8 dummy cycles, and then data. */
const FAST_READ = littleWords(0x0818040b, 0x24043008);

/** With the padding up to the IVT. */
export function writeFlexspiBlock(settings: FlexspiSettings): Source {
  const { sampleClock, columnAddressWidth, deviceType, pads, clock } = settings;
  return withFields(Source.fill(0x1000), {
    0x00: utf8("FCFB"),
    0x04: VERSION,
    0x0c: Uint8Array.of(sampleClock, CHIP_SELECT_TIME, CHIP_SELECT_TIME, columnAddressWidth),
    0x40: settings.controllerOptions,
    0x44: Uint8Array.of(deviceType, pads, clock, Number(settings.customSequences)),
    0x50: settings.flashSize,
    0x80: FAST_READ,
  });
}
