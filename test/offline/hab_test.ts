// HABv4 in a release and in binman: the example, the air gap, a token, and the files of NXP's tool.
import assert from "node:assert/strict";
import { signersInSet } from "../../src/boot-image/nxp/hab_signers.ts";
import { fitseal } from "../support/in_process.ts";
import { HAB_IMAGES, INNER_FIT, keyringOf, membersOf } from "../support/hab.ts";
import { keysYaml } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, SOFTHSM } from "../support/softhsm.ts";
import { noise, Workspace } from "../support/workspace.ts";

const FUSE_HASH = "bd645b4c40d2dcdf97f958a77db821bce109a9a5c4806e6f964e9beb1c5180a9";

async function ends(w: Workspace, line: string, expected = 0) {
  const { status, said } = await fitseal(w, line);
  assert.equal(status, expected, `${line}\n${said}`);
  return said;
}

Deno.test("the i.MX8M example holds from the fuses to Linux, directly and in one trip", async () => {
  using w = new Workspace();
  w.bring("examples/imx8m", ".");
  await ends(w, "release --no-cache");
  assert.equal(
    w.digests("dist")["flash.bin"],
    "8efdb51124426597294072201e777875a31be3c219b31dc5db8616c31dc18f1f",
  );
  const chain = await ends(w, `verify dist/flash.bin --fingerprint ${FUSE_HASH}`);
  assert.match(
    chain,
    /HABv4 signature\): verified[^]*0x200000 \(FIT\): verified\n.*good signature by "os"/,
  );
  assert.doesNotMatch(chain.replace(/.*\[example-key\].*/g, ""), /warning/);
  await ends(w, `verify dist/flash.bin --fingerprint ${FUSE_HASH.replace("b", "c")}`, 1);
  assert.match(await ends(w, "fuses dist/flash.bin --soc imx8mm", 2), /example key/);

  const options = "FIT FIT_SIGNATURE RSA SHA256 BOOTM_LINUX SPL_LOAD_FIT SPL_RSA SPL_SHA256".split(
    " ",
  );
  const config = `CONFIG_SYS_ARCH="arm"\n${options.map((name) => `CONFIG_${name}=y\n`).join("")}`;
  w.write("hab.config", `${config}CONFIG_IMX_HAB=y\n`);
  w.write("open.config", config);
  const judged = `verify dist/flash.bin --fingerprint ${FUSE_HASH} --config`;
  await ends(w, `${judged} hab.config`);
  assert.match(await ends(w, `${judged} open.config`, 1), /rom-not-asked[^]*signatures-off/);

  for (const { name } of Deno.readDirSync(w.path("keys"))) {
    if (name.endsWith(".crt")) w.write(`public/${name}`, w.read(`keys/${name}`));
  }
  await ends(w, "request --keys public -o request");
  const shown = await ends(w, "sign-request request --keys keys --yes -o response");
  assert.ok(shown.includes(`root 1 of 4, which issued this key; fuse hash ${FUSE_HASH}`), shown);
  assert.match(
    shown,
    /signs HABv4 commands \(CSF\)\n +SoC i.MX8M.*\n.*\n +checks memory 0x7e0fc0 to 0x7e15c0\n +unlocks CAAM: MID/,
  );
  assert.match(
    shown,
    /follows from an earlier signature.*\n +memory 0x44000000 to 0x44001020.*\n +its IVT is at 0x44001000/,
  );
  await ends(w, "release --keys public --signatures response --no-cache -o returned");
  assert.deepEqual(w.digests("returned"), w.digests("dist"));
  assert.match(await ends(w, "audit --keys public --shipped dist"), /identical: every output/);
  w.flip("dist/flash.bin", 0x1300);
  assert.match(await ends(w, "audit --keys public --shipped dist", 1), /different +flash.bin/);
});

/** ECDSA signatures have no fixed place, so they take another way into the image. */
async function ecdsaSite() {
  const w = new Workspace({
    "SPL": HAB_IMAGES.imx6,
    "zImage": noise("zImage", 5000),
    "release.yaml": `version: 1
keys: public
outputs:
  SPL.signed: { hab: { file: SPL, key: rom, root: 3, soc: imxrt } }
  zImage.signed: { hab: { file: zImage, key: rom, root: 3, soc: imxrt, load: 0x80800000 } }
`,
  });
  await ends(w, "keygen rom --for hab-fast --algo ecdsa256 --keys keys");
  for (const n of [1, 2, 3, 4]) w.write(`public/rom-srk${n}.crt`, w.read(`keys/rom-srk${n}.crt`));
  return w;
}

Deno.test("fast authentication with ECDSA goes through the cache, the air gap and an audit", async () => {
  using w = await ecdsaSite();
  await ends(w, "request -o request");
  const shown = await ends(w, "sign-request request --keys keys --yes -o response");
  assert.match(shown, /SoC imxrt.*\n +root 3 of 4, which is this key/);
  await ends(w, "release --signatures response");
  for (const folder of ["direct", "cached"]) {
    await ends(w, `release --keys keys --cache cache -o ${folder}`);
    assert.deepEqual(w.digests(folder), w.digests("dist"));
  }
  assert.match(await ends(w, "audit --shipped dist"), /identical: every output/);
  await ends(
    w,
    "sign SPL -o alone --for hab --key rom --root 3 --soc imxrt --keys keys --timestamp 0",
  );
  assert.deepEqual(w.read("alone"), w.read("dist/SPL.signed"));
  assert.match(
    await ends(w, "fuses alone --soc imxrt --keys public"),
    /root hash for imxrt:\n[0-9a-f]{64}/,
  );
});

testWith(SOFTHSM, "a root in a token signs for HAB", async () => {
  using w = await ecdsaSite();
  const token = await makeToken(w);
  await token.importKey("srk3", "keys/rom-srk3.pem");
  w.write(
    "public/keys.yaml",
    keysYaml({ "rom-srk3": { "token": token.uri("srk3"), "pin-env": "TOKEN_PIN" } }),
  );
  await w.fitseal("release", token.access);
  assert.match(
    await ends(w, "verify dist/SPL.signed dist/zImage.signed --keys public"),
    /^verified/m,
  );
});

Deno.test("binman's nxp-imx8mcst finds the files of NXP's tool, or takes a set", async () => {
  const description = (more: string) =>
    `/dts-v1/; / { binman { filename = "flash.bin";
    nxp-imx8mcst@0 { args; nxp,loader-address = <0x7e1000>; nxp,unlock; ${more} blob { filename = "spl"; }; };
    nxp-imx8mcst@1 { args; nxp,loader-address = <0x44000000>; offset = <0x2c00>; ${more} blob-ext { filename = "fit"; }; };
  }; };`;
  const files = 'nxp,csf-crt = "cst/crts/csf1_crt.pem"; nxp,img-crt = "cst/crts/img1_crt.pem";';
  using w = new Workspace({
    "spl": HAB_IMAGES.imx8m,
    "fit": INNER_FIT,
    "files.dts": description(files),
    "plain.dts": description(""),
  });
  const members = await membersOf("hab", "ecdsa256");
  const { table } = signersInSet(keyringOf(members), "rom", 1, { warn: () => {} });
  w.write("SRK_1_2_3_4_table.bin", table.bytes);
  w.write("cst/keys/key_pass.txt", "secret\nsecret\n");
  for (const [name, { privateKey, certificates }] of members) {
    const pem = `-----BEGIN CERTIFICATE-----\n${
      certificates![0].toBase64()
    }\n-----END CERTIFICATE-----\n`;
    const form = { type: "pkcs8", format: "pem" } as const;
    w.write(`keys/${name}.crt`, pem);
    w.write(`keys/${name}.pem`, privateKey!.export(form));
    w.write(`cst/crts/${name.slice(4)}_crt.pem`, pem);
    w.write(
      `cst/keys/${name.slice(4)}_key.pem`,
      privateKey!.export({ ...form, cipher: "aes-256-cbc", passphrase: "secret" }),
    );
  }
  await ends(w, "binman build -d files.dts -O files");
  await ends(w, "binman build -d plain.dts -O set --keys keys -a hab-key=rom");
  const env = { CSF_KEY: "cst/crts/csf1_crt.pem", IMG_KEY: "cst/crts/img1_crt.pem" };
  await w.fitseal("binman build -d plain.dts -O variables", { env });
  assert.deepEqual([w.digests("set"), w.digests("variables")], [
    w.digests("files"),
    w.digests("files"),
  ]);
  assert.equal(w.read("files/flash.bin").length, 0x2c00 + 0x1000 + 0x2000);
  await ends(w, `verify files/flash.bin --fingerprint ${table.fuseHash.toHex()}`);

  assert.match(
    await ends(w, "binman build -d plain.dts -O out", 2),
    /no file "CSF1_1_sha256_4096_65537_v3_usr_crt.pem"/,
  );
  assert.match(
    await ends(w, "binman build -d files.dts -O out -a hab-root=2", 2),
    /root 2 did not issue/,
  );
  w.write("fit", "no FIT");
  assert.match(
    await ends(w, "binman build -d files.dts -O out", 2),
    /neither an i.MX8M loader nor a FIT/,
  );
  w.edit("files.dts", "0x7e1000", "0x920000");
  assert.match(
    await ends(w, "binman build -d files.dts -O out", 2),
    /the loader inside is for 0x7e1000/,
  );
});

Deno.test("a production release refuses a later stage that none of its first stages takes", async () => {
  const stage = (file: string, root: number) =>
    `{ hab: { file: ${file}, key: rom, root: ${root} } }`;
  using w = new Workspace({
    "spl": HAB_IMAGES.imx6,
    "u-boot": HAB_IMAGES.legacy,
    "release.yaml": `version: 1\nproduction: true\noutputs:
  u-boot.img: ${stage("u-boot", 3)}\n  a/SPL: ${stage("spl", 1)}\n`,
  });
  await ends(w, "keygen rom --for hab --algo ecdsa256 --keys keys");
  assert.match(await ends(w, "release", 2), /u-boot.img relies on another root key than the first/);
  w.write("release.yaml", `${w.text("release.yaml")}  b/SPL: ${stage("spl", 3)}\n`);
  await ends(w, "release");
});
