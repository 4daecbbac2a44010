import assert from "node:assert/strict";
import { blob, extracted, faultsIn, imageIn, pack, sampleFit } from "../support/flash.ts";
import { makeKey } from "../support/key_tools.ts";
import { dtb, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

/** As U-Boot's Makefile calls it. */
const MAKE =
  "binman -D --toolpath ./tools -v3 build -u -d u-boot.dtb -O out -m --allow-missing --fake-ext-blobs -I . -I blobs -a spl-dtb= -a tee-os-path=";

Deno.test("binman build takes the flags of U-Boot's Makefile, and says when a blob is missing", async () => {
  using workspace = new Workspace({
    "u-boot.dtb": dtb(
      'binman { filename = "flash.bin"; symlink = "latest.bin"; atf-bl31 { }; u-boot { filename = "part.bin"; }; };',
    ),
    "u-boot-nodtb.bin": "code",
    "blobs/bl31.bin": "BL31",
  });
  await workspace.refuses(
    `${MAKE} -a atf-bl31-path=`,
    /"atf-bl31" is missing; the image will not work[^]*blobs are missing from flash.bin/,
    { status: 1 },
  );
  await workspace.fitseal(`${MAKE} --ignore-missing -a atf-bl31-path=`);
  assert.ok(workspace.text("out/flash.bin").startsWith("code"));
  await workspace.fitseal(`${MAKE} -a atf-bl31-path=bl31.bin`);
  assert.deepEqual(workspace.read("out/latest.bin").slice(4), workspace.read("out/part.bin"));
  const { root } = (await imageIn(workspace.read("out/flash.bin"))).children[0].tree!;
  assert.equal(root.find("binman/u-boot/u-boot-dtb")!.number("image-pos"), 8);
  assert.match(
    workspace.text("out/image.map"),
    /^00000004 {4}00000000 {2}00000004 {2}u-boot-nodtb$/m,
  );
});

Deno.test("binman build finds a FIT's keys among the inputs, and encrypts before it signs", async () => {
  using workspace = new Workspace({
    "in.dts": `/dts-v1/; / { binman { fit { fit,sign; fit,encrypt; description = "a";
      images { s { type = "script"; ${
      blob("a")
    } hash { algo = "sha256"; }; cipher { algo = "aes128"; key-name-hint = "aes"; }; }; };
      configurations { c { script = "s"; ${signatureNode()} }; };
    }; }; };`,
    "a": "a plain script",
    "more/aes.bin": noise("aes", 16),
  });
  workspace.bring("keys.example", "keys");
  await workspace.refuses(
    "binman build -d in.dts -O out",
    /in.dts:3:\d+: there is no key "os" in \./,
  );
  assert.equal(workspace.has("out"), false);
  await workspace.fitseal("binman build -d in.dts -O out -I . -I keys -I more");
  assert.deepEqual(await faultsIn(workspace.read("out/image.bin")), []);
  assert.equal((await extracted(workspace.read("out/image.bin"), "s")).length, 16);
});

Deno.test("binman ls, extract and replace select entries and name files as binman does", async () => {
  const body = `store { type = "section"; ${blob("a", "pad-before = <1>;")} ${
    blob("b")
  } }; fdtmap { };`;
  using workspace = new Workspace({
    "flash.bin": await pack(body, { a: "AAA", b: "BB" }),
    "long": "longer",
  });
  const { out } = await workspace.fitseal("binman ls -i flash.bin store/*");
  assert.deepEqual(out.split("\n").slice(2), [
    "    a          0     4  blob             0",
    "    b          4     2  blob             4",
    "",
  ]);
  await workspace.fitseal("binman extract -i flash.bin -O out");
  assert.deepEqual(Object.keys(workspace.digests("out")).sort(), [
    "fdtmap",
    "root",
    "store/a",
    "store/b",
    "store/root",
  ]);
  workspace.edit("out/store/a", "AAA", "ZZZ");
  await workspace.fitseal("binman replace -i flash.bin -I out -m");
  assert.deepEqual(workspace.read("flash.bin"), await pack(body, { a: "ZZZ", b: "BB" }));
  assert.match(workspace.text("flash.map"), /^00000004 {4}00000004 {2}00000002 {2}b$/m);
  await workspace.refuses(
    "binman replace -i flash.bin store/b -f long",
    /store\/b: it has 0x2 .* lacks allow-repack/,
  );
});

Deno.test("binman sign signs with the one key and algorithm that it is given", async () => {
  using workspace = new Workspace({
    "flash.bin": await pack(`allow-repack; ${blob("fit")} fdtmap { };`, { fit: sampleFit() }),
  });
  await makeKey(workspace, "one", "ecdsa256");
  await workspace.fitseal("binman sign -i flash.bin -k keys/one.pem -a sha256,ecdsa256 fit");
  workspace.write("control.dtb", dtb(""));
  workspace.write("fit", await extracted(workspace.read("flash.bin"), "fit"));
  await workspace.fitseal("embed-key control.dtb --keys keys --key one --required conf");
  await workspace.fitseal("verify fit --dtb control.dtb");
});
