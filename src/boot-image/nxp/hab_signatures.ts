/** The way from an image to the code that checks its signature, which an unsigned one never loads. */
import type { RomSignature, Surroundings } from "../rom_signature.ts";
import type { CsfRoom, HabStage } from "./hab.ts";

/** `around` gives the place of the IVT. */
export async function habSignatures(
  around: Surroundings,
  csf: CsfRoom | undefined,
  stage: Omit<HabStage, "room">,
): Promise<RomSignature[]> {
  if (!csf?.signed) return [];
  return [(await import("./hab_check.ts")).checkHab(around, { ...stage, room: csf.size })];
}
