// Every parser of ours, with samples to mutate. Each may throw a FitsealError and nothing else.
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { readElf } from "../../src/boot-image/program/elf.ts";
import {
  compress,
  COMPRESSORS,
  decompress,
  detectCompression,
} from "../../src/bytes/compress/mod.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { readBuildConfig } from "../../src/chain/build_config.ts";
import { printNode } from "../../src/fdt/dts/print.ts";
import { readTree } from "../../src/fdt/read.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { buildFit } from "../../src/fit/build.ts";
import { embedKey, openControl, readTrust } from "../../src/fit/control.ts";
import { signFile } from "../../src/flash/edit/sign.ts";
import { openKeyDirectory } from "../../src/keys/directory/directory.ts";
import { parseKeySettings } from "../../src/keys/directory/settings.ts";
import { parseEngineUri } from "../../src/keys/signers/pkcs11/uri.ts";
import { collectRequest } from "../../src/offline/request.ts";
import { withChecksum, writeRequest } from "../../src/offline/request_file.ts";
import { readResponse, writeResponse } from "../../src/offline/response.ts";
import { openCeremony } from "../../src/offline/sign_request.ts";
import { parseReleaseFile } from "../../src/workflow/release_file.ts";
import { sampleElf, sampleFip, samplePreLoad, sampleVblock } from "../support/boot_images.ts";
import {
  blob,
  KEYS,
  pack,
  packAll,
  PRE_LOAD,
  sampleFit,
  sampleFlash,
  signed,
} from "../support/flash.ts";
import { built } from "../support/formats.ts";
import { compile, dtb, its, signatureNode } from "../support/trees.ts";
import { noise, ROOT } from "../support/workspace.ts";
import { FIRST_STAGE_TARGETS } from "./first_stages.ts";
import { IMX_TARGETS } from "./imx.ts";
import { KEY_TARGETS } from "./keys.ts";
import { image, type Target } from "./target.ts";
import { AHAB_TARGETS } from "./ahab.ts";
import { CEREMONY_TARGETS } from "./ceremony.ts";
import { ENVIRONMENT_TARGET } from "./environment.ts";
import { VERITY_TARGET } from "./verity.ts";
import { FUSED_TARGETS } from "./fused.ts";
import { HEADER_TARGETS } from "./headers.ts";
import { HAB_TARGETS } from "./hab.ts";
import { K3_TARGETS } from "./k3.ts";
import { OVERLAY_TARGETS } from "./overlays.ts";
import { X86_TARGETS } from "./x86.ts";

const quiet = () => {};
const building = { timestamp: 0, warn: quiet };
const project = (path: string) => Deno.readFileSync(join(ROOT, path));
const FILES = {
  "Image": noise("kernel", 99),
  "board.dtb": dtb('model = "b";'),
  "a": "aaa",
  "more.dtsi": "/ { b; };",
};
const MATERIALS = { timestamp: 0, description: "0".repeat(64), inputs: [], keys: [] };

function controlTree() {
  const tree = compile('/dts-v1/; /memreserve/ 1 2; / { model = "m"; a { b = <1>; c { }; }; };');
  for (const name of ["os", "ec"]) {
    embedKey(tree.root, { name, publicKey: KEYS.publicKey(name), required: "conf" });
  }
  return writeTree(tree).read();
}

async function request() {
  const files = { Image: sampleFit({ conf: signatureNode(), kernel: signatureNode("firmware") }) };
  const fit = await signFile(Source.of(files.Image), "fit", { ...building, keys: KEYS });
  const [{ file }] = await packAll(
    `pre-load { content = <&a>; ${PRE_LOAD} }; a: ${blob("a")}`,
    FILES,
  );
  return writeRequest(collectRequest(MATERIALS, [["fit", fit], ["flash", file.source]])).read();
}

const directory = await openKeyDirectory(join(ROOT, "keys.example"), { warn: quiet });

/** A forger can put the sizes and the checksum right, so the fuzzer does. */
function resealed(bytes: Uint8Array) {
  const [start, , index] = Buffer.from(bytes).toString("latin1").split("\n", 3);
  const body = bytes.subarray(bytes.indexOf(10, start.length + 1) + 1, -66);
  const size = Math.min((index?.length ?? 0) + 1, body.length);
  return withChecksum(
    Source.join([utf8(`fitseal request 1\n${size} ${body.length - size}\n`), body]),
  );
}

const DTS = String.raw`/dts-v1/; /include/ "more.dtsi"
# 3 "x.dts"
/ { l: n@1 { a = <(1 + (2 << 3) ? 'a' : ~4) &l>, "s\x41", [00 ff], /bits/ 16 <7>, &{/n@1}; };
  d = /incbin/("a", 1, 2); }; &l { /delete-property/ a; m { }; }; /delete-node/ &{/n@1/m};`;

const BINMAN = `size = <0x4000>; pad-byte = <0xff>; sort-by-offset;
  s { type = "section"; offset = <0>; align-size = <16>; t: ${
  blob("a", 'hash { algo = "sha256"; };')
} fill { size = <9>; }; };
  text { text = "hi"; offset = <0x100>; pad-before = <2>; }; collection { offset = <0x180>; content = <&t>; };
  atf-fip { offset = <0x200>; soc-fw { filename = "a"; }; }; fmap { offset = <0x400>; }; fdtmap { offset = <0x1000>; };`;

export const TARGETS: Record<string, Target> = {
  "device tree": {
    samples: () => [controlTree()],
    run(bytes) {
      const tree = readTree(Source.of(bytes), "fuzz");
      const whole = Buffer.from(writeTree(tree).read()).equals(bytes.subarray(0, tree.stored.size));
      if (!whole) throw new Error("the tree is not written back as it was");
      printNode(tree.root);
      readTrust(openControl(Source.of(bytes), "fuzz").tree.root);
    },
  },
  "DTS": {
    text: true,
    samples: () => [utf8(DTS)],
    run: (bytes) => writeTree(compile(fromUtf8(bytes), FILES)),
  },
  ...OVERLAY_TARGETS,
  "ITS": {
    text: true,
    samples: () => [utf8(its())],
    run: (bytes) => buildFit(compile(fromUtf8(bytes), FILES), building),
  },
  "FIT": {
    samples: () =>
      Promise.all(
        [undefined, { align: 16 }].map((layout) =>
          signed(sampleFit({ kernel: signatureNode() }, layout))
        ),
      ),
    run: image("kernel"),
  },
  "maps": {
    samples:
      async () => [await sampleFlash(), await pack(`${blob("spl", "", "a")} fmap { };`, FILES)],
    run: image("spl"),
  },
  "binman description": {
    text: true,
    samples: () => [utf8(BINMAN)],
    run: (bytes) => packAll(fromUtf8(bytes), FILES),
  },
  "ELF": {
    samples: () =>
      ([32, 64] as const).map((bits) => {
        return sampleElf({
          bits,
          bigEndian: bits === 32,
          segments: [[16n, noise("a", 9)], [99n, noise("b", 5)]],
          symbols: [["s", 16, 4]],
        });
      }),
    run(bytes) {
      const elf = readElf(Source.of(bytes));
      for (const value of Object.values(elf)) if (typeof value === "function") value(0x1000n);
    },
  },
  "FIP": { samples: () => [sampleFip()], run: image("soc-fw") },
  "pre-load": {
    samples: async () => [await samplePreLoad(noise("image", 50), KEYS)],
    run: image("data"),
  },
  "vblock": {
    samples: async () => [await sampleVblock(noise("firmware", 50), KEYS)],
    run: image("data"),
  },
  "legacy and Rockchip": {
    samples: () =>
      Promise.all(
        ["-T multi", "-T rkspi -n rk3399", "-T rksd -n rk3568"].map((line) =>
          built(line, [FILES.Image, FILES["board.dtb"]])
        ),
      ),
    run: image("spl"),
  },
  "eGON": {
    samples: async () => [await built("-T sunxi_egon -n board -B 200", [FILES["board.dtb"]])],
    run: image("spl"),
  },
  ...HEADER_TARGETS,
  ...FUSED_TARGETS,
  ...IMX_TARGETS,
  ...AHAB_TARGETS,
  ...X86_TARGETS,
  ...HAB_TARGETS,
  ...K3_TARGETS,
  ...CEREMONY_TARGETS,
  ...FIRST_STAGE_TARGETS,
  "compressed data": {
    samples: () =>
      Promise.all(
        COMPRESSORS.map(async (name) => (await compress(name, Source.of(utf8(its())))).read()),
      ),
    async run(bytes, sample) {
      const format = COMPRESSORS.find((name) => name === detectCompression(Source.of(sample)))!;
      await settle(await decompress(format, Source.of(bytes), { limit: 1 << 24 }));
    },
  },
  "request": {
    samples: async () => [await request()],
    run: (bytes) =>
      openCeremony(resealed(bytes), "fuzz", {
        directory,
        only: [],
        earlier: [],
        approvals: [],
        log: "",
        warn: quiet,
      }),
  },
  "request index": {
    text: true,
    samples: async () => [await request()],
    run: (bytes, sample) => TARGETS.request.run(bytes, sample),
  },
  "response": {
    text: true,
    samples: () => [
      writeResponse({
        request: "0".repeat(64),
        materials: MATERIALS,
        signatures: [{ number: 1, key: "os", value: noise("s", 9) }],
      }).read(),
    ],
    run: (bytes) => readResponse(Source.of(bytes), "fuzz"),
  },
  "release file": {
    text: true,
    samples: () => [project("release.yaml"), project("examples/rockchip/release.yaml")],
    run: (bytes) => parseReleaseFile(fromUtf8(bytes), "fuzz"),
  },
  "release file with variables": {
    text: true,
    samples: () => [project("examples/product-line/release.yaml")],
    run: (bytes) => parseReleaseFile(fromUtf8(bytes), "fuzz", { set: { counter: "7" } }),
  },
  "dm-verity": VERITY_TARGET,
  "environment": ENVIRONMENT_TARGET,
  "engine URI": {
    text: true,
    samples: () => [utf8("pkcs11:token=a%20b;id=%01;type=private?pin-value=1&module-path=/p.so")],
    run: (bytes) => parseEngineUri(fromUtf8(bytes), "os", "/p.so"),
  },
  ".config": {
    text: true,
    samples: () => {
      const text = '# U-Boot 2026.10 Configuration\nCONFIG_SYS_ARCH="arm"\n# CONFIG_A is not set\n';
      return [utf8(text), gzipSync(text)];
    },
    run: (bytes) => readBuildConfig(Source.of(bytes), "fuzz"),
  },
  ...KEY_TARGETS,
  "keys.yaml": {
    text: true,
    samples: () => [project("keys.example/keys.yaml")],
    run: (bytes) => parseKeySettings(fromUtf8(bytes), "fuzz"),
  },
};
