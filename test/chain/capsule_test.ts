// Capsules against the certificates of a control tree, and against keys.
import assert from "node:assert/strict";
import { readCapsule } from "../../src/boot-image/uefi/capsule.ts";
import { joinBytes, littleEndian } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { controlOf } from "../../src/chain/control.ts";
import { judge } from "../../src/chain/judge.ts";
import { fingerprint } from "../../src/crypto/public_key.ts";
import { readTree } from "../../src/fdt/read.ts";
import { imageIn, pack } from "../support/flash.ts";
import { fitseal } from "../support/in_process.ts";
import { capsule, certified, GUID, K3_FILES, SIGNED } from "../support/k3.ts";
import { makeKey, openKeys } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { dtb } from "../support/trees.ts";
import { Workspace } from "../support/workspace.ts";

async function madeKeys() {
  using w = new Workspace();
  for (const name of ["os", "firmware"]) await makeKey(w, name, "rsa2048");
  await makeKey(w, "ec", "ecdsa256");
  const { directory } = await openKeys(w);
  const paths = [...Deno.readDirSync(w.path("keys"))].map(({ name }) => `keys/${name}`);
  return {
    files: Object.fromEntries(paths.map((path) => [path, w.read(path)])),
    fingerprints: ["os", "firmware"].map((name) => fingerprint(directory.key(name).publicKey)),
  };
}

const { files: KEY_FILES, fingerprints: [own, other] } = await madeKeys();

function workspace(files = {}) {
  const tree = dtb('compatible = "board";');
  return new Workspace({ ...KEY_FILES, "in.dtb": tree, spl: K3_FILES.spl, ...files });
}

async function expect(w: Workspace, line: string, status: number, message = /(?:)/) {
  const result = await fitseal(w, line);
  assert.match(result.said, message, line);
  assert.equal(result.status, status, `${line}\n${result.said}`);
}

const rootOf = (bytes: Uint8Array) => readTree(Source.of(bytes), "tree").root;
const embed = (w: Workspace, names: string, out: string) =>
  expect(w, `embed-key in.dtb --keys keys -o ${out} ${names.replace(/\S+/g, "--capsule $&")}`, 0);
const sign = (w: Workspace, key: string, out: string, payload = "spl") =>
  expect(
    w,
    `mkeficapsule -i 1 -g ${GUID} -p keys/${key}.key -c keys/${key}.crt ${payload} ${out}`,
    0,
  );

testWith(
  ["cert-to-efi-sig-list"],
  "the tree has efitools' list, whatever else it trusts",
  async () => {
    using w = workspace();
    for (const name of ["os", "firmware"]) {
      await w.tool(
        `cert-to-efi-sig-list keys/${name}.crt ${name}`,
      );
    }
    await embed(w, "os firmware", "t.dtb");
    await expect(w, "embed-key t.dtb --keys keys --key ec --required conf --exact", 0);
    const list = rootOf(w.read("t.dtb")).child("signature")!.get("capsule-key")!.read();
    assert.deepEqual(list, joinBytes(w.read("os"), w.read("firmware")));
    await expect(w, "embed-key t.dtb --keys keys --capsule ec", 2, /only with RSA/);
  },
);

Deno.test("a capsule is verified by what the caller names, and by nothing else", async () => {
  const config = (version: string, line = "") =>
    `# U-Boot ${version} Configuration\nCONFIG_SYS_ARCH="arm"\n${line}`;
  const on = "CONFIG_EFI_CAPSULE_AUTHENTICATE=y";
  using w = workspace({
    "plain": await pack(capsule(), K3_FILES),
    "example": await pack(capsule(SIGNED), K3_FILES),
    "bad.dtb": dtb("signature { capsule-key = [01 02]; };"),
    "off": config("2024.01"),
    "old": config("2024.01", on),
    "new": config("2025.07", on),
  });
  await sign(w, "os", "cap");
  await embed(w, "firmware os", "good.dtb");
  await embed(w, "firmware", "other.dtb");
  await expect(w, "embed-key in.dtb --keys keys --key os --required conf -o fit.dtb", 0);
  for (
    const [line, status, message] of [
      ["cap", 0, /^consistent/m],
      ["cap --dtb good.dtb", 0, /note: .*2025.07 and later ignore[^]*^verified/m],
      ["cap --dtb good.dtb --config new", 0, /warning: .*2025.07 and later ignore/],
      ["cap --dtb good.dtb --config old", 0, /^(?![^]*2025.07)[^]*\nverified/],
      ["cap --dtb good.dtb --config off", 1, /lacks CONFIG_EFI_CAPSULE_AUTHENTICATE/],
      ["cap --dtb other.dtb --keys keys", 1, /other.dtb has neither its signer's certificate/],
      ["cap --dtb fit.dtb", 1, /no capsule certificate to check it with[^]*^unchecked/m],
      ["cap --dtb bad.dtb", 1, /no EFI signature list/],
      ["cap --keys keys", 0, /^verified/m],
      ["example", 0, /example key/],
      [`cap --fingerprint ${own}`, 0, /^verified/m],
      [`cap --fingerprint ${other}`, 1, /wrong-root/],
      ["plain --dtb good.dtb", 1, /it is not signed, so good.dtb would refuse it/],
      ["plain --keys keys", 1, /^unchecked/m],
    ] as const
  ) await expect(w, `verify ${line}`, status, message);
  w.write("keys/keys.yaml", "version: 1\nkeys: { os: { status: revoked } }\n");
  await expect(w, "verify cap --keys keys --dtb good.dtb", 1, /"os" is revoked/);
});

Deno.test("no changed bit of the payload, count, certificate or signature is verified", async () => {
  using w = workspace();
  await embed(w, "os", "t.dtb");
  const trees = [await controlOf("t.dtb", rootOf(w.read("t.dtb")))];
  await sign(w, "os", "cap", "-v 3 spl");
  const image = w.read("cap");
  const verdictOf = async (bytes: Uint8Array) =>
    (await judge([await imageIn(bytes)], { trees })).report.verdict;
  assert.equal(await verdictOf(image), "verified");
  const { offset, pkcs7 } = readCapsule(Source.of(image), "")!.images[0].signature!;
  const { der } = (trees[0].keyLists!.get("capsule") as readonly { der: Uint8Array }[])[0];
  const certificate = image.toHex().indexOf(der.toHex()) / 2;
  const every = (start: number, end: number, step: number) =>
    Array.from({ length: Math.ceil((end - start) / step) }, (_, i) => start + i * step);
  // The flag that announces the signature is the first byte here.
  for (
    const at of [
      offset - 40,
      ...every(offset - 32, offset, 3),
      ...every(certificate, certificate + der.length, 11),
      ...every(offset + pkcs7.size - 256, image.length, 13),
    ]
  ) assert.equal(await verdictOf(image.with(at, image[at] ^ 1)), "failed", `byte ${at}`);
});

testWith(["openssl"], "an issuer in the list vouches for its signers, as in U-Boot", async () => {
  using w = workspace();
  await w.tool(
    "openssl req -x509 -key keys/firmware.key -subj /CN=ca -out keys/firmware.crt",
  );
  await w.tool(
    "openssl req -x509 -key keys/os.key -subj /CN=leaf -CA keys/firmware.crt -CAkey keys/firmware.key -out keys/os.crt",
  );
  await sign(w, "os", "cap");
  await embed(w, "firmware", "ca.dtb");
  await embed(w, "os", "leaf.dtb");
  const image = w.read("cap");
  const { offset, message } = readCapsule(Source.of(image), "")!.images[0].signature!;
  w.write("message", message.read());
  for (const [name, more] of [["chain", "-certfile keys/firmware.crt"], ["sha512", "-md sha512"]]) {
    await w.tool(
      `openssl cms -sign -binary -in message -signer keys/os.crt -inkey keys/os.key ${more} -outform der -out p7`,
    );
    const p7 = w.read("p7");
    const whole = joinBytes(image.subarray(0, offset), p7, K3_FILES.spl);
    whole.set(littleEndian(whole.length, 4), 24);
    whole.set(littleEndian(whole.length - (offset - 32), 4), offset - 56);
    whole.set(littleEndian(p7.length + 24, 4), offset - 24);
    w.write(name, whole);
  }
  await expect(w, "verify cap --dtb ca.dtb", 0, /^verified/m);
  await expect(w, "verify cap --dtb leaf.dtb", 0, /^verified/m);
  await expect(w, "verify chain --dtb ca.dtb", 0, /^verified/m);
  await expect(w, "verify chain --dtb leaf.dtb", 1, /has neither/);
  await expect(w, "verify sha512 --dtb ca.dtb", 1, /not RSA with SHA-256/);
});

Deno.test("a capsule vouches for a first stage or a FIT that has keys of its own", async () => {
  const fit = `fit { description = "d"; images { u-boot { description = "u"; type = "firmware";
    os = "u-boot"; arch = "arm"; compression = "none"; blob { filename = "spl"; }; }; }; };`;
  using w = workspace({
    stage: await pack(certified("ti-secure-rom", 'core = "public";', "firmware"), K3_FILES),
    fit: await pack(fit, K3_FILES),
  });
  await embed(w, "os", "t.dtb");
  for (const payload of ["stage", "fit"]) {
    await sign(w, "os", `${payload}.cap`, payload);
    for (const trust of ["--dtb t.dtb", `--fingerprint ${own}`]) {
      await expect(w, `verify ${payload}.cap ${trust}`, 0, /^verified/m);
    }
  }
  await expect(w, `verify stage.cap --dtb t.dtb --fingerprint ${"0".repeat(128)}`, 1, /wrong-root/);
});

Deno.test("a release checks its capsules against its trees", async () => {
  const release = (key: string, more = "") =>
    `version: 1
keys: keys
outputs:
  u-boot.dtb: { dtb: in.dtb, capsule: ${key}, trust: [{ key: ec, required: conf }] }
  update.cap:
    image:
      entries:
        efi-capsule:
          image-index: 1
          image-guid: ${GUID}
          private-key: os
          public-key-cert: keys/os.crt
          entries: { payload: { file: spl } }
    ${more}
`;
  using w = workspace({ "release.yaml": release("os") });
  await expect(w, "release", 0, /update.cap.*against u-boot.dtb/);
  await expect(w, "verify dist/update.cap --dtb dist/u-boot.dtb", 0, /^verified/m);
  await expect(w, "audit --shipped dist", 0);
  w.write("release.yaml", release("firmware"));
  await expect(w, "release", 2, /update.cap fails against u-boot.dtb: .*has neither/);
  w.write("release.yaml", release("firmware", "verify: []"));
  await expect(w, "release", 0);
});
