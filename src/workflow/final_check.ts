/** A release's last step: what it signed, verified against the control trees that it wrote. */
import { fail, optional } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";
import {
  isRequired,
  isUsable,
  openControl,
  readTrust,
  type Trust,
  trustFor,
} from "../fit/control.ts";
import { allSignatures, type Fit, imagesOf, tryReadFit } from "../fit/fit.ts";
import { verifyFit } from "../fit/verify.ts";
import type { Part } from "../flash/anatomy.ts";
import { Dependencies } from "./dependencies.ts";
import type { Graph, MadeOutput } from "./graph.ts";
import type { Plan } from "./plan.ts";

const ADVICE = 'Make "trust" and the signatures agree, or name the right trees with "verify".';

/** A control tree to verify against. */
interface Board {
  readonly name: string;
  readonly root?: Node;
  readonly trust: Trust;
  readonly fingerprints: readonly string[];
}

/** What one output holds that can be verified. */
interface Contents {
  readonly output: MadeOutput;
  readonly fits: readonly { readonly label: string; readonly fit: Fit }[];
  readonly headers: readonly Part[];
  readonly boards: readonly Board[];
}

function boardOf(name: string, trust: Trust, root?: Node): Board {
  const fingerprints = trust.keys.filter(isUsable).map(({ publicKey }) => fingerprint(publicKey));
  return { name, root, trust, fingerprints };
}

function boardIn(name: string, source: Source): Board {
  const { root } = openControl(source, name).tree;
  return boardOf(name, readTrust(root), root);
}

async function contentsOf(output: MadeOutput): Promise<Contents> {
  const { name, kind, source } = output;
  const none = { output, fits: [], headers: [], boards: [] };
  if (kind === "dtb") return { ...none, boards: [boardIn(name, source)] };
  const fit = kind === "fit" || kind === "its" ? tryReadFit(source, name) : undefined;
  if (fit) return { ...none, fits: [{ label: name, fit }] };
  const { dissectExpanded, walkParts } = await import("../flash/anatomy.ts");
  const parts = [...walkParts(await dissectExpanded(source, name))];
  const labelOf = ({ path }: Part): string => path ? `${path} in ${name}` : name;
  return {
    output,
    fits: parts.flatMap((part) => part.fit ? [{ label: labelOf(part), fit: part.fit }] : []),
    headers: parts.filter(({ preLoad }) => preLoad),
    boards: parts.flatMap((part) =>
      part.tree ? [boardOf(labelOf(part), readTrust(part.tree.root), part.tree.root)] : []
    ),
  };
}

/** Many boards mostly trust the same keys in the same way, and one check serves them all. */
function distinct(boards: readonly Board[]): Board[] {
  const policyOf = ({ trust, fingerprints }: Board): string =>
    JSON.stringify([trust.mode, fingerprints, trust.keys.map((key) => [key.algo, key.required])]);
  return [...Map.groupBy(boards, policyOf).values()].map(([first]) => first);
}

function keyNameOf(signature: Node): string {
  return signature.string("key-name-hint") ?? "";
}

/** The commonest way to ship a board that checks nothing. */
function warnOfKeylessTree({ output, fits }: Contents, { graph, outputs }: Plan): void {
  const holdsUBoot = fits.some(({ fit }) =>
    imagesOf(fit.tree.root).some((node) => node.string("os") === "u-boot")
  );
  if (output.kind !== "image" && output.kind !== "binman" && !holdsUBoot) return;
  const packed = new Set(output.dependencies.names("file"));
  for (const { name, dependencies } of outputs.filter(({ kind }) => kind === "dtb")) {
    const [input] = dependencies.names("file");
    if (!packed.has(input) || dependencies.names("trusted key").length === 0) continue;
    graph.options.warn(
      `${output.field.keyAt}: ${output.name} is made from ${input}, the tree without the keys; ` +
        `if the board runs with it, use "output: ${name}" instead`,
    );
  }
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
    const names = [...new Set(allSignatures(fit.tree.root).map(keyNameOf))];
    const used = names.filter((name) => this.#keys.has(name));
    const knowing = (named ?? this.#trusting).filter((board) =>
      used.some((name) => this.#knows(board, name))
    );
    if (knowing.length > 0) return knowing;
    if (named?.length) return named;
    const enforcing = !named && this.#trusting.find(({ trust }) => trust.keys.some(isRequired));
    if (enforcing && used.length > 0) {
      fail(`${label} is signed by "${used.join('", "')}", which no tree of this release trusts`, {
        at,
        hint: 'If another tree checks it, name that with "verify", or write "verify: []".',
      });
    }
    if (enforcing && names.length === 0) {
      this.graph.options.warn(
        `${at}: ${label} is not signed, so ${enforcing.name} would refuse it`,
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
    const { readPreLoadKey } = await import("../boot-image/pre_load_key.ts");
    const { verifyPreLoad } = await import("../boot-image/pre_load.ts");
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
    warnOfKeylessTree(one, plan);
    const against = [...await check.check(one)];
    if (against.length === 0) continue;
    const reasons = [`against ${against.join(", ")}`];
    plan.graph.options.onStep?.(
      { step: "verify", target: one.output.name, status: "ok", reasons },
      [],
    );
  }
}
