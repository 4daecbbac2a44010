// `fitseal mkimage` beside Debian's mkimage, dumpimage and dtc.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { ROCKCHIP_SOCS } from "../../src/boot-image/rockchip/idbloader.ts";
import { built } from "../support/formats.ts";
import { both, comparable, env, TOOLS } from "../support/mkimage.ts";
import { testWith } from "../support/programs.ts";
import { fitWorkspace, its, opensslKey, SEEDED, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

testWith(TOOLS, "legacy images and their listings equal mkimage's", async () => {
  const xip = new Uint8Array([...Array(64).fill(0xff), 1, 2, 3]);
  using w = new Workspace({ a: noise("a", 1001), b: noise("b", 128), xip });
  for (
    const line of [
      "-d a",
      "-A arm64 -O linux -T kernel -C none -a 0x80080000 -e 80080040 -n 'Linux 6' -d a",
      "-Aarm -Tscript -Cnone -nboot -d a:b",
      "--architecture=riscv --os u-boot --type multi --image a:b:a",
      "-A arm -T ramdisk -C lzma -n 0123456789012345678901234567890123 -d b",
      "-A ppc -T standalone -a 1000 -x -d xip",
      "-A arm -O tee -T kernel -d a",
    ]
  ) {
    const { ours, theirs } = await both(w, `${line} OUT`);
    assert.deepEqual(w.read("ours"), w.read("theirs"), line);
    // mkimage prints a script's offset as an address in its own memory.
    const shown = (text: string) => text.replace(/Offset = 0x[\da-f]*([\da-f]{3})/, "Offset $1");
    assert.equal(shown(ours.out), shown(theirs.out));
  }
  assert.match((await w.fitseal("mkimage -A arm -T firmware -s bare")).out, /Data Size: +0 Bytes/);
  assert.equal(w.read("bare").length, 64);
});

testWith(TOOLS, "Rockchip images equal mkimage's for every SoC that it knows", async () => {
  using w = new Workspace({ tpl: noise("tpl", 3001), spl: noise("spl", 9000) });
  const newer = ["rk3506", "rk3528", "rk3576", "rk3588", "rv1126"];
  for (const soc of Object.keys(ROCKCHIP_SOCS).filter((name) => !newer.includes(name))) {
    for (const [type, names] of [["rksd", "tpl"], ["rksd", "tpl:spl"], ["rkspi", "tpl:spl"]]) {
      await w.tool(`mkimage -n ${soc} -T ${type} -d ${names} theirs`);
      const ours = await built(
        `-n ${soc} -T ${type}`,
        names.split(":").map((name) => w.read(name)),
      );
      assert.deepEqual(ours, w.read("theirs"), `${soc} ${type} ${names}`);
    }
  }
  const { ours, theirs } = await both(w, "-n rk3399 -T rkspi -d tpl:spl OUT");
  assert.equal(ours.out, theirs.out);
  await w.refuses("mkimage -n rk3036 -T rksd -d spl out", /first stage takes .* rk3036 has room/);
});

const descriptions = fc.record({
  images: fc.array(
    fc.record({
      size: fc.integer({ min: 1, max: 700 }),
      type: fc.constantFrom("firmware", "ramdisk", "flat_dt", "fpga", "script", "standalone"),
      hashes: fc.uniqueArray(
        fc.constantFrom("crc16-ccitt", "crc32", "md5", "sha1", "sha384", "sha512"),
      ),
      signed: fc.boolean(),
    }),
    { minLength: 1, maxLength: 4 },
  ),
  flags: fc.constantFrom("", "-E", "-E -B 200", "-E -p 4000", "-c note"),
});

testWith(
  TOOLS,
  "generated FITs equal mkimage's in content, and each tool reads the other's",
  async () => {
    using w = fitWorkspace();
    await opensslKey(w, "conf");
    await opensslKey(w, "data");
    await fc.assert(
      fc.asyncProperty(descriptions, async ({ images, flags }) => {
        const nodes = images.map(({ size, type, hashes, signed }, i) => {
          w.write(`part${i}`, noise(`part${i}`, size));
          const checks = ["sha256", ...hashes].map((algo, n) => `hash-${n} { algo = "${algo}"; };`);
          return `part${i} { data = /incbin/("part${i}"); type = "${type}"; arch = "arm64"; os = "linux";
          compression = "none"; load = <${(i + 1) << 16}>;
          ${checks.join(" ")} ${signed ? signatureNode("data") : ""} };`;
        });
        const all = 'sign-images = "kernel", "fdt", "loadables";';
        const conf = `loadables = "${images.map((_, i) => `part${i}`).join('", "')}";
        ${signatureNode("conf", "sha256,rsa2048", all)}`;
        w.write("in.its", its({ images: nodes.join("\n"), conf }));
        for (const who of ["ours", "theirs"]) w.write(`${who}.dtb`, w.read("u-boot.dtb"));
        await both(w, `${flags} -k keys -K DTB -f in.its OUT`);
        assert.deepEqual(comparable(w, "ours"), comparable(w, "theirs"));
        assert.deepEqual(comparable(w, "ours.dtb"), comparable(w, "theirs.dtb"));
        const listing = await w.tool("mkimage -l ours", { env });
        assert.equal((await w.fitseal("mkimage -l ours")).out, listing.out);
        await w.tool("dtc -q -I dtb -O dts ours");
        await w.tool("dumpimage -T flat_dt -p 2 -o dumped ours");
        assert.deepEqual(w.read("dumped"), w.read("part0"));
        const before = w.read("theirs");
        await w.fitseal("mkimage -F -k keys theirs");
        assert.deepEqual(w.read("theirs"), before, "signatures that hold are left alone");
      }),
      { ...SEEDED, numRuns: 8 },
    );
  },
);

testWith(TOOLS, "signing mkimage's FIT with a second key keeps its first signature", async () => {
  const conf = signatureNode("first") + signatureNode("os", "sha256,rsa2048", "", "signature-2");
  using w = fitWorkspace({ "kernel.its": its({ conf }) });
  await opensslKey(w, "first");
  await w.fitseal("embed-key u-boot.dtb --keys keys --key first --key os --required conf");
  await w.tool("mkimage -k keys -f kernel.its embedded.itb");
  await w.tool("mkimage -E -B 200 -k keys -f kernel.its external.itb");
  for (const ending of ["key", "crt"]) Deno.removeSync(w.path(`keys/first.${ending}`));
  for (const name of ["embedded.itb", "external.itb"]) {
    await w.refuses(`verify ${name} --dtb u-boot.dtb`, /"os" did not sign/, { status: 1 });
    await w.fitseal(`mkimage -F -k keys ${name}`);
    await w.fitseal(`verify ${name} --dtb u-boot.dtb`);
  }
  assert.equal(
    Number((await w.tool("fdtget external.itb /images/fdt data-offset")).out) % 0x200,
    0,
  );
});

testWith(TOOLS, "a cipher node gives mkimage's ciphertext and control tree", async () => {
  const kernel = 'cipher { algo = "aes192"; key-name-hint = "aes"; iv-name-hint = "iv"; };';
  const secrets = { "keys/aes.bin": noise("aes", 24), "keys/iv.bin": noise("iv", 16) };
  using w = fitWorkspace({ "kernel.its": its({ kernel, conf: "" }), ...secrets });
  for (const who of ["ours", "theirs"]) w.write(`${who}.dtb`, w.read("u-boot.dtb"));
  await both(w, "-k keys -K DTB -f kernel.its OUT");
  assert.deepEqual(comparable(w, "ours"), comparable(w, "theirs"));
  assert.deepEqual(comparable(w, "ours.dtb"), comparable(w, "theirs.dtb"));
});

Deno.test("PSS, ECDSA and AES output is the same on every run", async () => {
  const conf = signatureNode("os", "sha256,rsa2048", 'padding = "pss";') +
    signatureNode("ec", "sha256,ecdsa256", "", "signature-2");
  const kernel = 'cipher { algo = "aes256"; key-name-hint = "aes"; };';
  using w = fitWorkspace({ "kernel.its": its({ kernel, conf }), "keys/aes.bin": noise("aes", 32) });
  await w.fitseal("mkimage -k keys -f kernel.its first");
  await w.fitseal("mkimage -f kernel.its second");
  await w.fitseal("mkimage -F -k keys second");
  assert.equal(w.digests().first, w.digests().second);
  assert.equal(
    w.digests().first,
    "b9943c86b743fb48ad56577f8f2b5a04959a8c86df5dc5f5e8aeb3edecffb690",
  );
});

Deno.test("mkimage refuses what would not boot, and leaves both targets as they were", async () => {
  using w = fitWorkspace({
    "out": "old",
    "absent.its": its({ conf: signatureNode("absent") }),
    "size.its": its({ conf: signatureNode("os", "sha256,rsa4096") }),
  });
  const before = w.digests();
  const cases: [string, RegExp][] = [
    [
      "-k keys -K u-boot.dtb -r -f absent.its",
      /absent\.its:\d+:\d+: there is no key "absent"[^]*fitseal keygen/,
    ],
    ["-k keys -K u-boot.dtb -r -f size.its", /is rsa2048, but the signature asks for rsa4096/],
    ["-K u-boot.dtb -r -f kernel.its", /there is no key to sign it with/],
    ["-k keys -K Image -f kernel.its", /Image: this is not a device tree/],
    ["-T x86_setup -d Image", /the image type "x86_setup" is not supported/],
    ["-N tpm2 -f kernel.its", /the OpenSSL engine "tpm2" is not supported/],
    ["-D '-s' -f kernel.its", /the dtc option "-s" is not supported/],
    ["-a xyz -d Image", /-a takes hexadecimal/],
    ["-k keys -d Image", /-k cannot sign a kernel image/],
  ];
  for (const [line, message] of cases) await w.refuses(`mkimage ${line} out`, message);
  assert.deepEqual(w.digests(), before);
});

Deno.test("mkimage takes dtc's padding and search path, -t, -q and -V", async () => {
  using w = fitWorkspace({ "sub dir/in.its": its({ conf: "" }) });
  const build = (name: string, options: string) =>
    w.fitseal(["mkimage", "-q", "-D", options, "-f", "sub dir/in.its", name]);
  assert.equal((await build("plain", "-i .")).out, "");
  await build("padded", "-I dts -O dtb -p 2000 -i .");
  assert.equal(w.read("padded").length, w.read("plain").length + 2000);
  assert.match(
    (await w.fitseal("mkimage -F plain", { env })).out,
    /Created: +Thu Jan {2}1 00:00:00 1970/,
  );
  assert.match(
    (await w.fitseal("mkimage -F -t plain", { env })).out,
    /Created: +Tue Nov 14 22:13:20 2023/,
  );
  assert.match((await w.fitseal("mkimage -V")).out, /^mkimage version /);
});
