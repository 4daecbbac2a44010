import assert from "node:assert/strict";
import { settle } from "../../src/bytes/deferred.ts";
import { fromUtf8, viewOf } from "../../src/bytes/encoding.ts";
import { holdsSecret } from "../../src/bytes/secret.ts";
import { readTrust } from "../../src/fit/control.ts";
import { sampleBl31, sampleElf, sampleOptee } from "../support/boot_images.ts";
import {
  blob,
  extracted,
  faultsIn,
  imageIn,
  KEYS,
  pack,
  packAll,
  partOf,
  PRE_LOAD,
  refused,
  VBLOCK,
  vbootFiles,
  watchedKeys,
} from "../support/flash.ts";
import { testWith } from "../support/programs.ts";
import { dtb, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const SHA256 = 'hash { algo = "sha256"; };';

const FIT = `fit {
  description = "firmware"; fit,fdt-list = "of-list"; fit,sign;
  images {
    u-boot { type = "standalone"; arch = "arm64"; load = <0x200000>; u-boot-nodtb { }; ${SHA256} };
    @atf-SEQ { fit,operation = "split-elf"; type = "firmware"; arch = "arm64"; fit,load; fit,entry; fit,data; atf-bl31 { }; ${SHA256} };
    @tee-SEQ { fit,operation = "split-elf"; type = "tee"; fit,load; fit,entry; fit,data; tee-os { optional; }; ${SHA256} };
    @fdt-NAME { description = "tree SEQ"; type = "flat_dt"; ${SHA256} };
  };
  configurations {
    default = "@conf-DEFAULT-SEQ";
    @conf-SEQ { fdt = "fdt-NAME"; fit,firmware = "atf-1", "u-boot"; fit,loadables; fit,compatible; ${signatureNode()} };
  };
};`;

const FIT_FILES = {
  "u-boot-nodtb.bin": noise("u-boot", 50),
  "bl31.elf": sampleBl31(),
  "tee.bin": sampleOptee(0x8400000n, noise("tee", 9)),
  "one.dtb": dtb('compatible = "test,one";'),
  "two.dtb": dtb('compatible = "test,two";'),
};

function args(more: Record<string, string> = {}) {
  const usual = {
    "of-list": "one two",
    "default-dt": "two",
    "atf-bl31-path": "bl31.elf",
    "tee-os-path": "tee.bin",
  };
  return { args: new Map(Object.entries({ ...usual, ...more })) };
}

Deno.test("a fit entry repeats nodes for each segment and each board, and signs them", async () => {
  const image = await pack(FIT, FIT_FILES, args());
  const { root } = (await imageIn(image)).fit!.tree;
  const loads = root.child("images")!.list().map((
    node,
  ) => [node.name, node.number("load"), node.number("entry")]);
  assert.deepEqual(loads, [
    ["u-boot", 0x200000, undefined],
    ["atf-1", 0x40000, 0x40000],
    ["atf-2", 0xff3b0000, undefined],
    ["atf-3", 0xff8c0000, undefined],
    ["tee-1", 0x8400000, 0x8400000],
    ["fdt-one", undefined, undefined],
    ["fdt-two", undefined, undefined],
  ]);
  const chosen = root.find(`configurations/${root.child("configurations")!.string("default")}`)!;
  assert.deepEqual(
    ["fdt", "firmware", "loadables", "compatible"].map((name) => chosen.strings(name)!.join()),
    ["fdt-two", "atf-1", "u-boot,atf-2,atf-3,tee-1", "test,two"],
  );
  assert.equal(root.find("images/fdt-two")!.string("description"), "tree 2");
  assert.deepEqual(await extracted(image, "tee-1"), noise("tee", 9));
  assert.deepEqual(await faultsIn(image), []);
  await refused(
    pack(FIT, FIT_FILES, args({ "default-dt": "tow" })),
    /not in the list.*Did you mean "two"/,
  );
});

testWith(
  ["dumpimage"],
  "dumpimage extracts from a signed fit entry with aligned external data",
  async () => {
    const body = FIT.replace(
      "fit,sign;",
      "fit,sign; fit,external-offset = <0>; fit,align = <512>;",
    );
    using workspace = new Workspace({ fit: await pack(body, FIT_FILES, args()) });
    await workspace.tool("dumpimage -T flat_dt -p 0 -o out fit");
    assert.deepEqual(workspace.read("out"), FIT_FILES["u-boot-nodtb.bin"]);
    assert.ok(
      (await imageIn(workspace.read("fit"))).children.every(({ offset }) => offset % 512 === 0),
    );
    assert.deepEqual(await faultsIn(workspace.read("fit")), []);
  },
);

Deno.test("a missing blob is never signed, but an optional one may be absent", async () => {
  const lenient = { allowMissing: true };
  const absent = { ...args({ "atf-bl31-path": "" }), ...lenient };
  await refused(
    pack(FIT, FIT_FILES, absent),
    /fit: it cannot be signed: .*atf-bl31 lacks the file/,
  );
  for (
    const header of [
      `pre-load { content = <&s>; ${PRE_LOAD} };`,
      `vblock { content = <&s>; ${VBLOCK} };`,
    ]
  ) {
    await refused(
      pack(`${header} s: section { scp { }; };`, vbootFiles(), lenient),
      /never signed/,
    );
  }
  const [unsigned] = await packAll(FIT.replace("fit,sign;", ""), FIT_FILES, absent);
  assert.equal(unsigned.broken, true);
  assert.equal(
    (await imageIn(unsigned.file.source.read())).fit!.tree.root.find("configurations/conf-1")!
      .string(
        "firmware",
      ),
    "u-boot",
  );
  assert.deepEqual(await faultsIn(await pack(FIT, FIT_FILES, args({ "tee-os-path": "" }))), []);
});

Deno.test("an entry that two images share is built and signed once", async () => {
  const { keys, asked } = watchedKeys();
  let ordered = 0;
  const counting = {
    ...keys,
    lookup: keys.lookup.bind(keys),
    publicKey: keys.publicKey.bind(keys),
    secret: keys.secret.bind(keys),
  };
  const body =
    `multiple-images; spi { collection { content = <&fit>; }; fdtmap { }; }; sd { fit: ${FIT} fdtmap { }; };`;
  const images = await packAll(body, FIT_FILES, {
    ...args({ "of-list": "two" }),
    keys: () => ({ ...counting, signature: (order) => (ordered++, keys.signature(order)) }),
  });
  const [spi, sd] = [await settle(images[0].file.source), await settle(images[1].file.source)];
  assert.deepEqual(await extracted(spi.read(), "collection"), await extracted(sd.read(), "fit"));
  assert.deepEqual([ordered, asked.length], [1, 1]);
});

Deno.test("binman symbols are filled in SPL, which is put together from its parts", async () => {
  const elf = (...more: [string, number, number, boolean?][]) =>
    sampleElf({
      symbols: [
        ["__image_copy_start", 0x1000],
        ["__bss_size", 5],
        ["_binman_sym_magic", 0x1000, 4],
        ["_binman_u_boot_any_prop_image_pos", 0x1004, 8],
        ["_binman_u_boot_any_prop_size", 0x100c, 4],
        ...more,
      ],
    });
  const tree = dtb('model = "SPL";');
  const files = {
    "spl/u-boot-spl": elf(["_binman_absent_prop_size", 0x1010, 4, true]),
    "spl/u-boot-spl-nodtb.bin": new Uint8Array(24).fill(7),
    "spl/u-boot-spl.dtb": tree,
    "u-boot.img": "U-Boot",
  };
  const options = { expand: true, args: new Map([["spl-dtb", "y"], ["spl-bss-pad", "1"]]) };
  const body = "u-boot-spl { }; u-boot-img { offset = <0x400>; };";
  const image = await pack(body, files, options);
  assert.equal(fromUtf8(image.subarray(0, 4)), "BSYM");
  assert.equal(viewOf(image).getBigUint64(4, true), 0x1400n);
  assert.equal(image.subarray(12, 29).toHex(), "06000000ffffffff070707070000000000");
  assert.deepEqual(image.subarray(29, 29 + tree.length), tree);
  const untouched = await pack(body.replace("{ }", "{ no-write-symbols; }"), files, options);
  assert.equal(untouched[0], 7);
  await refused(pack("u-boot-spl { };", files, options), /needs an entry "u-boot-any"/);
  await refused(
    pack(
      body,
      { ...files, "spl/u-boot-spl": elf(["_binman_u_boot_img_prop_size", 0x1016, 4]) },
      options,
    ),
    /at 0x16, outside its 0x18 bytes/,
  );
  const placed = await pack(
    `spl: u-boot-spl-nodtb { size = <24>; no-write-symbols; }; u-boot-img { overlap; size = <6>; offset = <0>; }; text { text = "x"; offset-from-elf = <&spl>, "_binman_u_boot_any_prop_size", <20>; };`,
    files,
  );
  assert.equal(placed.length, 0xc + 20 + 1);
});

testWith(["mkenvimage"], "u-boot-env is what mkenvimage makes", async () => {
  using workspace = new Workspace({ env: "bootdelay=0\n\nbootcmd=echo é\n" });
  await workspace.tool("mkenvimage -r -s 64 -p 0xff -o theirs env");
  const entry = (size: number) =>
    pack(`u-boot-env { filename = "env"; size = <${size}>; fill-byte = [ff]; };`, {
      env: workspace.read("env"),
    });
  assert.deepEqual(await entry(64), workspace.read("theirs"));
  await refused(entry(16), /variables need 0x22 \(34\) bytes, but its size is 0x10/);
});

testWith(["mkimage"], "a mkimage entry is what mkimage makes", async () => {
  const files = { a: noise("tpl", 3000), b: noise("spl", 5001) };
  using workspace = new Workspace({ ...files, ab: new Uint8Array([...files.a, ...files.b]) });
  const cases = [["-n rk3399 -T rksd", "a:b"], ["-n rk3568 -T rkspi", "a:b"], [
    "-n boot -T script -C none",
    "ab",
  ]];
  for (const [options, data] of cases) {
    await workspace.tool(`mkimage ${options} -d ${data} theirs`, {
      env: { SOURCE_DATE_EPOCH: "0" },
    });
    const several = data.includes(":") ? "multiple-data-files;" : "";
    const ours = await pack(
      `mkimage { args = "${options}"; ${several} ${blob("a")} ${blob("b")} };`,
      files,
    );
    assert.deepEqual(ours, workspace.read("theirs"), options);
  }
  await refused(
    pack(`mkimage { args = "-T x86_setup"; ${blob("a")} };`, files),
    /"x86_setup" is not supported/,
  );
});

testWith(["futility"], "futility reads the areas of an fmap entry", async () => {
  const body = `size = <0x1000>; rw { type = "section"; name-prefix = "rw-"; offset = <0x100>; ${
    blob("a")
  } ${blob("b-2", "preserve;", "a")} }; fmap { offset = <0x800>; };`;
  using workspace = new Workspace({ image: await pack(body, { a: "AAA" }) });
  const { out } = await workspace.tool("futility dump_fmap -p image");
  assert.equal(out, "RW 256 6\nRW_A 256 3\nRW_B_2 259 3\nFMAP 2048 224\n");
});

Deno.test("a files entry holds each match in order, and its map names no input folder", async () => {
  const files = {
    "in/data/b.dat": "two ".repeat(30),
    "in/data/a.dat": "one",
    "in/data/hash.dat": "three",
  };
  const body =
    'files { pattern = "data/*.dat"; files-compress = "gzip"; files-align = <16>; }; fdtmap { };';
  const image = await pack(body, files, { folders: ["in"] });
  assert.deepEqual(
    (await partOf(image, "files")).children.map((
      { node, offset },
    ) => [node!.string("filename"), offset % 16]),
    [["data/a.dat", 0], ["data/b.dat", 0], ["data/hash.dat", 0]],
  );
  assert.equal(fromUtf8(await extracted(image, "files/b.dat")), files["in/data/b.dat"]);
});

Deno.test("u-boot-spl-pubkey-dtb makes SPL's tree trust a key", async () => {
  const body = 'u-boot-spl-pubkey-dtb { key-name-hint = "firmware"; required = "conf"; };';
  const image = await pack(body, { "spl/u-boot-spl.dtb": dtb('model = "SPL";') });
  const [{ publicKey, required }] = readTrust((await imageIn(image)).tree!.root).keys;
  assert.deepEqual([publicKey, required], [KEYS.publicKey("firmware"), "conf"]);
});

Deno.test("an encrypted entry gives its image a cipher node, and its key stays a secret", async () => {
  const files = { iv: noise("iv", 16), key: noise("key", 32), a: "ciphertext" };
  const entry = (key: string) =>
    packAll(
      `fit { description = "a"; images { a { type = "firmware"; ${
        blob("a")
      } encrypted { algo = "aes256-gcm"; iv-filename = "iv"; ${key} }; }; }; };`,
      files,
    );
  const [[withKey], [withSource]] = [
    await entry('key-filename = "key";'),
    await entry('key-source = "efuse";'),
  ];
  const cipher = (await imageIn(withKey.file.source.read())).fit!.tree.root.find(
    "images/a/cipher",
  )!;
  assert.deepEqual([cipher.get("key")!.read(), cipher.get("iv")!.read()], [files.key, files.iv]);
  assert.deepEqual([holdsSecret(withKey.file.source), holdsSecret(withSource.file.source)], [
    true,
    false,
  ]);
  await refused(entry(""), /needs key-filename or key-source/);
});
