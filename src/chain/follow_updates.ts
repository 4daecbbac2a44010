/** Updates, which a running U-Boot checks against its certificates before it writes them. */
import { FitsealError } from "../base/errors.ts";
import type { Update } from "../boot-image/update.ts";
import { isSettled } from "../bytes/deferred.ts";
import { isInside, type Part } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import { type Anchors, namesRoots, revokedAmong } from "./anchors.ts";
import type { Chain, OpenLink, UpdateUse } from "./chain.ts";
import { certificateLines, type Control } from "./control.ts";
import type { Standing } from "./report.ts";
import { holderOf } from "./stages.ts";

type Outcome = Omit<UpdateUse, "part" | "link"> & { readonly standing: Standing };

function againstTree({ kind, bootImage }: Part, control: Control): Outcome {
  const { isSigned, signers, isTrustedBy } = bootImage!.update!;
  const list = control.keyLists!.get(kind)!;
  const failed = (fault: string): Outcome => ({ standing: "failed", control, signers, fault });
  if (list instanceof FitsealError) return failed(`${control.place}: ${list.reason}`);
  if (!isSigned) return failed(`it is not signed, so ${control.place} would refuse it`);
  const used = list.find(({ der }) => isTrustedBy({ certificates: [der] }));
  return isTrustedBy({ certificates: list.map(({ der }) => der) })
    ? { standing: "verified", control, signers: [...signers, ...used ? [used.fingerprint] : []] }
    : failed(`${control.place} has neither its signer's certificate nor that of an issuer`);
}

function againstKeys({ isSigned, signers, isTrustedBy }: Update, anchors: Anchors): Outcome {
  const { keys = new Map(), revoked = new Map(), fingerprints, trees = [], release } = anchors;
  if (!isSigned) return { standing: "unchecked", signers };
  const kept = [...keys].filter(([name]) => !revoked.has(name)).map(([, key]) => key);
  if (isTrustedBy({ keys: kept, fingerprints })) return { standing: "verified", signers };
  if (namesRoots(anchors)) return { standing: "failed", signers, foreign: true };
  // A board with such a tree takes any update, or has certificates that are not known here.
  return { standing: trees.length > 0 && !release ? "unchecked" : "consistent", signers };
}

function outcomeOf(part: Part, anchors: Anchors): Outcome {
  const { release, trees = [] } = anchors;
  const named = release?.named(part);
  const outcomes = (named ?? trees).filter(({ keyLists }) => keyLists?.has(part.kind))
    .map((control) => againstTree(part, control));
  // The trees may be those of several boards.
  const outcome = outcomes.find(({ fault }) => !fault) ?? outcomes[0] ??
    againstKeys(part.bootImage!.update!, anchors);
  const { control } = outcome;
  const isMeant = control && (named ?? release?.written.includes(control));
  return { ...outcome, intended: isMeant ? control.place : undefined };
}

function treeLink(control: Control, next: OpenLink): OpenLink {
  const details = certificateLines(control);
  return {
    place: control.place,
    kind: "control tree",
    standing: "verified",
    details,
    next: [next],
  };
}

export function followUpdates({ stages, anchors, updates, roots }: Chain): void {
  for (const part of stages.parts) {
    const { update } = part.bootImage ?? {};
    if (!update || part.problem || holderOf(part) || !isSettled(part.contents)) continue;
    const { standing, ...outcome } = outcomeOf(part, anchors);
    const { control, signers } = outcome;
    const [own, revoked] = [update.fault(), revokedAmong(signers, anchors)];
    const lack = update.isSigned && standing === "unchecked";
    const link: OpenLink = {
      place: trail(part),
      kind: part.format!.title,
      standing: own || revoked.length > 0 ? "failed" : standing,
      details: [...update.details, ...lack ? [`no ${part.kind} certificate to check it with`] : []],
      next: [],
    };
    roots.push(control ? treeLink(control, link) : link);
    const foreign = outcome.foreign && !own && revoked.length === 0;
    const config = control?.config ?? anchors.config;
    updates.push({ ...outcome, part, link, revoked, foreign, config, fault: own ?? outcome.fault });
  }
}

/** The update around `part` that the caller's keys vouch for. */
export function updateCoverOf({ updates }: Chain, part: Part | undefined): UpdateUse | undefined {
  return part &&
    updates.find((use) => use.link.standing === "verified" && isInside(part, use.part));
}
