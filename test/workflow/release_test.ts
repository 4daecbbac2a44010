// `fitseal release` on the default example.
import assert from "node:assert/strict";
import { join } from "node:path";
import { run, testWith } from "../support/programs.ts";
import { exampleWorkspace, opensslKey } from "../support/trees.ts";
import { fitsealArgs, ROOT, type Workspace } from "../support/workspace.ts";

/** No upgrade of fitseal, Deno or a library may change these. */
const PINNED = {
  "SHA256SUMS": "18bfd36a913d8aab4b73d1c20ceb11274189e58981dfaf15f20d50bba9bb2f86",
  "flash.bin": "4185ffebb79850146f9aa7923a8b28483de1f6356f40482572eb1adc3de3046e",
  "kernel.itb": "9851bbd2dd1480e1cbe4210f18b6ff4ec40500d535b2a2a120dc14402ea0f399",
  "manifest.json": "e27e50042852882e18b10a19f4f82905c697fae93705fc920182059303354279",
  "provenance.json": "ad084ed73d4e2b3e052ba2bf738a48fb28a61e77e48da110518a1dbb5c7a498e",
  "rescue.itb": "caaaf6cba380e2ba76bd84d2a333e15f92e41c974492817115b9eeb38ac64ace",
  "u-boot.dtb": "05c1f10d251ca4e5269d01b6df887d5b688ec2e4ea6bc26fada6d8b9e8e0de11",
};

async function built(w: Workspace, options = "") {
  const { out, err } = await w.fitseal(`release --json --explain ${options}`);
  const steps: { step: string; target: string; status: string }[] = JSON.parse(out).steps;
  const names = steps.filter(({ step, status }) => status === "built" && step !== "keygen");
  return { steps: names.map(({ step, target }) => `${step} ${target}`), err };
}

Deno.test("the example has its pinned digests, with a cold, warm or disabled cache", async () => {
  using w = exampleWorkspace();
  for (const options of ["", "", "--no-cache"]) {
    const { err } = await w.fitseal(`release ${options}`);
    assert.deepEqual(w.digests("dist"), PINNED);
    assert.match(err, /"os" is an example key: it is public/);
    Deno.removeSync(w.path("dist"), { recursive: true });
  }
});

Deno.test("folder, time zone, locale, umask and file times reach no output", async () => {
  using w = exampleWorkspace();
  for (const name of Object.keys(w.digests())) Deno.utimeSync(w.path(name), 86400, 86400);
  const env = { TZ: "Asia/Kolkata", LC_ALL: "tr_TR.UTF-8", SOURCE_DATE_EPOCH: "5" };
  const args = [...fitsealArgs(), "release", "-f", w.path("release.yaml"), "-o", w.path("a b/é")];
  await run("sh", ["-c", 'umask 077; exec "$@"', "sh", Deno.execPath(), ...args], {
    cwd: "/",
    env,
  });
  assert.deepEqual(w.digests("a b/é"), PINNED);
});

Deno.test("a release file and sources saved with a BOM, CRLF or UTF-16 give the same images", async () => {
  using w = exampleWorkspace();
  const utf16 = (text: string) =>
    new Uint8Array(Uint16Array.from(text, (c) => c.charCodeAt(0)).buffer);
  const windows = (name: string) => `\ufeff${w.text(name).replaceAll("\n", "\r\n")}`;
  for (const name of ["release.yaml", "examples/small/kernel.its"]) {
    w.write(name, utf16(windows(name)));
  }
  for (
    const name of ["keys.example/keys.yaml", "keys.example/os.crt", "examples/small/board.dts"]
  ) {
    w.write(name, windows(name));
  }
  await w.fitseal("release");
  assert.equal(w.digests("dist")["flash.bin"], PINNED["flash.bin"]);
});

Deno.test("deno task takes paths from where it was typed", async () => {
  using w = exampleWorkspace();
  const args = ["task", "-q", "--config", join(ROOT, "deno.json"), "release", "-o", "out"];
  const env = Object.fromEntries(
    Object.entries(Deno.env.toObject()).filter(([name]) => name !== "INIT_CWD"),
  );
  await run(Deno.execPath(), args, { cwd: w.dir, env, clearEnv: true });
  assert.deepEqual(w.digests("out"), PINNED);
});

Deno.test("the steps run by hand give the bytes of a release", async () => {
  using w = exampleWorkspace();
  const env = { SOURCE_DATE_EPOCH: "1767225600" };
  for (
    const line of [
      "build examples/small/kernel.its -o kernel.itb",
      "sign kernel.itb --keys keys.example",
      "build release.yaml flash.bin -o flash.bin",
      "extract flash.bin rescue -o rescue.itb",
      "sign rescue.itb --keys keys.example",
      "replace flash.bin rescue rescue.itb",
      "replace flash.bin fit kernel.itb",
    ]
  ) await w.fitseal(line, { env });
  w.write("plain.yaml", "version: 1\noutputs: { plain: { dtb: examples/small/u-boot.dts } }");
  await w.fitseal("build plain.yaml plain -o u-boot.dtb");
  await w.fitseal("embed-key u-boot.dtb --keys keys.example --key os --required conf");
  await w.fitseal("verify flash.bin --dtb u-boot.dtb");
  for (const name of ["kernel.itb", "rescue.itb", "flash.bin", "u-boot.dtb"] as const) {
    assert.equal(w.digests()[name], PINNED[name], name);
  }
});

Deno.test("a change reruns only what depends on it, and --explain names it", async () => {
  using w = exampleWorkspace();
  await built(w);
  Deno.utimeSync(w.path("examples/small/initrd.txt"), 5, 5);
  w.edit("release.yaml", "outputs:", "# a comment\n\noutputs:");
  assert.deepEqual((await built(w)).steps, []);

  const initrd = w.read("examples/small/initrd.txt");
  w.flip("examples/small/initrd.txt", 0);
  Deno.utimeSync(w.path("examples/small/initrd.txt"), 5, 5);
  const { steps, err } = await built(w);
  assert.deepEqual(steps, ["build kernel.itb", "sign kernel.itb", "pack flash.bin"]);
  assert.match(
    err,
    /because file examples\/small\/initrd\.txt changed[^]*because output kernel\.itb changed/,
  );

  w.write("examples/small/initrd.txt", initrd);
  assert.deepEqual((await built(w)).steps, []);
  assert.deepEqual(w.digests("dist"), PINNED);

  w.edit("release.yaml", "Rescue system", "Another");
  assert.deepEqual((await built(w)).steps, [
    "build rescue.itb",
    "sign rescue.itb",
    "pack flash.bin",
  ]);
});

Deno.test("damaged cache entries and damaged outputs are noticed and made again", async () => {
  using w = exampleWorkspace();
  await built(w);
  for (const shelf of ["blobs", "results", "traces", "digests"]) {
    const folder = `.fitseal-cache/v1/${shelf}`;
    for (const name of Object.keys(w.digests(folder))) {
      w.flip(`${folder}/${name}`, w.read(`${folder}/${name}`).length - 3);
    }
    if (shelf === "blobs") await w.refuses("cache list", /\(damaged\)/, { status: 1 });
    w.flip("dist/flash.bin", 70000);
    assert.match((await built(w)).err, /the cache entry .* is damaged/);
    assert.deepEqual(w.digests("dist"), PINNED);
  }
  assert.doesNotMatch((await built(w)).err, /damaged/);
});

Deno.test("the cache can be listed and pruned", async () => {
  using w = exampleWorkspace();
  const { steps } = await built(w);
  const listed = async () => JSON.parse((await w.fitseal("cache list --json")).out).entries;
  assert.deepEqual(
    (await listed()).map(({ step }: { step: string }) => step).sort(),
    steps.toSorted(),
  );
  const { key, step } = (await listed()).find(({ step }: { step: string }) =>
    step === "pack flash.bin"
  );
  Deno.utimeSync(w.path(`.fitseal-cache/v1/results/${key}`), 5, 5);
  assert.match((await w.fitseal("cache prune")).out, /removed 1 step,/);
  assert.deepEqual((await built(w)).steps, [step]);
  await w.fitseal("cache prune --all");
  assert.deepEqual(w.digests(".fitseal-cache"), {});
});

Deno.test("a cache that cannot be written costs only a warning", async () => {
  using w = exampleWorkspace();
  w.write("a file", "");
  assert.match((await w.fitseal("release --cache 'a file'")).err, /the cache is not updated/);
  assert.deepEqual(w.digests("dist"), PINNED);
});

testWith(
  ["sha256sum", "dtc", "mkimage"],
  "sha256sum, dtc and mkimage read the outputs",
  async () => {
    using w = exampleWorkspace();
    await w.fitseal("release");
    assert.match(
      (await w.tool("sha256sum -c SHA256SUMS", { cwd: w.path("dist") })).out,
      /manifest.json: OK/,
    );
    assert.match(
      (await w.tool("dtc -q -I dtb dist/u-boot.dtb")).out,
      /key-os {[^]*required = "conf"/,
    );
    for (const name of ["kernel.itb", "rescue.itb"]) {
      assert.match((await w.tool(`mkimage -l dist/${name}`)).out, /Sign algo: +sha256,rsa2048:os/);
      await w.tool(`dtc -q -I dtb dist/${name}`);
    }
  },
);

Deno.test("the manifest names inputs, outputs and keys, and no absolute path", async () => {
  using w = exampleWorkspace();
  w.edit(
    "release.yaml",
    "examples/small/u-boot.txt",
    JSON.stringify(w.path("examples/small/u-boot.txt")),
  );
  await w.fitseal("release");
  const manifest = JSON.parse(w.text("dist/manifest.json"));
  const input = manifest.inputs.find(({ path }: { path: string }) => path === "u-boot.txt");
  assert.equal(input.sha256, w.digests("examples/small")["u-boot.txt"]);
  assert.deepEqual(manifest.outputs.at(-1).outputs, ["kernel.itb", "rescue.itb", "u-boot.dtb"]);
  assert.match(manifest.keys[0].fingerprint, /^3cac2706/);
  assert.ok(!(w.text("dist/manifest.json") + w.text("dist/provenance.json")).includes(w.dir));
});

Deno.test("bad input gets its file and line, and the earlier outputs stay whole", async () => {
  using w = exampleWorkspace();
  await w.fitseal("release");
  w.write("cut.dtb", w.read("dist/u-boot.dtb").slice(0, 100));
  const original = w.text("release.yaml");
  const cases: [from: string, to: string, message: RegExp][] = [
    ["arch: arm64", "arhc: arm64", /:24:11: unknown field "arhc"\n +Did you mean "arch"/],
    [
      "arch: arm64",
      "arch: amd64",
      /:24:17: arch: "amd64" is not a valid choice\n.*Valid: .*x86_64/,
    ],
    ["    its:", "    itz:", /:14:5: unknown field "itz"\n +Did you mean "its"/],
    [
      "small/kernel.txt",
      "small/absent",
      /:22:17: cannot read examples\/small\/absent: no such file/,
    ],
    [
      "sign: { key: os }",
      "sign: { key: new }",
      /:32:11: there is no key "new"[^]*fitseal keygen new --algo/,
    ],
    [
      "sign: { key: os }",
      "sign: { key: ec }",
      /:17:3: rescue.itb is signed by "ec", which no tree/,
    ],
    [
      "sign: { key: os }",
      "sign: { key: os, algo: 'sha256,rsa4096' }",
      /:32:11: key "os" is rsa2048, but/,
    ],
    [
      "sign: { key: os }",
      "sign: { key: os, algo: 'sha512,rsa2048' }",
      /:17:3: rescue.itb fails against u-boot.dtb/,
    ],
    [
      "file: examples/small/kernel.txt",
      "output: flash.bin",
      /:\d+:\d+: the outputs form a cycle: rescue.itb -> flash.bin -> rescue.itb/,
    ],
    [
      "output: kernel.itb",
      "output: kernel.ibt",
      /:41:24: there is no output "kernel.ibt"\n +Did you mean/,
    ],
    ["offset: 0x20000", "offset: 0x10010", /:42:\d+: .*rescue.*overlap/],
    ["size: 256K", "size: 128K", /release\.yaml:\d+:\d+: .*0x20000/],
    ["  flash.bin:", "  ../flash.bin:", /:34:3: the output "..\/flash.bin" would not be inside/],
    ["  flash.bin:", "  Manifest.json:", /:34:3: .* clashes/],
    ["examples/small/u-boot.dts", "cut.dtb", /:8:10: cut\.dtb: the device tree is cut off/],
    [
      "examples/small/u-boot.txt",
      "dist/kernel.itb",
      /dist\/kernel\.itb is both an input and the output/,
    ],
    ["load: 0x40400000", "load: 080000", /:27:17: load: "080000" could be octal/],
    ["size: 256K", "size: 256KB", /:36:13: size: "256KB" could count in thousands/],
    [
      "os: linux",
      "os: linux\n          os: tee",
      /:26:11: "os" is already set at release\.yaml:25:11/,
    ],
    ["      description", "\tdescription", /:19:1: a tab is used to indent/],
    ["2026-01-01", "01/02/2026", /:3:12: timestamp: "01\/02\/2026" is not a time/],
    ["version: 1", "version: 2", /:2:10: this fitseal reads version 1[^]*Upgrade/],
    ["version: 1", "version: 1\nproduction: true", /"os" is an example key[^]*marked production/],
  ];
  for (const [from, to, message] of cases) {
    w.write("release.yaml", original);
    w.edit("release.yaml", from, to);
    await w.refuses("release", message);
    assert.deepEqual(w.digests("dist"), PINNED);
  }
});

testWith(
  ["openssl"],
  "a key that stops matching its certificate is refused, cache or not",
  async () => {
    using w = exampleWorkspace();
    for (const name of ["os", "other"]) await opensslKey(w, name);
    await w.fitseal("release --keys keys");
    const before = w.digests("dist");
    w.write("keys/os.key", w.read("keys/other.key"));
    await w.refuses(
      "release --keys keys",
      /kernel\.its:\d+:\d+: keys\/os\.key does not match keys\/os\.crt/,
    );
    assert.deepEqual(w.digests("dist"), before);
  },
);

Deno.test("trust leaves exactly the listed keys, and needs only public ones", async () => {
  using w = exampleWorkspace();
  await w.fitseal("release");
  for (const name of ["ec", "firmware"]) w.bring(`keys.example/${name}.crt`, `public/${name}.crt`);
  const trust = "[{ key: ec, required: conf }, firmware]";
  w.write(
    "next.yaml",
    `version: 1\nkeys: public\noutputs: { next.dtb: { dtb: dist/u-boot.dtb, trust: ${trust} } }`,
  );
  await w.fitseal("release -f next.yaml -o next");
  const { out } = await w.attempt("verify dist/kernel.itb --dtb next/next.dtb");
  assert.deepEqual(out.match(/key "\w+", [a-z ]+/g)?.sort(), [
    'key "ec", required for conf',
    'key "firmware", not required',
  ]);
});

Deno.test("packing the tree without the keys gets a warning", async () => {
  using w = exampleWorkspace();
  w.edit("release.yaml", "output: u-boot.dtb", "file: examples/small/u-boot.dts");
  assert.match(
    (await w.fitseal("release")).err,
    /flash\.bin is made from .*u-boot\.dts, the tree without the keys/,
  );
});

Deno.test("--dry-run shows the graph and writes nothing", async () => {
  using w = exampleWorkspace();
  const before = w.digests();
  const { out } = await w.fitseal("release --dry-run");
  assert.match(
    out,
    /kernel\.itb \(its[^]*<- file examples\/small\/initrd\.txt\n {2}sign\n {4}<- signing key os/,
  );
  assert.match(out, /flash\.bin[^]*<- output rescue\.itb/);
  assert.deepEqual(w.digests(), before);
});
