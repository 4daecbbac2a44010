// A file system with veritysetup's superblock and a hash tree.
import { Source } from "../../src/bytes/source.ts";
import { readTogether } from "../../src/chain/follow_verity.ts";
import { judge } from "../../src/chain/judge.ts";
import { writeSuperblock } from "../../src/verity/superblock.ts";
import { hashTreeOf } from "../../src/verity/tree.ts";
import { noise } from "../support/workspace.ts";
import type { Target } from "./target.ts";

const DATA = Source.of(noise("data", 1024));

export const VERITY_TARGET: Target = {
  samples() {
    const sizes = { dataBlockSize: 512, hashBlockSize: 512, dataBlocks: 2 };
    const geometry = { ...sizes, algo: "sha256", salt: noise("salt", 32) };
    const { levels, root } = hashTreeOf(DATA, geometry);
    const tree = Source.join([writeSuperblock(geometry, root), levels]);
    return [tree.read(), Source.join([DATA, tree]).read()];
  },
  async run(bytes) {
    const files = [{ name: "fuzz", source: Source.of(bytes) }, { name: "data", source: DATA }];
    await judge(await readTogether(files), {}).catch((cause) => {
      throw new Error("a finding was thrown", { cause });
    });
  },
};
