/** A release's last step: what it signed, verified against the control trees that it wrote. */
import { fail } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import type { Source } from "../bytes/source.ts";
import { fingerprint } from "../crypto/public_key.ts";
import { isRequired, isUsable, openControl, readTrust, type Trust } from "../fit/control.ts";
import { allSignatures, type Fit, tryReadFit } from "../fit/fit.ts";
import { verifyFit } from "../fit/verify.ts";
import { Dependencies } from "./dependencies.ts";
import type { Graph, MadeOutput } from "./graph.ts";
import type { Plan } from "./plan.ts";

interface Board {
  readonly name: string;
  readonly trust: Trust;
  readonly fingerprints: readonly string[];
}

function boardOf(name: string, source: Source): Board {
  const trust = readTrust(openControl(source, name).tree.root);
  const fingerprints = trust.keys.filter(isUsable).map(({ publicKey }) => fingerprint(publicKey));
  return { name, trust, fingerprints };
}

/** Many boards mostly trust the same keys in the same way, and one check serves them all. */
function distinct(boards: readonly Board[]): Board[] {
  const policyOf = ({ trust, fingerprints }: Board): string =>
    JSON.stringify([trust.mode, fingerprints, trust.keys.map((key) => [key.algo, key.required])]);
  return [...Map.groupBy(boards, policyOf).values()].map(([first, ...others]) => {
    const more = others.length > 0 ? ` (and ${others.length} with the same keys)` : "";
    return { ...first, name: first.name + more };
  });
}

async function namedBoards(graph: Graph, { spec, field }: MadeOutput): Promise<Board[]> {
  const io = graph.io(new Dependencies(), graph.options.warn);
  const boards: Board[] = [];
  for (const [input, where] of field.get("verify").itemsOf(spec.verify ?? [])) {
    boards.push(boardOf(input.output ?? io.show(input.file ?? ""), await io.input(input, where)));
  }
  return boards;
}

/** Trusts just the keys that signed, for a FIT that no tree of the release is meant to check. */
function ownKeys(graph: Graph, fit: Fit, signers: ReadonlySet<string>): Board {
  const nodes = allSignatures(fit.tree.root).filter((node) =>
    signers.has(node.string("key-name-hint")!)
  );
  const kinds = Map.groupBy(
    nodes,
    (node) => `${node.string("key-name-hint")} ${node.string("algo")}`,
  );
  const keys = [...kinds.values()].map(([node]) => {
    const name = node.string("key-name-hint")!;
    return {
      node,
      name,
      algo: node.string("algo"),
      publicKey: graph.options.keys.store.key(name).publicKey,
    };
  });
  const fingerprints = keys.map(({ publicKey }) => fingerprint(publicKey));
  return { name: "its own keys", trust: { keys, mode: "all" }, fingerprints };
}

async function checkAgainst(
  fit: Fit,
  label: string,
  board: Board,
  ours: ReadonlyMap<string, string>,
  at: string,
): Promise<void> {
  const { faults, signatures } = await verifyFit(fit, board.trust);
  const unheld = signatures.flatMap(({ node, problem }) => {
    const known = board.fingerprints.includes(ours.get(node.string("key-name-hint") ?? "") ?? "");
    return problem && known ? [{ path: node.path, message: problem }] : [];
  });
  const [fault, ...others] = [...faults, ...unheld];
  if (!fault) return;
  const more = others.length > 0 ? ` (and ${counted(others.length, "more fault")})` : "";
  fail(`${label} fails against ${board.name}: ${fault.path}: ${fault.message}${more}`, {
    at,
    hint: 'Make "trust" and the signatures agree, or name the right trees with "verify".',
  });
}

export async function checkRelease({ graph, outputs }: Plan): Promise<void> {
  const { keys, warn, onStep } = graph.options;
  const signers = new Set(outputs.flatMap(({ dependencies }) => dependencies.names("signing key")));
  const ours = new Map(
    [...signers].map((name) => [name, fingerprint(keys.store.key(name).publicKey)]),
  );
  const trees = outputs.filter(({ kind }) => kind === "dtb").map((tree) =>
    boardOf(tree.name, tree.source)
  );
  const written = distinct(trees.filter(({ trust }) => trust.keys.length > 0));
  const enforcing = written.find(({ trust }) => trust.keys.some(isRequired));

  for (const output of outputs.filter(({ kind }) => kind !== "dtb")) {
    const at = output.field.keyAt;
    const named = await namedBoards(graph, output);
    const against = new Set<string>();
    for (const { label, fit } of await fitsIn(output)) {
      const names = allSignatures(fit.tree.root).map((node) => node.string("key-name-hint") ?? "");
      const used = [...new Set(names)].filter((name) => signers.has(name));
      const holds = ({ fingerprints }: Board): boolean =>
        used.some((name) => fingerprints.includes(ours.get(name)!));
      let boards = (output.spec.verify ? named : written).filter(holds);
      if (boards.length === 0) boards = named;
      if (boards.length === 0 && enforcing && !output.spec.verify) {
        const hint = `If another tree checks it, name that with "verify", or write "verify: []".`;
        if (used.length > 0) {
          fail(
            `${label} is signed by "${used.join('", "')}", which no tree of this release trusts`,
            {
              at,
              hint,
            },
          );
        }
        if (names.length === 0) {
          warn(`${at}: ${label} is not signed, so ${enforcing.name} refuses it`);
        }
      }
      if (boards.length === 0 && used.length > 0) boards = [ownKeys(graph, fit, signers)];
      for (const board of boards) {
        await checkAgainst(fit, label, board, ours, at);
        against.add(board.name);
      }
    }
    const reasons = [`against ${[...against].join(", ")}`];
    if (against.size > 0) {
      onStep?.({ step: "verify", target: output.name, status: "ok", reasons }, []);
    }
  }
}

// deno-lint-ignore require-await
async function fitsIn({ name, source }: MadeOutput): Promise<{ label: string; fit: Fit }[]> {
  const fit = tryReadFit(source, name);
  return fit ? [{ label: name, fit }] : [];
}
