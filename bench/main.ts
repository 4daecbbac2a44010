/**
 * deno task bench [--mkimage PATH] [WORD]: every comparison, or those whose name holds WORD. Prints
 * Markdown tables. The word "launchers" picks the last.
 */
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { compare, type Contender, lineOf, ROOT, shell } from "./harness.ts";
import { INITRD, Inputs, KERNEL } from "./inputs.ts";

interface Case {
  readonly name: string;
  readonly against: string;
  readonly rounds?: number;
  /** Gives fitseal's run and the other one. `fitseal` makes a contender of a command line. */
  prepare(fitseal: (line: string, before?: string) => Contender): [Contender, Contender];
  /** Once both have run: the size of what fitseal compressed, over the other's. */
  sizeRatio?(): number;
}

const { values, positionals: [word = ""] } = parseArgs({
  args: Deno.args,
  options: { mkimage: { type: "string" } },
  allowPositionals: true,
});
const MKIMAGE = values.mkimage?.includes("/")
  ? resolve(Deno.env.get("INIT_CWD") ?? ".", values.mkimage)
  : values.mkimage ?? "mkimage";

using inputs = new Inputs();
const DENO = [Deno.execPath(), "run", "-q", "--no-prompt", "-R", "-W", "-E"];
const COLD = "rm -rf dist .fitseal-cache";
const FRESH = "rm -f out.itb; cp control.dtb key.dtb";

const signing = (name: string): string => `mkimage -k keys -K key.dtb -r -f ${name}.its out.itb`;
const mkimage = (name: string): Contender => ({
  command: signing(`${name}.mkimage`).split(" ").with(0, MKIMAGE),
  before: FRESH,
});
const debian = (): string => inputs.describe("debian", [KERNEL, INITRD]);
const small = (): string => inputs.describe("small", [{ ...KERNEL, file: "small" }]);
const sized = (mib: number): string => inputs.describe(`size${mib}`, [inputs.payload(mib)]);
const boards = (count: number): string => inputs.describe(`boards${count}`, [KERNEL], count);
const bareHash = (files: string): Contender => ({
  command: [...DENO, "--no-config", join(ROOT, "bench/bare_hash.ts"), ...files.split(" ")],
});

const EMPTY_SCRIPT: Contender = { command: [...DENO, "--no-config", "empty.ts"] };

function prepared(contender: Contender): void {
  inputs.shell(lineOf(contender));
}

function besideMkimage(name: string, its: () => string, rounds?: number): Case {
  const prepare: Case["prepare"] = (fitseal) => [fitseal(signing(its()), FRESH), mkimage(its())];
  return { name: `Build and sign, ${name}`, against: "mkimage", rounds, prepare };
}

function compressing(compression: string, tool: string, rounds: number): Case {
  const sizeOf = (name: string): number => Deno.statSync(join(inputs.folder, name)).size;
  return {
    name: `Cold release, 73 MB, kernel in ${compression} level 6`,
    against: `${tool.split(" ")[0]} -6, then mkimage`,
    rounds,
    prepare(fitseal) {
      const theirs = inputs.describe("packed", [
        { ...KERNEL, file: "theirs.z", compression },
        INITRD,
      ]);
      const line = `${tool} -6 -c linux > theirs.z && ${lineOf(mkimage(theirs))}`;
      return [
        fitseal(`release -f ${inputs.productLine(compression, 1)}.yaml`, COLD),
        { command: ["sh", "-c", line], before: FRESH },
      ];
    },
    sizeRatio() {
      inputs.shell("dumpimage -T flat_dt -p 0 -o ours.z dist/0.itb");
      return sizeOf("ours.z") / sizeOf("theirs.z");
    },
  };
}

const CASES: readonly Case[] = [
  {
    name: "Cold release, 73 MB",
    against: "mkimage",
    prepare: (fitseal) => [fitseal(`release -f ${debian()}.yaml`, COLD), mkimage(debian())],
  },
  compressing("gzip", "gzip", 5),
  compressing("lzma", "xz --format=lzma", 3),
  compressing("lz4", "lz4", 5),
  compressing("zstd", "zstd", 5),
  {
    name: "20 boards with that gzip kernel, no cache",
    against: "one board, then cp and sync",
    rounds: 3,
    prepare(fitseal) {
      const release = (count: number, folder: string): Contender =>
        fitseal(
          `release -f ${inputs.productLine("gzip", count)}.yaml --no-cache -o ${folder}`,
          "rm -rf dist copies",
        );
      prepared(release(20, "twenty"));
      const copying = "cp -r --reflink=never twenty copies && sync copies/*";
      const one = release(1, "dist");
      return [release(20, "dist"), {
        ...one,
        command: ["sh", "-c", `${lineOf(one)} && ${copying}`],
      }];
    },
  },
  {
    name: "4 different kernels in zstd level 6",
    against: "the same on one core",
    rounds: 3,
    prepare(fitseal) {
      const all = fitseal(`release -f ${inputs.kernels(4)}.yaml`, COLD);
      return [all, { ...all, command: ["taskset", "-c", "0", ...all.command] }];
    },
  },
  besideMkimage("73 MB", debian),
  besideMkimage("512 MiB", () => sized(512), 3),
  besideMkimage("500 trees and configurations", () => boards(500), 3),
  besideMkimage("44 KB", small, 21),
  {
    name: "Build and sign, 44 KB",
    against: "an empty script",
    rounds: 41,
    prepare: (fitseal) => [fitseal(signing(small()), FRESH), EMPTY_SCRIPT],
  },
  {
    name: "Verify, 73 MB",
    against: "read and hash",
    rounds: 21,
    prepare(fitseal) {
      prepared(fitseal(`release -f ${debian()}.yaml`));
      return [fitseal("verify dist/out.itb --dtb dist/u-boot.dtb"), bareHash("dist/out.itb")];
    },
  },
  {
    name: "Warm release, 73 MB",
    against: "read and hash",
    rounds: 21,
    prepare: (fitseal) => [
      fitseal(`release -f ${debian()}.yaml`),
      bareHash("linux initrd control.dtb trees/0.dtb debian.its dist/out.itb dist/u-boot.dtb"),
    ],
  },
  {
    name: "Audit, 73 MB",
    against: "cold release",
    prepare(fitseal) {
      prepared(fitseal(`release -f ${debian()}.yaml -o shipped`));
      return [
        fitseal("audit -f debian.yaml --shipped shipped"),
        fitseal("release -f debian.yaml", COLD),
      ];
    },
  },
  {
    name: "Sign a FIT in a 1 GiB image",
    against: "cp and sync",
    rounds: 5,
    prepare(fitseal) {
      const entries = `data: { file: ${
        inputs.payload(950).file
      } }, fit: { file: unsigned.itb }, fdtmap: { offset: 1023M }`;
      inputs.write(
        "flash.yaml",
        `version: 1\noutputs: { flash.bin: { image: { size: 1G, entries: { ${entries} } } } }`,
      );
      prepared(fitseal(`build ${debian()}.its -o unsigned.itb`));
      prepared(fitseal("build flash.yaml flash.bin -o flash.bin"));
      const command = ["sh", "-c", "cp --reflink=never flash.bin copy.bin && sync copy.bin"];
      return [fitseal("sign flash.bin --keys keys -o copy.bin", "rm -f copy.bin"), {
        command,
        before: "rm -f copy.bin",
      }];
    },
  },
  {
    name: "dm-verity tree, 512 MiB",
    against: "veritysetup format",
    prepare(fitseal) {
      const { file } = inputs.payload(512);
      const output = `verity: { file: ${file}, tree-only: true }`;
      inputs.write("verity.yaml", `version: 1\noutputs: { tree.img: { ${output} } }`);
      const before = "rm -f tree.img";
      const command = ["/usr/sbin/veritysetup", "format", file, "tree.img"];
      return [fitseal("build verity.yaml tree.img -o tree.img", before), { command, before }];
    },
  },
  {
    name: "Cold release, 1 GiB",
    against: "a tenth of the size",
    rounds: 3,
    prepare: (
      fitseal,
    ) => [
      fitseal(`release -f ${sized(1024)}.yaml`, COLD),
      fitseal(`release -f ${sized(102)}.yaml`, COLD),
    ],
  },
  {
    name: "Cold release, 500 configurations",
    against: "a tenth as many",
    rounds: 5,
    prepare: (
      fitseal,
    ) => [
      fitseal(`release -f ${boards(500)}.yaml`, COLD),
      fitseal(`release -f ${boards(50)}.yaml`, COLD),
    ],
  },
  {
    name: "--version",
    against: "an empty script",
    rounds: 41,
    prepare: (fitseal) => [fitseal("--version"), EMPTY_SCRIPT],
  },
];

/** As npm installs it, with this Deno in the place of each system's. */
function layOutPackage(folder: string): void {
  shell(`'${Deno.execPath()}' task -q bundle --command-only '${folder}/build'`, ROOT);
  shell(`cp -R bin '${folder}'`, ROOT);
  const { optionalDependencies } = JSON.parse(Deno.readTextFileSync(join(ROOT, "package.json")));
  for (const name of Object.keys(optionalDependencies)) {
    Deno.mkdirSync(join(folder, "node_modules", name), { recursive: true });
    Deno.symlinkSync(Deno.execPath(), join(folder, "node_modules", name, "deno"));
  }
}

const PACKAGE = join(inputs.folder, "package");

/** The command as a checkout runs it, and as the npm package and the kit do. */
const FORMS = {
  source: [...DENO, "--config", join(ROOT, "deno.json"), join(ROOT, "tasks/fitseal.ts")],
  bundle: [...DENO, "--no-config", "--no-lock", join(PACKAGE, "build/fitseal.mjs")],
};

layOutPackage(PACKAGE);
console.log(`Against ${shell(`${lineOf({ command: [MKIMAGE] })} -V`, ROOT)}`);
console.log("| Job | Against | Its time | Source | Bundle | Size | Peak memory | Its memory |");
console.log("| --- | --- | --: | --: | --: | --: | --: | --: |");
for (const { name, against, rounds = 7, prepare, sizeRatio } of CASES) {
  if (!name.toLowerCase().includes(word.toLowerCase())) continue;
  const pairs = Object.values(FORMS).map((form) => {
    return prepare((line, before) => ({ command: [...form, ...line.split(" ")], before }));
  });
  const sameOther = pairs[0][1].command.join() === pairs[1][1].command.join();
  const measured = compare(pairs.flat().slice(0, sameOther ? 3 : 4), inputs.folder, rounds);
  const [source, other, bundle, bundleOther = other] = measured;
  const ratios = [source.seconds / other.seconds, bundle.seconds / bundleOther.seconds].map((r) =>
    r.toFixed(2)
  );
  const memory = [Math.max(source.peakMb, bundle.peakMb), other.peakMb].map((mb) =>
    `${mb.toFixed(0)} MB`
  );
  const cells = [
    name,
    against,
    `${other.seconds.toFixed(3)} s`,
    ...ratios,
    sizeRatio?.().toFixed(3) ?? "",
    ...memory,
  ];
  console.log(`| ${cells.join(" | ")} |`);
}

if ("launchers".includes(word.toLowerCase())) {
  console.log("\n| Job, against an empty script | npm's `fitseal` | `fitseal.sh` |");
  console.log("| --- | --: | --: |");
  const jobs = { "--version": "--version", "Build and sign, 44 KB": signing(small()) };
  for (const [name, line] of Object.entries(jobs)) {
    const launchers = ["fitseal.mjs", "fitseal.sh"].map((launcher) => {
      return { command: [join(PACKAGE, "bin", launcher), ...line.split(" ")], before: FRESH };
    });
    const [empty, ...times] = compare([EMPTY_SCRIPT, ...launchers], inputs.folder, 41);
    const ratios = times.map(({ seconds }) => (seconds / empty.seconds).toFixed(2));
    console.log(`| ${[name, ...ratios].join(" | ")} |`);
  }
}
