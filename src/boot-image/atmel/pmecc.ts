/** The word that tells an AT91 boot ROM how its NAND controller, PMECC, corrects errors. */
import { fail } from "../../base/errors.ts";
import { configNumber } from "../config_file.ts";
import { parseSettings } from "../settings.ts";
import { PMECC_KEY } from "./vectors.ts";

interface BitField {
  readonly shift: number;
  readonly bits: number;
  /** The field holds the position of its value in this list. */
  readonly values?: readonly number[];
  /** What `mkimage -l` calls it, where that is not its name in -n. */
  readonly listed?: string;
}

const FIELDS: Readonly<Record<string, BitField>> = {
  eccOffset: { shift: 18, bits: 9 },
  sectorSize: { shift: 16, bits: 2, values: [512, 1024] },
  eccBits: { shift: 13, bits: 3, values: [2, 4, 8, 12, 24], listed: "eccBitReq" },
  spareSize: { shift: 4, bits: 9 },
  sectorPerPage: { shift: 1, bits: 3, values: [1, 2, 4, 8], listed: "nbSectorPerPage" },
  usePmecc: { shift: 0, bits: 1 },
};

/** From settings such as `usePmecc=1,sectorPerPage=4,sectorSize=512,spareSize=64,eccBits=4`. */
export function pmeccWord(text: string, at = "-n"): number {
  const settings = parseSettings(text, ",", Object.keys(FIELDS), at);
  return Object.entries(FIELDS).reduce((word, [name, { shift, bits, values }]) => {
    const value = configNumber(settings[name] ?? "0", `${at}: ${name}`, 10, values ? 32 : bits);
    if (values && !values.includes(value)) {
      const given = settings[name] === undefined ? "is missing" : `cannot be ${value}`;
      fail(`the PMECC setting ${name} ${given}`, { at, hint: `Valid: ${values.join(", ")}.` });
    }
    return word + (values?.indexOf(value) ?? value) * 2 ** shift;
  }, PMECC_KEY * 2 ** 28);
}

export function pmeccFacts(word: number): Record<string, string> {
  return Object.fromEntries(
    Object.entries(FIELDS).map(([name, { shift, bits, values }]) => {
      const code = word >>> shift & 2 ** bits - 1;
      return [name, String(values ? values[code] ?? `code ${code}` : code)];
    }),
  );
}

export function pmeccListing(word: number): string[] {
  const rule = "=".repeat(20);
  const rows = Object.entries(pmeccFacts(word)).map(([name, value]) => {
    const label = `${FIELDS[name].listed ?? name}: `;
    return label + value.padStart(rule.length - label.length);
  });
  return ["PMECC header", rule, ...rows, rule].map((line) => `\t\t${line}`);
}
