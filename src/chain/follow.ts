/** Follows a boot chain by the keys that are really packed in it, as a board would. */
import { attempt, FitsealError } from "../base/errors.ts";
import { fingerprint } from "../crypto/public_key.ts";
import { describeScheme } from "../crypto/scheme.ts";
import { type ControlKey, isRequired, isUsable } from "../fit/control.ts";
import { NO_TRUST, verifyFit } from "../fit/verify.ts";
import { isCoveredBy, type Part } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import {
  type Anchors,
  checkersFor,
  namesRoots,
  pinnedBy,
  revokedAmong,
  signerNamesOf,
} from "./anchors.ts";
import type { BuildConfig } from "./build_config.ts";
import type {
  Chain,
  FitUse,
  HeaderUse,
  OpenLink,
  RomUse,
  TreeUse,
  UpdateUse,
  Use,
} from "./chain.ts";
import {
  type Control,
  fingerprintsIn,
  hasKeys,
  isAlike,
  keyLines,
  policyOf,
  usableHeaderKeys,
} from "./control.ts";
import {
  followRom,
  gatherImageLinks,
  romCoverOf,
  romStandingOfImages,
  settleRomRoots,
} from "./follow_rom.ts";
import { followUpdates, updateCoverOf } from "./follow_updates.ts";
import { followFileSystems } from "./follow_verity.ts";
import type { Standing } from "./report.ts";
import { protectedImages, signatureLines } from "./signatures.ts";
import { findStages, holderOf } from "./stages.ts";

/** Whether `header` is meant for `part`, be it stale or not. */
function isHeaderOf(header: Part, part: Part): boolean {
  const siblings = part.parent?.children ?? [];
  return header.bootImage!.signed!.precedes &&
    (isCoveredBy(part, header) || siblings[siblings.indexOf(part) - 1] === header);
}

type Meant = Pick<Use, "intended" | "config">;
type Rooted = Pick<Use, "revoked" | "foreign"> & { readonly standing: Standing };

class Follower {
  readonly #pinned: ReadonlySet<string>;
  readonly #trees = new Map<Control, TreeUse>();

  constructor(private readonly chain: Chain) {
    this.#pinned = pinnedBy(chain.anchors);
  }

  /** The standing of what relies on `keys`. `vouched` is its standing where something vouches. */
  #rooted(keys: readonly string[], vouched: Standing | undefined): Rooted {
    const revoked = revokedAmong(keys, this.chain.anchors);
    const foreign = !vouched && namesRoots(this.chain.anchors);
    return {
      revoked,
      foreign,
      standing: revoked.length > 0 || foreign ? "failed" : vouched ?? "consistent",
    };
  }

  /** Whether the tree accepts nothing that a pinned key has not signed. */
  #isPinned(control: Control): boolean {
    if (!control.part || this.chain.anchors.trees?.some((tree) => isAlike(tree, control))) {
      return true;
    }
    const { keys, mode } = control.trust;
    const isPinned = (key: ControlKey): boolean =>
      isUsable(key) && this.#pinned.has(fingerprint(key.publicKey));
    const signing = keys.filter(({ required }) => required === "conf");
    if (signing.length > 0 && (mode === "any" ? signing.every(isPinned) : signing.some(isPinned))) {
      return true;
    }
    // Where images must be signed, U-Boot takes the signature of any key in the tree.
    if (keys.some(isRequired)) return keys.filter(isUsable).every(isPinned) && keys.some(isPinned);
    return usableHeaderKeys(control).some(({ publicKey }) =>
      this.#pinned.has(fingerprint(publicKey))
    );
  }

  #romCoverOf(part: Part | undefined): RomUse | undefined {
    return part && romCoverOf(this.chain, part);
  }

  /** A tree is as good as the ROM's signature over it, or that of the FIT that holds it. */
  #vouchedFor(control: Control, holder: FitUse | undefined): Standing | undefined {
    const fused = this.#romCoverOf(control.part)?.link.standing;
    if (fused === "verified" || fused === "failed") return fused;
    if (updateCoverOf(this.chain, control.part)) return "verified";
    if (!holder) {
      return this.#isPinned(control) ? "verified" : hasKeys(control) ? undefined : "consistent";
    }
    const covered = holder.holds &&
      protectedImages(holder.fit.tree.root, holder.check, true).has(control.holder!.image);
    return covered ? holder.link.standing : holder.holds === false ? "failed" : "consistent";
  }

  /** A packed tree has the build of the given tree that is like it. */
  #configOf(control: Control | undefined, given: readonly Control[]): BuildConfig | undefined {
    const alike = control && given.find((tree) => isAlike(tree, control));
    return control?.config ?? alike?.config ?? this.chain.anchors.config;
  }

  #treeUse(control: Control): TreeUse {
    return this.#trees.getOrInsertComputed(control, () => {
      const { fits, roots, trees } = this.chain;
      const holder = fits.find(({ part }) => part === control.holder?.fit);
      const { standing, ...rooted } = this.#rooted(
        fingerprintsIn(control),
        this.#vouchedFor(control, holder),
      );
      const kind = control.root ? "control tree" : "keys";
      const link = { place: control.place, kind, standing, details: keyLines(control), next: [] };
      const above = holder ?? this.#romCoverOf(control.part) ??
        updateCoverOf(this.chain, control.part);
      (above?.link.next ?? roots).push(link);
      const config = this.#configOf(control, this.chain.anchors.trees ?? []);
      trees.push({ ...rooted, control, link, config, idle: false });
      return trees.at(-1)!;
    });
  }

  /** The signed header that holds and covers `part`, or else an update's or the ROM's signature over it. */
  #coverOf(part: Part): HeaderUse | UpdateUse | RomUse | undefined {
    return this.chain.headers.find((one) => one.holds && isCoveredBy(part, one.part)) ??
      updateCoverOf(this.chain, part) ?? this.#romCoverOf(part);
  }

  /** What the caller named is for the update around it, and says nothing of the stage that boots it. */
  #isJudgedAlone(part: Part): boolean {
    return !this.chain.anchors.release && !!updateCoverOf(this.chain, part);
  }

  /** `good` is its standing if it holds. */
  #link(
    part: Part,
    above: TreeUse | undefined,
    holds: boolean | undefined,
    good: Standing,
    details: string[],
  ): OpenLink {
    const standing = holds === undefined
      ? this.#coverOf(part)?.link.standing ?? romStandingOfImages(this.chain, part) ?? "unchecked"
      : holds
      ? good
      : "failed";
    const link = {
      place: trail(part),
      kind: part.format?.title ?? "FIT",
      standing,
      details,
      next: [],
    };
    const fused = holds === undefined
      ? this.#romCoverOf(part) ?? updateCoverOf(this.chain, part)
      : undefined;
    ((fused ?? above)?.link.next ?? this.chain.roots).push(link);
    return link;
  }

  async #checkFit(part: Part, above: TreeUse | undefined, meant: Meant): Promise<void> {
    const [fit, control] = [part.fit!, above?.control];
    const trust = control?.trust ?? NO_TRUST;
    const check = await verifyFit(fit, trust);
    const holds = check.faults.length > 0 ? false : check.enforced || undefined;
    const details = signatureLines(check, trust.keys.length > 0);
    const link = this.#link(part, above, holds, above?.link.standing ?? "unchecked", details);
    const headers = this.chain.headers.filter((one) => isHeaderOf(one.part, part));
    const covered = headers.some((one) => one.holds && isCoveredBy(part, one.part));
    const header = covered ? "holds" : headers.length > 0 ? "fails" : undefined;
    const signatures = new Map(check.signatures.map((one) => [one.node, one]));
    const rom = this.#romCoverOf(part) ?? this.#isJudgedAlone(part)
      ? "all"
      : romStandingOfImages(this.chain, part) && "images";
    const found = { fit, check, signatures, holds, header, rom } as const;
    this.chain.fits.push({ part, control, link, ...found, ...meant });
  }

  async #checkHeader(part: Part, above: TreeUse | undefined, meant: Meant): Promise<void> {
    const { covered, format, kind } = part;
    const [signed, control] = [part.bootImage!.signed!, above?.control];
    const key = control && usableHeaderKeys(control).find(({ format }) => format === kind);
    const lack = format!.treeKey
      ? !key && `no ${kind} key to check it with`
      : !covered && "the image does not say what it covers";
    if (lack) {
      const link = this.#link(part, above, undefined, "unchecked", [lack]);
      return void this.chain.headers.push({ part, control, holds: undefined, link });
    }
    const fault = covered
      ? await signed.fault(covered, key)
      : "the bytes that it covers are not all there";
    const own = signed.ownKey ? fingerprint(signed.ownKey) : "";
    const { standing, ...rooted }: Rooted = above || fault
      ? { standing: above?.link.standing ?? "failed" }
      : this.#rooted([own], this.#pinned.has(own) ? "verified" : undefined);
    const how = key
      ? `over ${signed.coveredSize} bytes, ${describeScheme(key.scheme)}`
      : `by its own key ${own}`;
    const link = this.#link(part, above, !fault, standing, [
      `${fault ? "bad" : "good"} signatures ${how}`.trim(),
    ]);
    this.chain.headers.push({ ...rooted, part, control, holds: !fault, fault, link, ...meant });
  }

  async check(part: Part): Promise<void> {
    const { stages } = this.chain;
    const anchors = this.#isJudgedAlone(part) ? {} : this.chain.anchors;
    const { controls, given, strangers } = await checkersFor(part, stages, anchors);
    this.chain.strangers.push(...strangers.map((packed) => ({ packed, given: given[0] })));
    const { signers, written = [], named } = anchors.release ?? {};
    const own = given.filter((tree) => named?.(part) ?? written.includes(tree));
    for (const control of controls.length > 0 ? controls : [undefined]) {
      const isOwn = signerNamesOf(part).some((name) => signers?.has(name));
      const intended = control?.root
        ? own.find((tree) => isAlike(tree, control))?.place
        : isOwn
        ? control?.place
        : undefined;
      const meant = { intended, config: this.#configOf(control, given) };
      const above = control && this.#treeUse(control);
      await (part.fit ? this.#checkFit(part, above, meant) : this.#checkHeader(part, above, meant));
    }
  }

  /** Shows the trees that check nothing here, since a later stage may come from elsewhere. */
  addIdleTrees(): void {
    const sort = (control: Control): string => `${!control.holder} ${policyOf(control)}`;
    const shown = new Set([...this.#trees.keys()].map(sort));
    for (const control of this.chain.stages.controls) {
      if (shown.has(sort(control)) || !(control.holder || hasKeys(control))) continue;
      if (!control.holder && this.chain.anchors.ignorePackedTrees) continue;
      shown.add(sort(control));
      this.#treeUse(control).idle = true;
    }
  }

  /** An image with no signature is as good as the FIT or header around it, and otherwise unchecked. */
  checkPlain(part: Part): void {
    const { roms, fits, headers, plain, roots } = this.chain;
    if (this.chain.updates.some((use) => use.part === part)) return;
    const { format, bootImage } = part;
    const result = attempt(() => bootImage!.checksumFault?.());
    const fault = result instanceof FitsealError ? result.reason : result;
    if (fault && roms.some((use) => use.part === part && use.signature.fault === fault)) return;
    const cover = this.#coverOf(part);
    const covered = !!cover || !!holderOf(part);
    const fused = roms.some(({ signature }) => signature.root);
    const shown = format!.loader === "U-Boot" ||
      (format!.loader === "ROM" && (fused ? !cover : fits.length + headers.length === 0));
    const isLink = roms.some((use) => use.part === part && !use.aside);
    if (!shown || isLink || holderOf(part)) return void plain.push({ part, fault, covered });
    const standing = fault ? "failed" : cover?.link.standing ?? "unchecked";
    const seal = fault
      ? `a wrong ${bootImage!.seal ? "hash or signature" : "checksum"}`
      : bootImage!.seal ??
        (bootImage!.checksumFault ? "only a checksum, which holds" : "no checksum");
    const link: OpenLink = {
      place: trail(part),
      kind: format!.title,
      standing,
      details: [`it has ${seal}`],
      next: [],
    };
    (cover?.link.next ?? roots).push(link);
    plain.push({ part, link, fault, covered });
  }
}

export async function followChain(files: readonly Part[], anchors: Anchors): Promise<Chain> {
  const stages = await findStages(files);
  const lists = { roots: [], roms: [], trees: [], fits: [], headers: [], plain: [], strangers: [] };
  const chain: Chain = { files, anchors, stages, ...lists, updates: [], fileSystems: [] };
  followUpdates(chain);
  await followRom(chain);
  const follower = new Follower(chain);
  const early = stages.payloads.filter((part) =>
    !part.fit && stages.firmware.some((fit) => isCoveredBy(fit, part))
  );
  for (const part of new Set([...early, ...stages.firmware, ...stages.payloads])) {
    await follower.check(part);
  }
  follower.addIdleTrees();
  for (const part of stages.parts) {
    if (part.bootImage && !part.bootImage.signed && !part.problem) follower.checkPlain(part);
  }
  settleRomRoots(chain);
  gatherImageLinks(chain);
  followFileSystems(chain);
  return chain;
}
