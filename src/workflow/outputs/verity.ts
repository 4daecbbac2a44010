/** `verity:` outputs: a file system, veritysetup's superblock and the hash tree. */
import { fail } from "../../base/errors.ts";
import { settle } from "../../bytes/deferred.ts";
import { Source } from "../../bytes/source.ts";
import { checkedBlockSize, USUAL_BLOCK, USUAL_HASH } from "../../verity/geometry.ts";
import { writeSuperblock } from "../../verity/superblock.ts";
import { derivedSalt, hashTreeOf } from "../../verity/tree.ts";
import type { VerityOutput } from "../schema/verity.ts";
import type { OutputContext } from "../steps/context.ts";

export function makeVerity(
  { verity: spec }: VerityOutput,
  context: OutputContext,
): Promise<Source> {
  const field = context.field.get("verity");
  return context.step({
    kind: "verity",
    parameters: { verity: field },
    async run(io): Promise<Source> {
      const [dataBlockSize, hashBlockSize] = (["data-block-size", "hash-block-size"] as const)
        .map((name) => checkedBlockSize(spec[name] ?? USUAL_BLOCK, field.get(name).at, io.warn));
      const given = await settle(await io.input(spec, field));
      const { at } = field;
      if (given.size === 0) fail("the file system is empty", { at });
      if (spec["tree-only"] && (given.size % dataBlockSize || given.size === dataBlockSize)) {
        fail(
          `the data's ${given.size} bytes are not two or more whole blocks of ${dataBlockSize}`,
          {
            at,
            hint: `Pad the file system: truncate -s %${dataBlockSize} FILE`,
          },
        );
      }
      const data = given.alignTo(dataBlockSize);
      const geometry = {
        algo: spec.algo ?? USUAL_HASH,
        dataBlockSize,
        hashBlockSize,
        dataBlocks: data.size / dataBlockSize,
        salt: spec.salt ?? derivedSalt(data),
      };
      const { levels, root } = hashTreeOf(data, geometry);
      const before = spec["tree-only"] ? Source.EMPTY : data.alignTo(hashBlockSize);
      return Source.join([before, writeSuperblock(geometry, root), levels]);
    },
  });
}
