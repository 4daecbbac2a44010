/** Follows a boot chain by the keys that are really packed in it, as a board would. */
import { FitsealError, optional } from "../base/errors.ts";
import { isLegacy, legacyFault, readLegacy } from "../boot-image/u-boot/legacy.ts";
import { fingerprint } from "../crypto/public_key.ts";
import { cipherKeysIn } from "../fit/cipher.ts";
import { isRequired, isUsable } from "../fit/control.ts";
import { allSignatures } from "../fit/fit.ts";
import type { Part } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import { checkWholeness } from "./check_hashes.ts";
import { type Checked, checkPart, controlFromKeys, keyLines, type NamedKeys } from "./links.ts";
import { type ChainReport, Findings, type Link, type Standing, weakest } from "./report.ts";
import {
  checkersOf,
  type Control,
  findStages,
  fingerprintsIn,
  hasKeys,
  holderOf,
  isCoveredBy,
  policyOf,
  type Stages,
} from "./stages.ts";
import { reviewControl, reviewSharedKeys } from "./weaknesses.ts";

/** What the caller vouches for. With none of these, nothing is ever called verified. */
interface Anchors {
  /** Control trees of the first stage. */
  readonly trees?: readonly Control[];
  /**
   * The trees and keys are those of a whole release, which may serve several boards, hold parts of
   * others' making, and ship a FIT both bare and behind its header.
   */
  readonly treesAreOptional?: boolean;
  /** The board gets its tree from an earlier stage, so the one in the image does not count. */
  readonly ignorePackedTrees?: boolean;
  readonly fingerprints?: readonly string[];
  readonly keys?: NamedKeys;
  /** Keys that nothing may rely on, though `keys` has them. */
  readonly revoked?: NamedKeys;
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

/** Whether `header` is meant for `part`, be it stale or not. */
function isHeaderOf(header: Part, part: Part): boolean {
  const siblings = part.parent?.children ?? [];
  return !!header.preLoad &&
    (isCoveredBy(part, header) || siblings[siblings.indexOf(part) - 1] === header);
}

function distinct(controls: readonly Control[]): Control[] {
  const abilities = (control: Control): string =>
    [policyOf(control), ...cipherKeysIn(control.root)].join();
  return [...Map.groupBy(controls, abilities).values()].map(([first]) => first);
}

class Chain {
  readonly findings = new Findings();
  readonly roots: Link[] = [];
  readonly results: Result[] = [];
  /** Legacy images, which no tree checks. */
  readonly legacy: Link[] = [];
  readonly #links = new Map<Control, Growing>();
  readonly #pinned: ReadonlySet<string>;
  /** The names of revoked keys, by fingerprint. */
  readonly #revoked: ReadonlyMap<string, string>;
  readonly #keys: NamedKeys;

  constructor(private readonly stages: Stages, private readonly anchors: Anchors) {
    const { keys = [], revoked = [], fingerprints = [] } = anchors;
    this.#revoked = new Map([...revoked].map(([name, key]) => [fingerprint(key), name]));
    this.#keys = new Map([...keys].filter(([, key]) => !this.#revoked.has(fingerprint(key))));
    this.#pinned = new Set([...fingerprints, ...[...this.#keys.values()].map(fingerprint)]);
  }

  /** Reports the revoked ones among these keys, and tells whether there are any. */
  #reportRevoked(place: string, fingerprints: readonly string[]): boolean {
    const names = fingerprints.flatMap((one) => this.#revoked.get(one) ?? []);
    for (const name of names) {
      this.findings.add("error", "revoked-key", place, `the key "${name}" is revoked`);
    }
    return names.length > 0;
  }

  /** Of a first stage whose keys are not pinned. That is an error where the caller named any. */
  #foreignRoot(place: string): Standing {
    const { fingerprints, keys, keysPlace, treesAreOptional } = this.anchors;
    const named = [
      ...fingerprints?.length ? ["of the given fingerprints"] : [],
      ...keys && !treesAreOptional ? [`that ${keysPlace} trusts`] : [],
    ];
    if (named.length === 0) return "consistent";
    const message = `the keys that it requires are not those ${named.join(" or ")}`;
    this.findings.add("error", "wrong-root", place, message);
    return "failed";
  }

  /** A vblock carries the key that it is checked with. */
  #standingOfOwnKey(place: string, key = ""): Standing {
    if (this.#reportRevoked(place, [key])) return "failed";
    return this.#pinned.has(key) ? "verified" : this.#foreignRoot(place);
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
      return hasKeys(control) ? this.#foreignRoot(control.place) : "consistent";
    }
    const vouched = holder.holds && holder.covered?.has(control.holder!.image);
    return vouched ? holder.link.standing : holder.holds === false ? "failed" : "consistent";
  }

  #linkOf(control: Control): Growing {
    return this.#links.getOrInsertComputed(control, () => {
      const holder = this.results.find(({ part }) => part === control.holder?.fit);
      reviewControl(control, this.findings);
      const kind = control.place === this.anchors.keysPlace ? "keys" : "control tree";
      const revoked = this.#reportRevoked(control.place, fingerprintsIn(control));
      const standing = this.#standingOf(control, holder);
      const link: Growing = {
        place: control.place,
        kind,
        standing: revoked ? "failed" : standing,
        details: keyLines(control),
        next: [],
      };
      (holder?.link.next ?? this.roots).push(link);
      return link;
    });
  }

  /** The trees to check a part with: the caller's at the first stage, the packed ones after it. */
  async #controlsFor(part: Part): Promise<readonly Control[]> {
    const { trees = [], treesAreOptional, ignorePackedTrees, revoked, keysPlace = "" } =
      this.anchors;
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
    // A revoked key's signature does no harm beside that of its successor.
    const fromKeys = await controlFromKeys(part, this.#keys, keysPlace) ??
      (revoked && await controlFromKeys(part, revoked, keysPlace));
    return fromKeys ? [fromKeys] : [];
  }

  /** The header or vblock that holds, and covers `part`. */
  #coverOf(part: Part): Result | undefined {
    return this.results.find((one) => !one.part.fit && one.holds && isCoveredBy(part, one.part));
  }

  #checkDemands(part: Part, control: Control, checked: Checked): void {
    const { preLoad, trust, place } = control;
    if (!part.fit) return;
    const mandatory = preLoad && !(preLoad instanceof FitsealError) && preLoad.mandatory;
    if (mandatory && this.anchors.treesAreOptional && !part.parent) return;
    const headers = this.results.filter((one) => isHeaderOf(one.part, part));
    const header = headers.some((one) => one.holds && isCoveredBy(part, one.part));
    if (mandatory && !header && !this.stages.firmware.includes(part)) {
      const [code, lack] = headers.length > 0
        ? ["bad-signature", "its header does not hold for it"]
        : ["unsigned", "it has none"];
      const message = `${place} demands a pre-load header, and ${lack}`;
      this.findings.add("error", code, trail(part), message);
    }
    if (checked.holds !== undefined || trust.keys.some(isRequired) || (mandatory && header)) return;
    const message = `no key is required, so it boots anything in place of ${trail(part)}`;
    this.findings.add("error", "no-required-key", place, message);
  }

  async check(part: Part): Promise<void> {
    const controls = part.vblock ? [] : await this.#controlsFor(part);
    const header = this.#coverOf(part);
    for (const control of controls.length > 0 ? controls : [undefined]) {
      const above = control && this.#linkOf(control);
      const checked = await checkPart(part, control, this.findings);
      if (control) this.#checkDemands(part, control, checked);
      const standing = checked.holds === undefined
        ? header?.link.standing ?? "unchecked"
        : checked.holds
        ? above?.standing ?? this.#standingOfOwnKey(trail(part), checked.ownKey)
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

  /** A legacy image is as good as the FIT or header around it, and otherwise unchecked. */
  checkLegacy(part: Part): void {
    const legacy = !part.problem && isLegacy(part.contents) &&
      optional(() => readLegacy(part.contents, ""));
    if (!legacy) return;
    const [place, fault] = [trail(part), legacyFault(part.contents, legacy)];
    if (fault) this.findings.add("error", "bad-hash", place, fault);
    if (holderOf(part)) return;
    const cover = this.#coverOf(part);
    const standing = fault ? "failed" : cover?.link.standing ?? "unchecked";
    const details = ["it has only CRCs"];
    const link: Link = { place, kind: "legacy image", standing, details, next: [] };
    (cover?.link.next ?? this.roots).push(link);
    this.legacy.push(link);
    if (!cover) this.findings.add("warning", "unsigned", place, "a legacy image cannot be signed");
  }
}

/** Damage and unknown data become findings; nothing in the files can make this throw. */
export async function checkChain(files: readonly Part[], anchors: Anchors): Promise<ChainReport> {
  const stages = findStages(files);
  const chain = new Chain(stages, anchors);
  for (const part of stages.parts) checkWholeness(part, chain.findings);
  const isHeader = (part: Part): boolean => !part.fit;
  const early = stages.payloads.filter((part) =>
    stages.firmware.some((fit) => isHeader(part) && isCoveredBy(fit, part))
  );
  for (const part of new Set([...early, ...stages.firmware, ...stages.payloads])) {
    await chain.check(part);
  }
  chain.addIdleTrees();
  for (const part of stages.parts) chain.checkLegacy(part);
  const links = [...chain.results.map(({ link }) => link), ...chain.legacy];
  if (links.length === 0) {
    const message = "it holds no FIT, pre-load header or vblock to verify";
    for (const file of files) chain.findings.add("error", "unknown", trail(file), message);
  }
  const findings = chain.findings.list();
  const failed = findings.some(({ severity }) => severity === "error");
  const verdict = failed ? "failed" : weakest(links.map(({ standing }) => standing));
  return { verdict, chain: chain.roots, findings };
}
