/** Device configuration data: the register accesses with which an i.MX ROM sets up DRAM. */
import { fail } from "../../base/errors.ts";
import { joinBytes, words } from "../../bytes/encoding.ts";
import { checkFits, littleWords } from "../header_fields.ts";
import { tagged } from "./csf.ts";

const [DCD_TAG, WRITE, CHECK] = [0xd2, 0xcc, 0xcf];
const VERSION = 0x40;
export const V1_DCD_MARK = 0xb17219e9;
const V1_STEP_SIZE = 12;
/** mkimage's limits, which are one step short of the room that its headers have. */
const MAX_V1_STEPS = 59;
const MAX_SIZE = 1760;

/** Each keyword's command tag, and the flags of its parameter byte. */
export const DCD_COMMANDS = {
  DATA: { tag: WRITE, flags: 0 },
  CLR_BIT: { tag: WRITE, flags: 0x08 },
  SET_BIT: { tag: WRITE, flags: 0x18 },
  CHECK_BITS_SET: { tag: CHECK, flags: 0x10 },
  CHECK_BITS_CLR: { tag: CHECK, flags: 0 },
} as const;

export interface DcdStep {
  readonly command: keyof typeof DCD_COMMANDS;
  /** In bytes. */
  readonly width: number;
  readonly address: number;
  readonly value: number;
  readonly at: string;
}

/** Version 2, in which every access is of a word. Writes of one kind in a row share a command. */
export function writeDcd(steps: readonly DcdStep[]): Uint8Array {
  const runs: DcdStep[][] = [];
  let size = 4;
  let firstOver: DcdStep | undefined;
  for (const step of steps) {
    const run = runs.at(-1);
    const joins = run?.[0].command === step.command && DCD_COMMANDS[step.command].tag === WRITE;
    if (joins) run.push(step);
    else runs.push([step]);
    if ((size += joins ? 8 : 12) > MAX_SIZE) firstOver ??= step;
  }
  checkFits("the DCD", size, "the header holds", MAX_SIZE, firstOver?.at);
  const commands = runs.map((run) => {
    const { tag, flags } = DCD_COMMANDS[run[0].command];
    return tagged(tag, flags | 4, words(...run.flatMap(({ address, value }) => [address, value])));
  });
  return tagged(DCD_TAG, VERSION, joinBytes(...commands));
}

/** The size that a version 2 table states in its first four bytes, if they are a table's. */
export function dcdSize([tag, high, low]: Uint8Array): number | undefined {
  return tag === DCD_TAG ? high << 8 | low : undefined;
}

/** Version 1, which can only write. */
export function writeV1Dcd(steps: readonly DcdStep[]): Uint8Array {
  const other = steps.find(({ command }) => command !== "DATA");
  if (other) fail(`${other.command} needs IMAGE_VERSION 2`, { at: other.at });
  const [size, limit] = [steps.length, MAX_V1_STEPS].map((count) => count * V1_STEP_SIZE);
  checkFits("the DCD", size, "a version 1 header holds", limit, steps[MAX_V1_STEPS]?.at);
  const values = steps.flatMap(({ width, address, value }) => [width, address, value]);
  return littleWords(V1_DCD_MARK, size, ...values);
}
