// The ROM signatures of test/support/fused.ts, and what an offline signer is shown of them.
import { sumOf } from "../../src/boot-image/allwinner/sum.ts";
import { loadFormat } from "../../src/boot-image/table.ts";
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { KEYS } from "../support/flash.ts";
import { fusedImage, SECURE_CONFIG } from "../support/fused.ts";
import { image, type Target } from "./target.ts";

/** With its padding cut down, so that mutations fall on the items. */
async function shortToc0() {
  const bytes = (await fusedImage("sunxi_toc0")).slice(0, 0xa00);
  new DataView(bytes.buffer).setUint32(28, bytes.length, true);
  bytes.set(sumOf(Source.of(bytes)).read(), 12);
  return bytes;
}

const mp13 = () => fusedImage("stm32image", undefined, { type: "stm32imagev2", key: "set" });

export const FUSED_TARGETS: Record<string, Target> = {
  "TOC0": { samples: async () => [await shortToc0()], run: image("spl") },
  "signed STM32 and Marvell images": {
    samples: () => Promise.all([fusedImage("stm32image"), mp13(), fusedImage("kwbimage")]),
    run: image("data"),
  },
  "Marvell's secure keywords": {
    text: true,
    samples: () => [utf8(`${SECURE_CONFIG}JTAG_DELAY 1\nBOX_ID 0x2\nSEC_SPECIALIZED_IMG\n`)],
    run: (bytes) => fusedImage("kwbimage", undefined, {}, fromUtf8(bytes)),
  },
  "TOC0, STM32 and Marvell messages": {
    async samples() {
      const [toc0, kwb] = [await shortToc0(), await fusedImage("kwbimage")];
      return [
        toc0.slice(0x90, 0x4c8),
        toc0.slice(0x5cc, 0x715),
        (await fusedImage("stm32image")).slice(72),
        (await mp13()).slice(72),
        kwb.slice(0x440, 0x2600).fill(0, -256),
        kwb.slice(0, 0x2614),
      ];
    },
    async run(bytes) {
      for (const name of ["sunxi_toc0", "stm32image", "kwbimage"]) {
        const key = KEYS.publicKey(name === "stm32image" ? "ec" : "firmware");
        (await loadFormat(name)).describeMessage!(Source.of(bytes), { key, exhibits: {} });
      }
    },
  },
};
