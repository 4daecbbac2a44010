// UEFI capsules, as entries and from the mkeficapsule command.
import assert from "node:assert/strict";
import { readCapsule } from "../../src/boot-image/uefi/capsule.ts";
import { joinBytes, littleEndian } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { judge } from "../../src/chain/judge.ts";
import { extracted, imageIn, pack, refused, replaced } from "../support/flash.ts";
import { fitseal } from "../support/in_process.ts";
import { capsule, GUID, K3_FILES, SIGNED } from "../support/k3.ts";
import { makeKey } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { dtb } from "../support/trees.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

async function made(w: Workspace, line: string) {
  const { status, said } = await fitseal(w, line);
  assert.equal(status, 0, said);
  return said;
}

async function findingsIn(image: Uint8Array) {
  const { report } = await judge([await imageIn(image)], {});
  return report.findings.filter(({ code }) => code !== "example-key")
    .map(({ severity, message }) => `${severity}: ${message}`).join("\n");
}

testWith(["mkeficapsule"], "the command and the entries give mkeficapsule's bytes", async () => {
  using w = new Workspace();
  const empty = (type: string) =>
    `efi-empty-capsule { capsule-type = "${type}"; image-guid = "${GUID}"; };`;
  const cases: [string, string][] = [
    [`-i 1 -g ${GUID} spl`, capsule()],
    [
      `--index=1 --guid=${GUID.toUpperCase()} -I 010 -o 0x8001 spl`,
      capsule("hardware-instance = <8>; oem-flags = <0x8001>;"),
    ],
    [`-A -g ${GUID}`, empty("accept")],
    ["-R", empty("revert")],
  ];
  for (const [i, [line, entry]] of cases.entries()) {
    w.write("spl", noise("payload", 1 + 4099 * i));
    await w.tool(`mkeficapsule ${line} theirs`);
    await made(w, `mkeficapsule ${line} ours`);
    assert.deepEqual(w.read("ours"), w.read("theirs"), line);
    assert.deepEqual(await pack(entry, { spl: w.read("spl") }), w.read("theirs"), line);
  }
});

testWith(
  ["mkeficapsule"],
  "a signed capsule is mkeficapsule's, given that one's time",
  async () => {
    using w = new Workspace({ spl: K3_FILES.spl });
    await makeKey(w, "k", "rsa2048");
    const line = `mkeficapsule -i 2 -g ${GUID} -p keys/k.key -c keys/k.crt -m 0x123456789 -d spl`;
    await w.tool(`${line} theirs`);
    assert.equal(await findingsIn(w.read("theirs")), "");
    const { timestamp } = (await imageIn(w.read("theirs"))).bootImage!;
    await w.fitseal(`${line} ours`, { env: { SOURCE_DATE_EPOCH: String(timestamp) } });
    assert.deepEqual([w.read("ours"), w.read("ours.p7")], [w.read("theirs"), w.read("theirs.p7")]);
  },
);

testWith(
  ["openssl"],
  "openssl verifies the signature, with a time only where U-Boot takes it",
  async () => {
    using w = new Workspace({ spl: K3_FILES.spl });
    await w.tool(
      "openssl req -x509 -newkey rsa:2048 -noenc -subj /CN=board -keyout k.key -out k.crt",
    );
    const line = `mkeficapsule -i 1 -g ${GUID} -p k.key -c k.crt -v 5 -m 9 -d spl out`;
    const version = Uint8Array.fromHex("4d535331100000000500000000000000");
    w.write("message", joinBytes(version, K3_FILES.spl, littleEndian(9, 8)));
    for (
      const [time, isDated] of [[0, false], [Math.floor(Date.now() / 1000) + 3600, true]] as const
    ) {
      await w.fitseal(line, { env: { SOURCE_DATE_EPOCH: String(time) } });
      await w.tool(
        "openssl cms -verify -binary -inform der -in out.p7 -content message -CAfile k.crt -out checked",
      );
      assert.equal((await imageIn(w.read("out"))).bootImage!.timestamp, isDated ? time : undefined);
    }
  },
);

Deno.test("verify finds a change to a signed capsule's payload, version, count or signature", async () => {
  const image = await pack(capsule(`${SIGNED} fw-version = <3>; monotonic-count = <4>;`), K3_FILES);
  assert.equal(sha256(image), "bcb98396c8b7c909454dc40c91d03fdd395e637276e9033d73de35689ec8bca1");
  assert.equal(await findingsIn(image), "");
  assert.deepEqual(await extracted(image, "data"), K3_FILES.spl);
  const { offset } = readCapsule(Source.of(image), "")!.images[0];
  for (const at of [image.length - 1, offset - 8, 92, offset - 17]) {
    assert.match(
      await findingsIn(image.with(at, image[at] ^ 1)),
      /^error: the capsule's signature does not hold/,
    );
  }
  assert.match(await findingsIn(image.subarray(0, -1)), /^error: the capsule is cut off/);
  await refused(replaced(image, { data: "other" }), /would spoil the capsule's signature/);
});

Deno.test("a capsule without a signature says so, and takes a new payload", async () => {
  const [body, spl] = [capsule("fw-version = <3>;"), noise("longer", 999)];
  const image = await pack(body, K3_FILES);
  assert.equal(await findingsIn(image), "warning: it has no signature");
  assert.deepEqual(await replaced(image, { data: spl }), await pack(body, { spl }));
});

Deno.test("an entry that a board would refuse is an error", async () => {
  const cases: [string, RegExp][] = [
    [
      capsule(SIGNED.replace("os.key", "firmware.key")),
      /os.crt is not a certificate of the key "firmware"/,
    ],
    [capsule(SIGNED.replace("os.key", "ec.pem")), /needs an RSA key/],
    [capsule(SIGNED.replace("os.crt", "spl")), /spl holds no X.509 certificate/],
    [capsule('private-key = "os.key";'), /needs both private-key and public-key-cert/],
    [capsule("oem-flags = <0x10000>;"), /oem-flags is 0x10000, and can be at most 0xffff/],
    [capsule().replace(GUID, GUID.slice(1)), /is not a GUID/],
    [capsule("", ""), /needs entries/],
  ];
  for (const [body, message] of cases) await refused(pack(body, K3_FILES), message);
});

Deno.test("the command prints headers and GUIDs, and refuses what mkeficapsule would cut short", async () => {
  using w = new Workspace({
    "spl": K3_FILES.spl,
    "board.dtb": dtb('compatible = "sandbox", "other";'),
  });
  await made(w, `mkeficapsule --index=1 --guid=${GUID} --instance=None -v 0 spl out`);
  assert.match(
    await made(w, "mkeficapsule -D out"),
    /^EFI_CAPSULE_HDR.CAPSULE_GUID\t{3}: 6DCBD5ED-[^]*\nFMP_PAYLOAD_HDR.FW_VERSION\t{3}: 0{8}\n[^]*Size\t{4}: 0000012C\n$/,
  );
  assert.match(
    await made(w, "mkeficapsule guidgen board.dtb SANDBOX-UBOOT"),
    /\nSANDBOX-UBOOT: 985F2937-7C2E-5E9A-8A5E-8E063312964B\n$/,
  );
  for (
    const [line, message] of [
      [`-i 256 -g ${GUID} spl new`, /--index: 256 is too large/],
      [`-i 1k -g ${GUID} spl new`, /"1k" is not a number/],
      [`-i 1 -g ${GUID} -p k.key spl new`, /needs both -p and -c/],
      ["-i 1 spl new", /GUID is missing/],
      [`-R -g ${GUID} new`, /takes no -g/],
      ["-D spl", /not a UEFI capsule/],
    ] as const
  ) {
    const { status, said } = await fitseal(w, `mkeficapsule ${line}`);
    assert.match(said, message);
    assert.deepEqual([status, w.has("new")], [2, false]);
  }
});
