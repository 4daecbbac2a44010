// Keys as they arrive from paper.
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { restoreSeed, splitSeed } from "../../src/keys/encoding/shares/backup.ts";
import { encodeShare } from "../../src/keys/encoding/shares/mnemonic.ts";
import { readShares } from "../../src/keys/encoding/shares/sheet.ts";
import { numberedRows } from "../../src/keys/encoding/typed_words.ts";
import { noise } from "../support/workspace.ts";
import type { Target } from "./target.ts";

const SEED = new Uint8Array(noise("seed", 32));

export const KEY_TARGETS: Record<string, Target> = {
  "shares": {
    text: true,
    async samples() {
      const shares = await splitSeed({ kind: "rsa2048", seed: SEED }, { need: 2, count: 3 });
      return [numberedRows, (words: string[]) => [words.join(" ")]]
        .map((layOut) => utf8(shares.map(encodeShare).flatMap(layOut).join("\n")));
    },
    async run(bytes) {
      const { kind, seed } = await restoreSeed(readShares(fromUtf8(bytes), "fuzz"), []);
      if (kind !== "rsa2048" || seed.toHex() !== SEED.toHex()) throw new Error("a wrong key");
    },
  },
};
