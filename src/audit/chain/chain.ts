/** Follows a boot chain by the keys that are really packed in it, as a board would. */
import { FitsealError, optional } from "../../base/errors.ts";
import { isLegacy, legacyFault, readLegacy } from "../../boot-image/legacy.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { isRequired, isUsable } from "../../fit/control.ts";
import { allSignatures } from "../../fit/fit.ts";
import type { Part } from "../../flash/anatomy.ts";
import { trail } from "../place.ts";
import { type Checked, checkPart, controlFromKeys, keyLines, type NamedKeys } from "./links.ts";
import { type ChainReport, Findings, type Link, type Standing, weakest } from "./report.ts";
import {
  checkersOf,
  type Control,
  findStages,
  hasKeys,
  isCoveredBy,
  policyOf,
  type Stages,
} from "./stages.ts";
import { reviewControl, reviewSharedKeys } from "./weaknesses.ts";

/** What the caller vouches for. With none of these, nothing is ever called verified. */
interface Anchors {
  /** Control trees of the first stage. */
  readonly trees?: readonly Control[];
  /** Use a tree only for what it has a key for, as where the trees are those of several boards. */
  readonly treesAreOptional?: boolean;
  /** The board gets its tree from an earlier stage, so the one in the image does not count. */
  readonly ignorePackedTrees?: boolean;
  readonly fingerprints?: readonly string[];
  readonly keys?: NamedKeys;
  /** Where the keys are from, for people. */
  readonly keysPlace?: string;
}

type Growing = Omit<Link, "next"> & { readonly next: Link[] };

/** A part as one control tree sees it. */
interface Result extends Checked {
  readonly part: Part;
  readonly link: Growing;
}

function knowsSignerOf({ fit, preLoad }: Part, control: Control): boolean {
  if (preLoad) return control.preLoad !== undefined;
  const names = fit ? allSignatures(fit.tree.root).map((node) => node.string("key-name-hint")) : [];
  return control.trust.keys.some(({ name }) => names.includes(name));
}

function distinct(controls: readonly Control[]): Control[] {
  return [...Map.groupBy(controls, policyOf).values()].map(([first]) => first);
}

class Chain {
  readonly findings = new Findings();
  readonly roots: Link[] = [];
  readonly results: Result[] = [];
  readonly #links = new Map<Control, Growing>();
  readonly #pinned: ReadonlySet<string>;

  constructor(private readonly stages: Stages, private readonly anchors: Anchors) {
    const ofKeys = [...anchors.keys?.values() ?? []].map(fingerprint);
    this.#pinned = new Set([...anchors.fingerprints ?? [], ...ofKeys]);
  }

  /** Whether the tree accepts nothing that a pinned key has not signed. */
  #isPinned(control: Control): boolean {
    if (!control.part || this.anchors.trees?.some((tree) => policyOf(tree) === policyOf(control))) {
      return true;
    }
    const { trust, preLoad } = control;
    const pinned = trust.keys.filter(isRequired)
      .map((key) => isUsable(key) && this.#pinned.has(fingerprint(key.publicKey)));
    if (pinned.length > 0) {
      return trust.mode === "any" ? !pinned.includes(false) : pinned.includes(true);
    }
    return !!preLoad && !(preLoad instanceof FitsealError) &&
      this.#pinned.has(fingerprint(preLoad.publicKey));
  }

  /** A tree inside a FIT is as good as that FIT's signature over it. */
  #standingOf(control: Control, holder: Result | undefined): Standing {
    if (!holder) {
      if (this.#isPinned(control)) return "verified";
      if (this.anchors.fingerprints?.length && hasKeys(control)) {
        const message = "the keys that it requires are not those of the given fingerprints";
        this.findings.add("error", "wrong-root", control.place, message);
        return "failed";
      }
      return "consistent";
    }
    const vouched = holder.holds && holder.covered?.has(control.holder!.image);
    return vouched ? holder.link.standing : holder.holds === false ? "failed" : "consistent";
  }

  #linkOf(control: Control): Growing {
    return this.#links.getOrInsertComputed(control, () => {
      const holder = this.results.find(({ part }) => part === control.holder?.fit);
      reviewControl(control, this.findings);
      const kind = control.place === this.anchors.keysPlace ? "keys" : "control tree";
      const standing = this.#standingOf(control, holder);
      const link: Growing = {
        place: control.place,
        kind,
        standing,
        details: keyLines(control),
        next: [],
      };
      (holder?.link.next ?? this.roots).push(link);
      return link;
    });
  }

  /** The trees to check a part with: the caller's at the first stage, the packed ones after it. */
  async #controlsFor(part: Part): Promise<readonly Control[]> {
    const { trees = [], treesAreOptional, ignorePackedTrees, keys, keysPlace = "" } = this.anchors;
    const packed = distinct(
      checkersOf(part, this.stages).filter((c) => c.holder || !ignorePackedTrees),
    );
    if (packed.some(({ holder }) => holder)) return packed;
    const knowing = trees.filter((tree) => knowsSignerOf(part, tree));
    const given = distinct(knowing.length > 0 || treesAreOptional ? knowing : trees);
    for (const control of given.length > 0 ? packed : []) {
      if (given.some((tree) => policyOf(tree) === policyOf(control))) continue;
      const lacks = hasKeys(control) ? "other keys than" : "none of the keys of";
      const message = `the board runs with this tree, and it has ${lacks} ${given[0].place}`;
      this.findings.add("error", "wrong-tree", control.place, message);
    }
    const others = given.filter((tree) =>
      !packed.some((control) => policyOf(control) === policyOf(tree))
    );
    if (packed.length + others.length > 0) return [...packed, ...others];
    const fromKeys = keys && await controlFromKeys(part, keys, keysPlace);
    return fromKeys ? [fromKeys] : [];
  }

  #checkDemands(part: Part, control: Control, header: Result | undefined, checked: Checked): void {
    const { preLoad, trust, place } = control;
    if (!part.fit) return;
    const mandatory = preLoad && !(preLoad instanceof FitsealError) && preLoad.mandatory;
    if (mandatory && !header && !this.stages.firmware.includes(part)) {
      this.findings.add(
        "error",
        "unsigned",
        trail(part),
        `${place} demands a pre-load header, and it has none`,
      );
    }
    if (checked.holds !== undefined || trust.keys.some(isRequired) || (mandatory && header)) return;
    const message = `no key is required, so it boots anything in place of ${trail(part)}`;
    this.findings.add("error", "no-required-key", place, message);
  }

  async check(part: Part): Promise<void> {
    const controls = part.vblock ? [] : await this.#controlsFor(part);
    const header = this.results.find((one) =>
      !one.part.fit && one.holds && isCoveredBy(part, one.part)
    );
    for (const control of controls.length > 0 ? controls : [undefined]) {
      const above = control && this.#linkOf(control);
      const checked = await checkPart(part, control, this.findings);
      if (control) this.#checkDemands(part, control, header, checked);
      const own = this.#pinned.has(checked.ownKey ?? "") ? "verified" : "consistent";
      const standing = checked.holds === undefined
        ? header?.link.standing ?? "unchecked"
        : checked.holds
        ? above?.standing ?? own
        : "failed";
      const link = {
        place: trail(part),
        kind: checked.kind,
        standing,
        details: checked.details,
        next: [],
      };
      (above?.next ?? this.roots).push(link);
      this.results.push({ ...checked, part, link });
      for (
        const held of distinct(this.stages.controls.filter(({ holder }) => holder?.fit === part))
      ) {
        if (control) reviewSharedKeys(control, held, this.findings);
      }
    }
  }

  /** Shows the trees that check nothing here, since a later stage may come from elsewhere. */
  addIdleTrees(): void {
    const shown = new Set(
      [...this.#links.keys()].map((control) => `${!control.holder} ${policyOf(control)}`),
    );
    for (const control of this.stages.controls) {
      const key = `${!control.holder} ${policyOf(control)}`;
      if (shown.has(key) || !(control.holder || hasKeys(control))) continue;
      if (!control.holder && this.anchors.ignorePackedTrees) continue;
      shown.add(key);
      this.#linkOf(control);
      if (control.trust.keys.some(isRequired) || control.preLoad) continue;
      this.findings.add(
        "warning",
        "no-required-key",
        control.place,
        "no key is required, so it boots anything",
      );
    }
  }

  checkWholeness(): void {
    for (const part of this.stages.parts) {
      if (part.problem) this.findings.add("error", "damaged", trail(part), part.problem);
      const legacy = !part.problem && isLegacy(part.contents) &&
        optional(() => readLegacy(part.contents, ""));
      if (!legacy) continue;
      const fault = legacyFault(part.contents, legacy);
      if (fault) this.findings.add("error", "bad-hash", trail(part), fault);
      if (part.image) continue;
      const standing = fault ? "failed" : "unchecked";
      this.roots.push({
        place: trail(part),
        kind: "legacy image",
        standing,
        details: ["it has only CRCs"],
        next: [],
      });
      this.findings.add("warning", "unsigned", trail(part), "a legacy image cannot be signed");
    }
  }
}

/** Damage and unknown data become findings; nothing in the files can make this throw. */
export async function checkChain(files: readonly Part[], anchors: Anchors): Promise<ChainReport> {
  const stages = findStages(files);
  const chain = new Chain(stages, anchors);
  chain.checkWholeness();
  const isHeader = (part: Part): boolean => !part.fit;
  const early = stages.payloads.filter((part) =>
    stages.firmware.some((fit) => isHeader(part) && isCoveredBy(fit, part))
  );
  for (const part of new Set([...early, ...stages.firmware, ...stages.payloads])) {
    await chain.check(part);
  }
  chain.addIdleTrees();
  if (chain.results.length === 0 && !chain.roots.some(({ kind }) => kind === "legacy image")) {
    const message = "it holds no FIT, pre-load header or vblock to verify";
    for (const file of files) chain.findings.add("error", "unknown", trail(file), message);
  }
  const findings = chain.findings.list();
  const failed = findings.some(({ severity }) => severity === "error");
  const verdict = failed ? "failed" : weakest(chain.results.map(({ link }) => link.standing));
  return { verdict, chain: chain.roots, findings };
}
