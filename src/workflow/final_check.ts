/** A release's last step: its FITs and headers, verified against the control trees that it wrote. */
import { fail, optional } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";
import { cipherFaults, cipherKeysIn } from "../fit/cipher.ts";
import { isRequired, trustFor } from "../fit/control.ts";
import { allSignatures, type Fit, madeSignatures } from "../fit/fit.ts";
import { verifyFit } from "../fit/verify.ts";
import type { Part } from "../flash/read/part.ts";
import { type Board, boardIn, boardOf, type Contents, contentsOf } from "./contents.ts";
import { checkHazards, warnOrRefuse } from "./hazards.ts";
import type { Plan } from "./plan.ts";
import { Dependencies } from "./steps/dependencies.ts";
import type { Graph, MadeOutput } from "./steps/graph.ts";

const ADVICE = 'Make "trust" and the signatures agree, or name the right trees with "verify".';
const OTHER_TREE = 'If another tree checks it, name that with "verify", or write "verify: []".';

/** Many boards mostly trust the same keys in the same way, and one check serves them all. */
function distinct(boards: readonly Board[]): Board[] {
  const policyOf = ({ root, trust, fingerprints }: Board): string =>
    JSON.stringify([
      trust.mode,
      fingerprints,
      cipherKeysIn(root),
      trust.keys.map((key) => [key.algo, key.required]),
    ]);
  return [...Map.groupBy(boards, policyOf).values()].map(([first]) => first);
}

function keyNameOf(signature: Node): string {
  return signature.string("key-name-hint") ?? "";
}

class FinalCheck {
  /** The keys that signed in this release. */
  readonly #keys: ReadonlyMap<string, PublicKey>;
  readonly #written: readonly Board[];
  readonly #trusting: readonly Board[];
  readonly #verified: { source: Source; against: readonly string[] }[] = [];

  constructor(private readonly graph: Graph, contents: readonly Contents[]) {
    const names = contents.flatMap(({ output }) => output.dependencies.names("signing key"));
    this.#keys = new Map(names.map((name) => [name, graph.options.keys.store.key(name).publicKey]));
    const own = contents.filter(({ output }) =>
      output.dependencies.names("trusted key").length > 0
    );
    this.#written = own.toSorted((a, b) =>
      Number(b.output.kind === "dtb") - Number(a.output.kind === "dtb")
    )
      .flatMap(({ boards }) => boards);
    this.#trusting = distinct(this.#written.filter(({ trust }) => trust.keys.length > 0));
  }

  async #namedBoards({ spec, field }: MadeOutput): Promise<Board[] | undefined> {
    const io = this.graph.io(new Dependencies(), this.graph.options.warn);
    const boards: Board[] = [];
    for (const [input, where] of field.get("verify").itemsOf(spec.verify ?? [])) {
      boards.push(boardIn(input.output ?? io.show(input.file ?? ""), await io.input(input, where)));
    }
    return spec.verify && boards;
  }

  #knows({ fingerprints }: Board, name: string): boolean {
    const key = this.#keys.get(name);
    return !!key && fingerprints.includes(fingerprint(key));
  }

  #boardsFor(
    fit: Fit,
    label: string,
    named: readonly Board[] | undefined,
    at: string,
  ): readonly Board[] {
    const made = madeSignatures(fit.tree.root);
    const names = [...new Set(made.map(keyNameOf))];
    const used = names.filter((name) => this.#keys.has(name));
    const knowing = (named ?? this.#trusting).filter((board) =>
      used.some((name) => this.#knows(board, name))
    );
    if (knowing.length > 0) return knowing;
    if (named?.length) return named;
    const enforcing = !named && this.#trusting.find(({ trust }) => trust.keys.some(isRequired));
    const untrusted = (names: string[]): string =>
      `${label} is signed by "${names.join('", "')}", which no tree of this release trusts`;
    if (enforcing && used.length > 0) fail(untrusted(used), { at, hint: OTHER_TREE });
    // A FIT that came signed: only the names tell which trees it is meant for.
    const naming = named || used.length > 0
      ? []
      : this.#trusting.filter(({ trust }) => trust.keys.some(({ name }) => names.includes(name)));
    if (naming.length > 0) return naming;
    if (enforcing && names.length > 0) warnOrRefuse(this.graph, untrusted(names), at, OTHER_TREE);
    else if (enforcing) {
      const reason = `${label} is not signed, so ${enforcing.name} would refuse it`;
      warnOrRefuse(this.graph, reason, at, OTHER_TREE);
    } else if (!named && made.length < allSignatures(fit.tree.root).length) {
      warnOrRefuse(
        this.graph,
        `${label} asks for a signature that nobody has made`,
        at,
        OTHER_TREE,
      );
    }
    return used.length > 0 ? [boardOf("its own keys", trustFor(fit.tree.root, this.#keys))] : [];
  }

  async #checkFit(fit: Fit, label: string, board: Board, at: string): Promise<void> {
    const { faults, signatures } = await verifyFit(fit, board.trust);
    const unheld = signatures.flatMap(({ node, problem }) => {
      return problem && this.#knows(board, keyNameOf(node))
        ? [{ path: node.path, message: problem }]
        : [];
    });
    const [locked] = board.root ? cipherFaults(fit.tree.root, board.root) : [];
    if (locked) {
      fail(`${label} fails against ${board.name}: ${locked.path}: ${locked.message}`, {
        at,
        hint: 'Add the key to "decrypt", or name the right trees with "verify".',
      });
    }
    const [fault, ...others] = [...faults, ...unheld];
    if (!fault) return;
    const more = faults.length > 1 ? ` (and ${counted(others.length, "more fault")})` : "";
    fail(`${label} fails against ${board.name}: ${fault.path}: ${fault.message}${more}`, {
      at,
      hint: ADVICE,
    });
  }

  /** Gives the name of a tree that accepts the header, where any has a pre-load key. */
  async #checkHeader(
    header: Part,
    boards: readonly Board[],
    { name, field }: MadeOutput,
  ): Promise<string[]> {
    const { readPreLoadKey } = await import("../boot-image/u-boot/pre_load_key.ts");
    const { verifyPreLoad } = await import("../boot-image/u-boot/pre_load.ts");
    let refusal: string | undefined;
    for (const { name, root } of header.covered ? boards : []) {
      const key = optional(() => readPreLoadKey(root!));
      if (!key) continue;
      const fault = await verifyPreLoad(
        header.preLoad!,
        header.covered!,
        key.publicKey,
        key.scheme,
      );
      if (!fault) return [name];
      refusal ??= `${name}: ${fault}`;
    }
    if (refusal) {
      fail(`the pre-load header in ${name} fails against ${refusal}`, {
        at: field.keyAt,
        hint: ADVICE,
      });
    }
    return [];
  }

  /** Gives the names of what the output was verified against. */
  async check({ output, fits, headers }: Contents): Promise<Set<string>> {
    const at = output.field.keyAt;
    const named = await this.#namedBoards(output);
    const against: string[] = [];
    for (const header of headers) {
      against.push(...await this.#checkHeader(header, named ?? this.#written, output));
    }
    for (const { label, fit } of fits) {
      const isPacked = ({ source }: { source: Source }): boolean =>
        source.size <= fit.source.size && sameContent(source, fit.source.slice(0, source.size));
      // A FIT that is an output too has been verified by that output's own rules.
      const earlier = named || fit.source === output.source
        ? undefined
        : this.#verified.find(isPacked);
      const boards = earlier ? [] : this.#boardsFor(fit, label, named, at);
      for (const board of boards) await this.#checkFit(fit, label, board, at);
      const names = earlier?.against ?? boards.map(({ name }) => name);
      if (fit.source === output.source) {
        this.#verified.push({ source: output.source, against: names });
      }
      against.push(...names);
    }
    return new Set(against);
  }
}

export async function checkRelease(plan: Plan): Promise<void> {
  const contents: Contents[] = [];
  for (const output of plan.outputs) contents.push(await contentsOf(output));
  const check = new FinalCheck(plan.graph, contents);
  const isFit = ({ output, fits }: Contents): number =>
    Number(fits[0]?.fit.source === output.source);
  for (const one of contents.toSorted((a, b) => isFit(b) - isFit(a))) {
    checkHazards(one, plan);
    const against = [...await check.check(one)];
    if (against.length === 0) continue;
    const reasons = [`against ${against.join(", ")}`];
    plan.graph.options.onStep?.(
      { step: "verify", target: one.output.name, status: "ok", reasons },
      [],
    );
  }
}
