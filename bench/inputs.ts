/** The files that the benchmark works on. */
import { join } from "node:path";
import { Source } from "../src/bytes/source.ts";
import { newTree, Node } from "../src/fdt/tree.ts";
import { writeTree } from "../src/fdt/write.ts";
import { shell } from "./harness.ts";

const INSTALLER = "/usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64";
const TREE_SIZE = 40_000;
const TRUST = "u-boot.dtb: { dtb: control.dtb, trust: { key: os, required: conf } }";

interface Image {
  readonly name: string;
  readonly file: string;
  readonly type: string;
  readonly compression?: string;
}

export const KERNEL: Image = { name: "kernel", file: "linux", type: "kernel" };
export const INITRD: Image = { name: "ramdisk", file: "initrd", type: "ramdisk" };

export class Inputs {
  readonly folder: string = Deno.makeTempDirSync({ prefix: "fitseal-bench-" });

  constructor() {
    this.shell(
      `cp ${INSTALLER}/linux linux && cp ${INSTALLER}/initrd.gz initrd && mkdir keys trees && : > empty.ts`,
    );
    this.shell(
      "openssl req -x509 -newkey rsa:2048 -noenc -subj /CN=os -keyout keys/os.key -out keys/os.crt",
    );
    this.shell("head -c 4096 linux > small");
    this.tree("control.dtb");
  }

  [Symbol.dispose](): void {
    Deno.removeSync(this.folder, { recursive: true });
  }

  shell(line: string): void {
    shell(line, this.folder);
  }

  write(name: string, text: string): void {
    Deno.writeTextFileSync(join(this.folder, name), text);
  }

  /** A board's tree of a usual size. */
  tree(file: string): string {
    const root = new Node().setAll({
      model: file,
      compatible: "bench,board",
      filler: Source.fill(TREE_SIZE, 1),
    });
    Deno.writeFileSync(join(this.folder, file), writeTree(newTree(root)).read());
    return file;
  }

  payload(mib: number): Image {
    this.shell(`test -f ${mib}.bin || head -c ${mib}M /dev/urandom > ${mib}.bin`);
    return { name: "kernel", file: `${mib}.bin`, type: "kernel" };
  }

  /** Writes NAME.its, with a signed configuration for each of `trees` device trees, and NAME.yaml. */
  describe(name: string, images: readonly Image[], trees = 1): string {
    const fdts = Array.from({ length: trees }, (_, i) => {
      return { name: `fdt-${i}`, file: this.tree(`trees/${i}.dtb`), type: "flat_dt" };
    });
    const nodes = [...images, ...fdts].map(({ name, file, type, compression = "none" }: Image) =>
      `${name} { data = /incbin/("${file}"); type = "${type}"; arch = "arm64"; os = "linux"; compression = "${compression}";
        ${
        type === "kernel" ? "load = <0x40400000>; entry = <0x40400000>;" : ""
      } hash-1 { algo = "sha256"; }; };`
    );
    const source = (room: string): string => {
      const configurations = fdts.map((fdt, i) =>
        `conf-${i} { ${
          images.map(({ name }) => `${name} = "${name}";`).join(" ")
        } fdt = "${fdt.name}";
          signature-1 { algo = "sha256,rsa2048"; key-name-hint = "os"; ${room}
            sign-images = ${images.map(({ name }) => `"${name}", `).join("")}"fdt"; }; };`
      );
      return `/dts-v1/; / { description = "${name}"; #address-cells = <1>; images { ${
        nodes.join("\n")
      } };
        configurations { default = "conf-0"; ${configurations.join("\n")} }; };`;
    };
    this.write(`${name}.its`, source(""));
    // Debian's mkimage grows a FIT by 64 KiB at most, so for many signatures it needs room given.
    this.write(`${name}.mkimage.its`, source(trees > 50 ? `value = [${"00".repeat(600)}];` : ""));
    this.write(
      `${name}.yaml`,
      `version: 1\noutputs:\n  ${TRUST}\n  out.itb: { its: ${name}.its }\n`,
    );
    return name;
  }

  /** Writes a release file that compresses `count` kernels, no two alike, and gives its stem. */
  kernels(count: number): string {
    const numbers = Array.from({ length: count }, (_, i) => i);
    for (const i of numbers) this.shell(`(cat linux; echo ${i}) > linux${i}`);
    this.write(
      "kernels.yaml",
      `version: 1
outputs:
  uImage$(n):
    for: { n: [${numbers.join(", ")}] }
    legacy: { file: linux$(n), type: kernel, arch: arm64, compression: zstd, level: 6 }
`,
    );
    return "kernels";
  }

  /** Writes a release file for `boards` FITs, whose kernel fitseal compresses, and gives its stem. */
  productLine(compression: string, boards: number): string {
    const numbers = Array.from({ length: boards }, (_, i) => i);
    for (const i of numbers) this.tree(`trees/${i}.dtb`);
    const name = `${compression}${boards}`;
    this.write(
      `${name}.yaml`,
      `version: 1
outputs:
  ${TRUST}
  $(board).itb:
    for: { board: [${numbers.join(", ")}] }
    fit:
      images:
        kernel: { file: linux, type: kernel, arch: arm64, os: linux, load: 0x40400000,
          entry: 0x40400000, compression: ${compression}, level: 6 }
        ramdisk: { file: initrd, type: ramdisk, arch: arm64, os: linux }
        fdt: { file: trees/$(board).dtb, type: flat_dt, arch: arm64 }
      configurations: { conf: { kernel: kernel, ramdisk: ramdisk, fdt: fdt } }
    sign: os
`,
    );
    return name;
  }
}
