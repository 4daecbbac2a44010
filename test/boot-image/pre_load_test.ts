import assert from "node:assert/strict";
import { readPreLoad, verifyPreLoad } from "../../src/boot-image/u-boot/pre_load.ts";
import { embedPreLoadKey, readPreLoadKey } from "../../src/boot-image/u-boot/pre_load_key.ts";
import { isSettled, settle } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { Node } from "../../src/fdt/tree.ts";
import { samplePreLoad } from "../support/boot_images.ts";
import {
  blob,
  faultsIn,
  imageIn,
  KEYS,
  pack,
  packAll,
  PRE_LOAD,
  refused,
  watchedKeys,
} from "../support/flash.ts";
import { testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const IMAGE = noise("image", 300);
const OS = KEYS.publicKey("os");

function check(bytes: Uint8Array, key = OS) {
  const preLoad = readPreLoad(Source.of(bytes));
  return verifyPreLoad(preLoad, Source.of(bytes.subarray(preLoad.header.size)), key);
}

testWith(
  ["openssl"],
  "openssl verifies both signatures of a pre-load header, v1.5 and PSS",
  async () => {
    using workspace = new Workspace({ image: IMAGE });
    workspace.bring("keys.example/os.crt", "os.crt");
    await workspace.tool("openssl x509 -in os.crt -pubkey -noout -out os.pub");
    for (
      const [padding, mode] of [["pkcs-1.5", "pkcs1"], ["pss", "pss -sigopt rsa_pss_saltlen:max"]]
    ) {
      const bytes = await samplePreLoad(IMAGE, KEYS, padding);
      workspace.write("fields", bytes.subarray(0, 64));
      workspace.write("fields.sig", bytes.subarray(64, 320));
      workspace.write("image.sig", bytes.subarray(320, 576));
      for (const name of ["fields", "image"]) {
        await workspace.tool(
          `openssl dgst -sha256 -verify os.pub -sigopt rsa_padding_mode:${mode} -signature ${name}.sig ${name}`,
        );
      }
      assert.equal(bytes.subarray(0, 20).toHex(), "5542534800000001000004000000012c00000140");
      assert.equal(bytes.subarray(32, 64).toHex(), sha256(bytes.subarray(320, 576)));
      assert.equal(await check(bytes), undefined);
    }
  },
);

Deno.test("verifyPreLoad() says which of U-Boot's checks fails", async () => {
  const bytes = await samplePreLoad(IMAGE, KEYS);
  const flipped = (at: number) => bytes.with(at, bytes[at] ^ 1);
  assert.match((await check(flipped(7)))!, /header's own signature/);
  assert.match((await check(flipped(400)))!, /not the one that the header names/);
  assert.match((await check(flipped(1100)))!, /image has changed/);
  assert.match((await check(bytes.subarray(0, -1)))!, /only 0x12b \(299\) follow/);
  assert.match((await check(bytes, KEYS.publicKey("firmware")))!, /does not hold for this key/);
  const pss = { hash: "sha256", kind: "rsa2048", padding: "pss" } as const;
  assert.ok(await verifyPreLoad(readPreLoad(Source.of(bytes)), Source.of(IMAGE), OS, pss));
  assert.throws(() => readPreLoad(Source.of(flipped(8))), /damaged pre-load header: it claims/);
});

testWith(
  ["openssl"],
  "a control tree holds the pre-load key in the form that mkimage gives it",
  async () => {
    using workspace = new Workspace();
    workspace.bring("keys.example/os.crt", "os.crt");
    await workspace.tool("openssl x509 -in os.crt -pubkey -noout -out os.pub");
    const { bytes } = await workspace.tool(
      "openssl rsa -pubin -in os.pub -RSAPublicKey_out -outform der",
    );
    const root = new Node();
    assert.equal(readPreLoadKey(root), undefined);
    embedPreLoadKey(root, { name: "os", publicKey: OS, padding: "pss" });
    const { node, publicKey, scheme, mandatory } = readPreLoadKey(root)!;
    assert.deepEqual(node.get("public-key")!.read(), bytes);
    assert.deepEqual([node.path, publicKey, scheme.padding, mandatory], [
      "/image/pre-load/sig",
      OS,
      "pss",
      true,
    ]);
    node.set("signature-size", 512);
    assert.throws(() => readPreLoadKey(root), /signature-size must be 256/);
    assert.throws(
      () => embedPreLoadKey(new Node(), { name: "ec", publicKey: KEYS.publicKey("ec") }),
      /needs an RSA key/,
    );
  },
);

Deno.test("a header over a signed FIT that holds its own position is deferred, and signed once", async () => {
  const { keys, asked } = watchedKeys();
  const [{ file }] = await packAll(
    `pre-load { content = <&fit>; ${PRE_LOAD} };
    fit: fit {
      fit,sign; description = "a";
      images { dtb { type = "flat_dt"; u-boot-dtb { }; hash { algo = "sha256"; }; }; };
      configurations { c { fdt = "dtb"; signature { algo = "sha256,rsa2048"; key-name-hint = "os"; }; }; };
    };`,
    {},
    { keys: () => keys },
  );
  assert.deepEqual([isSettled(file.source), asked], [false, []]);
  const bytes = (await settle(file.source)).read();
  assert.deepEqual(asked, [
    "/configurations/c/signature",
    "/binman/pre-load image",
    "/binman/pre-load header",
  ]);
  assert.equal(await check(bytes), undefined);
  assert.deepEqual(await faultsIn((await imageIn(bytes)).children[0].source.read()), []);
});

Deno.test("a pre-load entry refuses what U-Boot would refuse", async () => {
  const entry = (fields: string, more = "") =>
    pack(`pre-load { content = <&a>; ${fields} }; a: ${blob("a", more)}`, { a: IMAGE });
  await refused(
    entry(PRE_LOAD, "offset = <0x800>;"),
    /would check the bytes at 0x400, but \/binman\/a is at 0x800/,
  );
  await refused(
    entry(PRE_LOAD.replace("1024", "512")),
    /needs 0x240 \(576\) bytes, but header-size is 0x200/,
  );
  await refused(
    entry(PRE_LOAD.replace("rsa2048", "rsa4096").replace("1024", "4096")),
    /key "os" is rsa2048/,
  );
  await refused(entry(PRE_LOAD.replace("os.key", "absent.key")), /no key "absent"/);
});
