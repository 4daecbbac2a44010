// The headers of test/support/headers.ts, and their settings.
import { littleWords } from "../../src/boot-image/header_fields.ts";
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { built } from "../support/formats.ts";
import { armProgram, HEADER_FILES, HEADERS, PMECC, sampleHeader } from "../support/headers.ts";
import { image, type Target } from "./target.ts";

type Kind = keyof typeof HEADERS;

function images(...kinds: Kind[]): Target {
  return {
    samples: () => Promise.all(kinds.map((kind) => sampleHeader(kind))),
    run: image(HEADERS[kinds[0]].part),
  };
}

function configuration(kind: Kind, file: "spkg.cfg" | "registers.txt"): Target {
  return {
    text: true,
    samples: () => [utf8(HEADER_FILES[file])],
    run: (bytes) => built(HEADERS[kind].line, [armProgram("a", 99)], { [file]: bytes }, () => {}),
  };
}

function settings(options: string, sample: string): Target {
  return {
    text: true,
    samples: () => [utf8(sample)],
    run(bytes) {
      const line = `${options} -n ${fromUtf8(bytes).replaceAll(" ", "\t")}`;
      return built(line, [armProgram("a", 99)], {}, () => {});
    },
  };
}

/** With a table of one more partition, where the header keeps registers that it does not use. */
async function withPartition(kind: "zynq" | "zynqmp") {
  const plain = await sampleHeader(kind);
  const bytes = new Uint8Array(plain.length + 64);
  const [table, row, place] = [0x100, 0x140, plain.length / 4];
  const fields = [16, 16, 16, 0, 0, ...kind === "zynq" ? [place] : [0, 0, 0, place]];
  bytes.set(plain);
  bytes.fill(0, table, row + 128);
  bytes.set(littleWords(table), 0x98);
  bytes.set(littleWords(0, 1, row / 4), table);
  bytes.set(littleWords(...fields), row);
  bytes.set(littleWords(~fields.reduce((sum, field) => sum + field) >>> 0), row + 60);
  // mkimage counts the header in a Zynq's first stage, and bootgen does not.
  if (kind === "zynq") {
    const view = new DataView(bytes.buffer);
    for (const size of [0x34, 0x40]) view.setUint32(size, view.getUint32(size, true) - 0x8c0, true);
    view.setUint32(0x48, view.getUint32(0x48, true) + 2 * 0x8c0, true);
  }
  return bytes;
}

/** An image whose payload's room is cut down, so that mutations fall on the header. */
async function shortAmlogic() {
  const bytes = (await sampleHeader("gxbb")).slice(0, 0x100);
  for (const [at, value] of [[20, 0xf0], [60, 0x90], [68, 0x80], [72, 0x70]]) {
    bytes.set(littleWords(value), at);
  }
  const hashed = new Uint8Array([...bytes.subarray(0x10, 0x50), ...bytes.subarray(0x70)]);
  bytes.set(new Uint8Array(await crypto.subtle.digest("SHA-256", hashed)), 0x50);
  return bytes;
}

export const HEADER_TARGETS: Record<string, Target> = {
  "STM32 and SPKG": images("stm32mp15", "stm32mp13", "rzn1"),
  "MediaTek": images("mediatekSd", "mediatekNand", "mediatekHsm", "mediatekLk"),
  "headers around SPL": images(
    ...["sama5", "sama5Nand", "mt7621", "cyclone5", "arria10", "lpc32xx", "jh7110"] as const,
  ),
  "Zynq": {
    samples: () =>
      Promise.all(
        (["zynq", "zynqmp"] as const).flatMap((kind) => [sampleHeader(kind), withPartition(kind)]),
      ),
    run: image("spl"),
  },
  "Amlogic": { samples: async () => [await shortAmlogic()], run: image("spl") },
  "Zynq registers": configuration("zynq", "registers.txt"),
  "SPKG configuration": configuration("rzn1", "spkg.cfg"),
  "PMECC settings": settings("-T atmelimage", PMECC),
  "MediaTek settings": settings(
    "-T mtk_image -a 201000",
    "media=nor;hdroffset=0x200;arm64=1;nandinfo=2k+64;lk=0;lkname=a",
  ),
};
