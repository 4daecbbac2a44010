// Keys as they arrive from paper and from a PKI.
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { makeCertificate } from "../../src/keys/encoding/certificate.ts";
import { readPkcs12 } from "../../src/keys/encoding/pkcs12/container.ts";
import { entryOf } from "../../src/keys/encoding/pkcs12/entry.ts";
import { restoreSeed, splitSeed } from "../../src/keys/encoding/shares/backup.ts";
import { encodeShare } from "../../src/keys/encoding/shares/mnemonic.ts";
import { readShares } from "../../src/keys/encoding/shares/sheet.ts";
import { numberedRows } from "../../src/keys/encoding/typed_words.ts";
import { generateKey } from "../../src/keys/generate.ts";
import { certificateBag, keyBag, pkcs12, shroudedBag, withPbmac1 } from "../support/pkcs12.ts";
import { noise } from "../support/workspace.ts";
import type { Target } from "./target.ts";

const SEED = new Uint8Array(noise("seed", 32));

export const KEY_TARGETS: Record<string, Target> = {
  "PKCS#12": {
    async samples() {
      const key = await generateKey("ecdsa256", SEED);
      const labels = { alias: "os", id: 1 };
      const certificate = certificateBag(await makeCertificate("os", key), labels);
      const [plain, shrouded] = [keyBag(key, labels), shroudedBag(key, "phrase")];
      return [
        pkcs12(certificate, plain),
        pkcs12(certificate, shrouded),
        withPbmac1("phrase", 32, shrouded),
      ];
    },
    run(bytes) {
      const bags = readPkcs12(bytes, "fuzz").open("phrase");
      if (bags) entryOf(bags, undefined, "fuzz", () => {});
    },
  },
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
