/** deno task bench [WORD]: every comparison, or those whose name holds WORD. Prints a Markdown table. */
import { join } from "node:path";
import { compare, type Contender, ROOT, shell } from "./harness.ts";
import { INITRD, Inputs, KERNEL } from "./inputs.ts";

interface Case {
  readonly name: string;
  readonly against: string;
  /** The ratio to stay under. */
  readonly goal?: number;
  readonly rounds?: number;
  /** Gives fitseal's run and the other one. `fitseal` makes a contender of a command line. */
  prepare(fitseal: (line: string, before?: string) => Contender): [Contender, Contender];
}

using inputs = new Inputs();
const DENO = [Deno.execPath(), "run", "-q", "--no-prompt", "-R", "-W", "-E"];
const COLD = "rm -rf dist .fitseal-cache";
const FRESH = "rm -f out.itb; cp control.dtb key.dtb";

const signing = (name: string): string => `mkimage -k keys -K key.dtb -r -f ${name}.its out.itb`;
const mkimage = (name: string): Contender => ({
  command: signing(`${name}.mkimage`).split(" "),
  before: FRESH,
});
const debian = (): string => inputs.describe("debian", [KERNEL, INITRD]);
const sized = (mib: number): string => inputs.describe(`size${mib}`, [inputs.payload(mib)]);
const boards = (count: number): string => inputs.describe(`boards${count}`, [KERNEL], count);
const bareHash = (files: string): Contender => ({
  command: [...DENO, "--no-config", join(ROOT, "bench/bare_hash.ts"), ...files.split(" ")],
});

function prepared({ command }: Contender): void {
  inputs.shell(command.map((word) => `'${word}'`).join(" "));
}

function besideMkimage(name: string, its: () => string, goal?: number, rounds?: number): Case {
  const prepare: Case["prepare"] = (fitseal) => [fitseal(signing(its()), FRESH), mkimage(its())];
  return { name: `Build and sign, ${name}`, against: "mkimage", goal, rounds, prepare };
}

const CASES: readonly Case[] = [
  {
    name: "Cold release, 73 MB",
    against: "mkimage",
    goal: 0.2,
    prepare: (fitseal) => [fitseal(`release -f ${debian()}.yaml`, COLD), mkimage(debian())],
  },
  besideMkimage("73 MB", debian, 0.15),
  besideMkimage("512 MiB", () => sized(512), 0.1, 3),
  besideMkimage("500 trees and configurations", () => boards(500), 1, 3),
  besideMkimage("44 KB", () => inputs.describe("small", [{ ...KERNEL, file: "small" }])),
  {
    name: "Verify, 73 MB",
    against: "read and hash",
    goal: 1.5,
    rounds: 21,
    prepare(fitseal) {
      prepared(fitseal(`release -f ${debian()}.yaml`));
      return [fitseal("verify dist/out.itb --dtb dist/u-boot.dtb"), bareHash("dist/out.itb")];
    },
  },
  {
    name: "Warm release, 73 MB",
    against: "read and hash",
    goal: 1.5,
    rounds: 21,
    prepare: (fitseal) => [
      fitseal(`release -f ${debian()}.yaml`),
      bareHash("linux initrd control.dtb trees/0.dtb debian.its dist/out.itb dist/u-boot.dtb"),
    ],
  },
  {
    name: "Audit, 73 MB",
    against: "cold release",
    goal: 1.5,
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
    goal: 1.5,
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
    goal: 1,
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
    goal: 10,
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
    goal: 10,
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
    goal: 1.5,
    rounds: 41,
    prepare: (fitseal) => [fitseal("--version"), { command: [...DENO, "--no-config", "empty.ts"] }],
  },
];

/** The command as a checkout runs it, and as the npm package and the kit do. */
const FORMS = {
  source: [...DENO, "--config", join(ROOT, "deno.json"), join(ROOT, "tasks/fitseal.ts")],
  bundle: [...DENO, "--no-config", "--no-lock", join(inputs.folder, "fitseal.mjs")],
};

shell(`'${Deno.execPath()}' task -q bundle --command-only '${inputs.folder}'`, ROOT);
console.log("| Job | Against | Its time | Source | Bundle | Goal | Peak memory | Its memory |");
console.log("| --- | --- | --: | --: | --: | --: | --: | --: |");
for (const { name, against, goal, rounds = 7, prepare } of CASES) {
  if (!name.toLowerCase().includes(Deno.args[0]?.toLowerCase() ?? "")) continue;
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
    goal?.toFixed(2) ?? "none",
    ...memory,
  ];
  console.log(`| ${cells.join(" | ")} |`);
}
