// The lines and descriptions that build systems give to mkimage.
import assert from "node:assert/strict";
import { crc32, gzipSync } from "node:zlib";
import { Source } from "../../src/bytes/source.ts";
import { readFit } from "../../src/fit/fit.ts";
import { both, comparable, env, TOOLS } from "../support/mkimage.ts";
import { testWith } from "../support/programs.ts";
import { dtb, fitWorkspace, opensslKey, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const SHA256 = 'hash-1 { algo = "sha256"; };';
const LINUX = 'arch = "arm64"; os = "linux";';
const PADDED = "-D '-I dts -O dtb -p 2000'";

function image(name: string, file: string, type: string, more = "", hashes = SHA256) {
  const compression = file.endsWith(".gz") && type !== "ramdisk" ? "gzip" : "none";
  return `${name} { description = "${type}"; data = /incbin/("${file}"); type = "${type}";
    compression = "${compression}"; ${more} ${hashes} };`;
}

function at(address: string) {
  return `load = <${address}>; entry = <${address}>;`;
}

function description(images: string[], configurations?: string) {
  return `/dts-v1/; / { description = "product"; #address-cells = <1>;
    images { ${images.join("\n")} };
    ${configurations === undefined ? "" : `configurations { ${configurations} };`} };`;
}

function buildFolder(its = "") {
  const control = dtb('model = "Control";');
  return fitWorkspace({
    "in.its": its,
    "Image.gz": gzipSync(noise("kernel", 3000)),
    "initrd.gz": gzipSync(noise("initrd", 700)),
    "blob": noise("blob", 901),
    "ours.dtb": control,
    "theirs.dtb": control,
  });
}

/** Both tools run each line, and must leave the same FIT and the same control tree. */
async function agree(w: Workspace, ...lines: string[]) {
  let warnings = "";
  for (const line of lines) warnings += (await both(w, line)).ours.err;
  assert.deepEqual(comparable(w, "ours"), comparable(w, "theirs"));
  assert.deepEqual(comparable(w, "ours.dtb"), comparable(w, "theirs.dtb"));
  return warnings;
}

function rootOf(w: Workspace, name: string) {
  return readFit(Source.of(w.read(name)), name).tree.root;
}

testWith(
  TOOLS,
  "Yocto builds a kernel's FIT, then signs its images and configurations",
  async () => {
    const checks = SHA256 + signatureNode("data");
    const signs = 'padding = "pkcs-1.5"; sign-images = "kernel", "fdt", "ramdisk", "bootscr";';
    using w = buildFolder(description(
      [
        image("kernel-1", "Image.gz", "kernel", LINUX + at("0x40400000"), checks),
        image("fdt-acme_board.dtb", "board.dtb", "flat_dt", 'arch = "arm64";', checks),
        image("bootscr-boot.cmd", "blob", "script", 'arch = "arm64";', checks),
        image("ramdisk-1", "initrd.gz", "ramdisk", LINUX, checks),
      ],
      `default = "conf-acme_board.dtb";
    conf-acme_board.dtb { description = "1 kernel, tree"; kernel = "kernel-1";
      fdt = "fdt-acme_board.dtb"; ramdisk = "ramdisk-1"; bootscr = "bootscr-boot.cmd";
      ${SHA256} ${signatureNode("conf", "sha256,rsa2048", signs)} };`,
    ));
    for (const name of ["conf", "data"]) await opensslKey(w, name);
    await agree(w, `${PADDED} -f in.its OUT`, `-F -k keys -K DTB -r OUT ${PADDED} -c nightly`);
    await w.fitseal("verify ours --dtb ours.dtb");
  },
);

testWith(TOOLS, "Yocto puts its keys in U-Boot's tree by signing /dev/null", async () => {
  using w = buildFolder();
  for (const name of ["conf", "data"]) await opensslKey(w, name);
  const line = (mode: string, key: string) =>
    `mkimage ${PADDED} -f ${mode} -k keys -o sha256,rsa2048 -g ${key} -K ours.dtb -d /dev/null -r unused.itb`;
  await w.fitseal(line("auto", "data"));
  await w.fitseal(line("auto-conf", "conf"));
  await w.fitseal("embed-key theirs.dtb --keys keys --key data --required image");
  await w.fitseal("embed-key theirs.dtb --keys keys --key conf --required conf");
  assert.deepEqual(comparable(w, "ours.dtb"), comparable(w, "theirs.dtb"));
  assert.match((await w.tool("mkimage -l unused.itb")).out, /Data Size: +0 Bytes/);
});

testWith(TOOLS, "Yocto signs U-Boot's own images, which have no hashes, for SPL", async () => {
  const signed = signatureNode("spl", "sha256,rsa2048", "", "signature");
  const program = (name: string, type: string, os: string, address: string) =>
    image(name, "blob", type, `arch = "arm64"; os = "${os}"; ${at(address)}`, signed);
  using w = buildFolder(description(
    [
      program("uboot", "standalone", "u-boot", "0x200000"),
      image("fdt", "board.dtb", "flat_dt", 'arch = "arm64";', signed),
      program("tee", "tee", "tee", "0x8400000"),
      program("atf", "firmware", "arm-trusted-firmware", "0x40000"),
    ],
    'default = "conf"; conf { description = "all"; loadables = "atf", "tee", "uboot"; fdt = "fdt"; };',
  ));
  await opensslKey(w, "spl");
  await agree(w, "-f in.its OUT", "-F -k keys -K DTB -r OUT");
});

testWith(TOOLS, "OpenWrt builds FITs with overlays and a root file system, or with @", async () => {
  const its = (mark: string) => {
    const hashes = `hash${mark}1 { algo = "crc32"; }; hash${mark}2 { algo = "sha1"; };`;
    return description(
      [
        image(`kernel${mark}1`, "Image.gz", "kernel", LINUX + at("0x44000000"), hashes),
        image(
          `fdt${mark}1`,
          "board.dtb",
          "flat_dt",
          'arch = "arm64"; load = <0x43f00000>;',
          hashes,
        ),
        image("fdt-nand", "board.dtb", "flat_dt", 'arch = "arm64";', hashes),
        image(`rootfs${mark}1`, "blob", "filesystem", 'arch = "arm64";', hashes),
      ],
      `default = "config${mark}1";
      config${mark}1 { description = "router"; kernel = "kernel${mark}1"; fdt = "fdt${mark}1";
        loadables = "rootfs${mark}1"; };
      nand { description = "overlay"; fdt = "fdt-nand"; };`,
    );
  };
  using w = buildFolder(its("-"));
  assert.equal(await agree(w, "-E -B 0x1000 -p 0x1000 -f in.its OUT"), "");
  const positions = rootOf(w, "ours").child("images")!.list().map((n) => n.number("data-position"));
  assert.deepEqual(positions, [0x1000, 0x2000, 0x3000, 0x4000]);
  // Debian's mkimage refuses "@", which OpenWrt's is patched to take.
  w.write("in.its", its("@"));
  assert.match((await w.fitseal("mkimage -f in.its old")).out, /Image 3 \(rootfs@1\)/);
  // Qualcomm's upgrade files are archives, with no configurations.
  w.write("in.its", description([image("ubi", "blob", "firmware", 'arch = "ARM";')]));
  assert.equal(await agree(w, "-f in.its OUT"), "");
});

testWith(TOOLS, "Buildroot builds a FIT for SPL with 64-bit addresses and no hashes", async () => {
  const more = `arch = "riscv"; os = "u-boot"; ${at("0 0x40000000")}`;
  using w = buildFolder(
    description(
      [image("firmware", "blob", "firmware", more, "")],
      'default = "one"; one { description = "SBI"; firmware = "firmware"; };',
    ).replace("<1>", "<2>"),
  );
  assert.equal(await agree(w, "-f in.its -A riscv -O u-boot -T firmware OUT"), "");
});

testWith(
  TOOLS,
  "PTXdist and barebox give a kernel no address, system or architecture",
  async () => {
    const its = (signature: string) =>
      description(
        [image("kernel", "Image.gz", "kernel"), image("fdt-acme,board", "board.dtb", "flat_dt")],
        `conf-acme,board { compatible = "acme,board"; kernel = "kernel"; fdt = "fdt-acme,board";
        ${signature} };`,
      );
    using w = buildFolder(its(""));
    const warnings = await agree(w, "-N pkcs11 -f in.its OUT -r");
    for (const name of ["os", "arch", "load", "entry"]) {
      assert.match(warnings, new RegExp(`warning: .*needs "${name}". barebox boots it without`));
    }
    await w.fitseal("build in.its -o built", { env });
    assert.deepEqual(w.read("built"), w.read("ours"));
    // barebox's own tests name no key, and give its file.
    await opensslKey(w, "dev");
    w.write(
      "in.its",
      its('signature-1 { algo = "sha256,rsa2048"; sign-images = "kernel", "fdt"; };'),
    );
    await agree(w, "-G keys/dev.key -r -f in.its OUT");
  },
);

testWith(TOOLS, "Rockchip's SDK gives marker addresses and empty names", async () => {
  const signs = 'sign-images = "fdt", "kernel", "ramdisk", "multi";';
  using w = buildFolder(description(
    [
      image("fdt", "board.dtb", "flat_dt", 'arch = ""; load = <0xffffff00>;'),
      image("kernel", "Image", "kernel", `arch = ""; os = "linux"; ${at("0xffffff01")}`),
      image("ramdisk", "initrd.gz", "ramdisk", `${LINUX} load = <0xffffff02>;`),
      image("resource", "blob", "multi", 'arch = "";'),
    ],
    `default = "conf"; conf { rollback-index = <0>; fdt = "fdt"; kernel = "kernel";
      ramdisk = "ramdisk"; multi = "resource"; ${signatureNode("dev", "sha256,rsa2048", signs)} };`,
  ));
  await opensslKey(w, "dev");
  const warnings = await agree(w, "-f in.its -k keys -K DTB -E -p 0x1400 -r OUT");
  assert.match(warnings, /0xffffff01 is a marker that only Rockchip's U-Boot replaces/);
  const line = "mkimage -f in.its -k keys -E -p 0x1400 versioned";
  assert.match((await w.fitseal(`${line} -v 3`, { env })).err, /-v 3 is ignored/);
  assert.deepEqual(w.read("versioned"), w.read("ours"));
  await w.refuses(`${line} -v other.itb`, /unexpected argument "other.itb"/);
});

testWith(TOOLS, "Linux's image.fit gets external data, then hashes and a signature", async () => {
  const conf = (n: number) =>
    `conf-${n} { compatible = "acme,v${n}"; description = "v${n}"; fdt = "fdt-1"; kernel = "kernel"; };`;
  using w = buildFolder(
    description([
      image("kernel", "Image.gz", "kernel_noload", LINUX + at("0"), ""),
      image("fdt-1", "board.dtb", "flat_dt", 'arch = "arm64";', ""),
    ], conf(1) + conf(2)).replace("images {", "timestamp = <5>; images {"),
  );
  for (const name of ["ours", "theirs"]) await w.tool(`dtc -q -O dtb -o ${name} in.its`);
  assert.equal(await agree(w, "-E -F OUT"), "");
  await w.fitseal("sign ours --keys keys --key os");
  await w.fitseal("embed-key ours.dtb --keys keys --key os --required conf");
  await w.fitseal("verify ours --dtb ours.dtb");
  assert.equal(rootOf(w, "ours").number("timestamp"), 5);
});

testWith(TOOLS, "U-Boot's Makefile packs device trees alone, with /dev/null", async () => {
  using w = buildFolder();
  const main = "-f auto -A arm -T firmware -C none -O u-boot -a 0 -e 0";
  const { ours, theirs } = await both(
    w,
    `${main} -E -b board.dtb -b u-boot.dtb -d /dev/null -B 0x8 OUT`,
  );
  // Debian's mkimage gives its hash nodes other names, which a listing does not show.
  assert.equal(ours.out, theirs.out);
});

Deno.test("-f auto makes loadables of BL31 and a TEE, as mkimage 2026.10 does", async () => {
  using w = buildFolder();
  const main = "mkimage -f auto -A arm64 -C none -a 48000000 -d Image";
  await w.fitseal(`${main} -b board.dtb -y blob -Y 44000000 -z initrd.gz -Z 145000000 out`);
  const root = rootOf(w, "out");
  const loadables = root.find("configurations/conf-1")!.stringsIfText("loadables");
  assert.deepEqual(loadables, ["kernel-1", "tfa-bl31-1", "tee-1"]);
  for (
    const [type, file, address] of [["tfa-bl31", "blob", 0x44000000n], [
      "tee",
      "initrd.gz",
      0x145000000n,
    ]] as const
  ) {
    const node = root.find(`images/${type}-1`)!;
    assert.deepEqual([node.string("type"), node.bigint("load"), node.bigint("entry")], [
      type,
      address,
      address,
    ]);
    assert.deepEqual(node.get("data")!.read(), w.read(file));
  }
  assert.match((await w.fitseal(`${main} -y blob out`)).err, /loaded at 0, since -Y is not given/);
  await w.refuses(`${main} -z blob -Z 48000010 out`, /kernel-1 .* overlaps tee-1/);
});

testWith(TOOLS, "-K fills in the pre-load key that the tree names, but not with -G's", async () => {
  using w = buildFolder();
  for (const name of ["os2", "loader"]) await opensslKey(w, name);
  const control = dtb(`image { pre-load { sig { algo-name = "sha256,rsa2048"; key-name = "loader";
    padding-name = "pkcs-1.5"; signature-size = <256>; mandatory = "yes"; }; }; };`);
  for (const name of ["ours", "theirs", "single"]) w.write(`${name}.dtb`, control);
  w.edit("kernel.its", '"os"', '"os2"');
  await agree(w, "-k keys -K DTB -r -f kernel.its OUT");
  const { err } = await w.fitseal("mkimage -G keys/os2.key -K single.dtb -f kernel.its out");
  assert.match(err, /there is no key "loader" to put here/);
});

testWith(TOOLS, "the legacy images of Linux, Yocto and Buildroot equal mkimage's", async () => {
  using w = buildFolder();
  for (
    const line of [
      "-A arm -O linux -C none -T kernel -a 0x80008000 -e 0x80008000 -n Linux-6.12.0 -d Image",
      "-A arm64 -O linux -T kernel_noload -C gzip -a 0 -e 0 -n 'Poky (a distribution)/6.6+git/qemuarm64' -d Image.gz",
      "-A x86_64 -T ramdisk -C none -d initrd.gz",
      "-C none -A riscv -T script -d blob",
    ]
  ) {
    const { ours, theirs } = await both(w, `${line} OUT`);
    assert.deepEqual(w.read("ours"), w.read("theirs"), line);
    // Buildroot reads these back to wrap a kernel again.
    const fields = (text: string) => text.match(/^(Image Name|Load Address|Entry Point):.*/gm);
    assert.deepEqual(fields(ours.out), fields(theirs.out));
  }
});

testWith(TOOLS, "OpenWrt's -M changes a legacy header's first word and its CRC", async () => {
  using w = new Workspace({ kernel: noise("kernel", 99), ours: "", theirs: "" });
  // The first is the empty header that OpenWrt appends, made in place.
  for (const line of ["-T filesystem -n fake -d OUT -s", "-C lzma -a 80060000 -d kernel"]) {
    const as = (who: string) => `mkimage -A mips -O linux ${line.replace("OUT", who)} ${who}`;
    const theirs = await w.tool(as("theirs"), { env });
    const ours = await w.fitseal(`${as("ours")} -M 0x4f4b4c49`, { env });
    const expected = w.read("theirs");
    const header = new DataView(expected.buffer, expected.byteOffset);
    header.setBigUint64(0, 0x4f4b4c49n << 32n);
    header.setUint32(4, crc32(expected.subarray(0, 64)));
    assert.deepEqual(w.read("ours"), expected, line);
    assert.equal(ours.out, theirs.out);
  }
  await w.refuses("mkimage -M 100000000 -d kernel out", /does not fit/);
  // mkimage, too, takes no empty data outside a FIT.
  await w.refuses("mkimage -A mips -d /dev/null out", /a data file is empty[^]*add -s/);
});
