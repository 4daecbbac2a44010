/** The sentences that the terminal and the page both use. */
import type { ChainReport, Standing } from "../chain/report.ts";
import type { Difference } from "./diff/difference.ts";
import type { AuditReport } from "./report.ts";

const STANDING_MEANS: Readonly<Record<Standing, string>> = {
  verified: "every signature that the boot chain demands holds, from the root that you named",
  consistent: "the chain holds by the keys packed in it, but nothing vouches for those keys",
  unchecked: "no hash is wrong, but not everything was checked against a trusted key",
  failed: "a board would refuse this, or would boot what nobody signed",
};

const VERDICT_MEANS: Readonly<Record<AuditReport["verdict"], string>> = {
  identical: "every output has the bytes that its inputs give",
  equivalent: "the outputs differ from the rebuilt ones only in harmless ways",
  "not rebuilt": "some outputs need an AES key that is not here, so they are not proven",
  unapproved: "the outputs are what their inputs give, but lack approvals that keys.yaml asks for",
  different: "the shipped files are not what these inputs give",
};

export type Tone = "good" | "doubt" | "bad";

const TONES: Readonly<Record<string, Tone>> = {
  verified: "good",
  identical: "good",
  failed: "bad",
  different: "bad",
  unapproved: "bad",
  missing: "bad",
  error: "bad",
};

export function toneOf(word: string): Tone {
  return TONES[word] ?? "doubt";
}

/** A verdict with what it depends on. */
export function chainMeans({ verdict, dependsOn }: ChainReport): string {
  return STANDING_MEANS[verdict] + (dependsOn ? `, provided that ${dependsOn.join("; and ")}` : "");
}

/** A chain that a warning makes depend on the board is not shown as plainly good. */
export function toneOfChain({ verdict, findings }: ChainReport): Tone {
  const doubtful = findings.some(({ severity, dependsOn }) => severity === "warning" && dependsOn);
  return toneOf(verdict) === "good" && doubtful ? "doubt" : toneOf(verdict);
}

/** Files can be exactly what their inputs give, and still be none that a board should get. */
export function auditMeans({ verdict, outputs }: AuditReport): { meaning: string; tone: Tone } {
  const namesOf = (tone: Tone): string =>
    outputs.filter(({ chain }) => chain && toneOfChain(chain) === tone).map(({ name }) => name)
      .join(", ");
  const [meaning, tone, failed, doubtful] = [
    VERDICT_MEANS[verdict],
    toneOf(verdict),
    namesOf("bad"),
    namesOf("doubt"),
  ];
  if (tone === "bad") return { meaning, tone };
  if (failed) {
    return { meaning: `${meaning}, but the boot chain of ${failed} has failed`, tone: "bad" };
  }
  return doubtful
    ? { meaning: `${meaning}, but the boot chain of ${doubtful} is in doubt`, tone: "doubt" }
    : { meaning, tone };
}

export function remarksOn({ signed, harmless, cause }: Difference): string {
  const remarks = [
    harmless && "harmless",
    signed ? "a signature covers it" : "no signature covers it",
  ];
  return `${remarks.filter(Boolean).join(", ")}${cause ? `; cause: ${cause}` : ""}`;
}
