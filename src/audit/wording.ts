/** The sentences that the terminal and the page both use. */
import type { Standing } from "../chain/report.ts";
import type { Difference } from "./diff/difference.ts";
import type { AuditReport } from "./report.ts";

export const STANDING_MEANS: Readonly<Record<Standing, string>> = {
  verified: "every signature that the boot chain demands holds, from the root that you named",
  consistent: "the chain holds by the keys packed in it, but nothing vouches for those keys",
  unchecked: "no hash is wrong, but not everything was checked against a trusted key",
  failed: "a board would refuse this, or would boot what nobody signed",
};

export const VERDICT_MEANS: Readonly<Record<AuditReport["verdict"], string>> = {
  identical: "every output has the bytes that its inputs give",
  equivalent: "the outputs differ from the rebuilt ones only in harmless ways",
  "not rebuilt": "some outputs need an AES key that is not here, so they are not proven",
  different: "the shipped files are not what these inputs give",
};

type Tone = "good" | "doubt" | "bad";

const TONES: Readonly<Record<string, Tone>> = {
  verified: "good",
  identical: "good",
  failed: "bad",
  different: "bad",
  missing: "bad",
  error: "bad",
};

export function toneOf(word: string): Tone {
  return TONES[word] ?? "doubt";
}

export function remarksOn({ signed, harmless, cause }: Difference): string {
  const remarks = [
    harmless && "harmless",
    signed ? "a signature covers it" : "no signature covers it",
  ];
  return `${remarks.filter(Boolean).join(", ")}${cause ? `; cause: ${cause}` : ""}`;
}
