/** What a release can ship by mistake although every signature in it holds. */
import { fail } from "../base/errors.ts";
import { isPrivatePem } from "../bytes/protected.ts";
import { allSignatures, imagesOf } from "../fit/fit.ts";
import { EXAMPLE_FINGERPRINTS } from "../keys/example_keys.ts";
import type { Contents } from "./contents.ts";
import type { Plan } from "./plan.ts";
import { Dependencies } from "./steps/dependencies.ts";
import type { Graph } from "./steps/graph.ts";

/** A warning, which a production release takes as an error. */
export function warnOrRefuse(graph: Graph, reason: string, at: string, hint?: string): void {
  if (!graph.release.production) return graph.options.warn(`${at}: ${reason}`);
  fail(reason, { at, hint: `This release is marked production. ${hint ?? ""}`.trim() });
}

/** The commonest way to ship a board that checks nothing. */
function warnOfKeylessTree(
  { output, fits, boards, loose }: Contents,
  { graph, outputs }: Plan,
): void {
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
    return;
  }
  const isSigned = fits.some(({ fit }) => allSignatures(fit.tree.root).length > 0);
  if (!isSigned || loose.length === 0 || boards.some(({ trust }) => trust.keys.length > 0)) return;
  graph.options.warn(
    `${output.field.keyAt}: ${output.name} holds a signed FIT, but ${loose[0].name} has no key, ` +
      "so a board that runs with that tree checks nothing",
  );
}

export function checkHazards(contents: Contents, plan: Plan): void {
  const { graph } = plan;
  const { output: { name, field: { keyAt }, dependencies }, boards } = contents;
  warnOfKeylessTree(contents, plan);
  const { files, show } = graph.io(new Dependencies(), graph.options.warn);
  for (const path of dependencies.names("file")) {
    if (!isPrivatePem(files.open(path))) continue;
    warnOrRefuse(graph, `${name} is made from ${show(path)}, which is a private key`, keyAt);
  }
  // Embedding an example key has had its own warning.
  const warned = !graph.release.production &&
    plan.outputs.some((output) => output.dependencies.names("trusted key").length > 0);
  for (const board of warned ? [] : boards) {
    if (!board.fingerprints.some((key) => EXAMPLE_FINGERPRINTS.includes(key))) continue;
    warnOrRefuse(graph, `${board.name} trusts an example key, with which anyone can sign`, keyAt);
  }
}
