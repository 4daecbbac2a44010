/** What a release can ship by mistake although every signature in it holds. */
import { isPrivatePem } from "../bytes/protected.ts";
import { holderOf, isUBoot } from "../chain/stages.ts";
import { isUsable, readTrust } from "../fit/control.ts";
import { allSignatures, imagesOf } from "../fit/fit.ts";
import { walkParts } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import { isExampleKey } from "../keys/example_keys.ts";
import type { ReadOutput } from "./anchors.ts";
import type { Plan } from "./plan.ts";
import { Dependencies } from "./steps/dependencies.ts";
import { warnOrRefuse } from "./steps/warn_or_refuse.ts";

/** The commonest way to ship a board that checks nothing. */
function warnOfKeylessTree({ output, file }: ReadOutput, { graph, outputs }: Plan): void {
  const parts = [...walkParts(file)];
  const roots = parts.flatMap(({ fit }) => fit?.tree.root ?? []);
  const holdsUBoot = roots.some((root) => imagesOf(root).some(isUBoot));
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
  const trees = parts.filter(({ tree }) => tree);
  const loose = trees.find((part) => !holderOf(part));
  const isSigned = roots.some((root) => allSignatures(root).length > 0);
  if (!isSigned || !loose || trees.some(({ tree }) => readTrust(tree!.root).keys.length > 0)) {
    return;
  }
  graph.options.warn(
    `${output.field.keyAt}: ${output.name} holds a signed FIT, but ${trail(loose)} has no key, ` +
      "so a board that runs with that tree checks nothing",
  );
}

export async function checkHazards(contents: ReadOutput, plan: Plan): Promise<void> {
  const { graph } = plan;
  const { output: { name, field: { keyAt }, dependencies }, file } = contents;
  warnOfKeylessTree(contents, plan);
  const { files, show } = graph.io(new Dependencies(), graph.options.warn);
  for (const path of dependencies.names("file")) {
    if (!isPrivatePem(files.open(path))) continue;
    const { degenerateKeyIn } = await import("../keys/encoding/degenerate_key.ts");
    if (degenerateKeyIn(files.open(path))) continue;
    warnOrRefuse(graph, `${name} is made from ${show(path)}, which is a private key`, keyAt);
  }
  // Embedding an example key has had its own warning.
  const warned = !graph.release.production &&
    plan.outputs.some((output) => output.dependencies.names("trusted key").length > 0);
  for (const part of warned ? [] : walkParts(file)) {
    const keys = part.tree ? readTrust(part.tree.root).keys.filter(isUsable) : [];
    if (!keys.some(({ publicKey }) => isExampleKey(publicKey))) continue;
    warnOrRefuse(graph, `${trail(part)} trusts an example key, with which anyone can sign`, keyAt);
  }
}
