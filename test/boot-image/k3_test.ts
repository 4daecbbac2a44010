// TI's K3 certificates and board configurations.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { diffImages } from "../../src/audit/diff/diff.ts";
import { joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { judge } from "../../src/chain/judge.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import {
  blob,
  extracted,
  imageIn,
  pack,
  packAll,
  refused,
  replaced,
  watchedKeys,
} from "../support/flash.ts";
import { fitseal } from "../support/in_process.ts";
import { certified, COMBINED, CONFIG, FIREWALL, K3_FILES } from "../support/k3.ts";
import { makeKey, openKeys } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { SEEDED } from "../support/trees.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const packed = (body: string, files = {}, options = {}) =>
  pack(body, { ...K3_FILES, ...files }, options);
const certificateIn = (image: Uint8Array) => image.subarray(0, 4 + image[2] * 256 + image[3]);
const factsOf = async (image: Uint8Array) => (await imageIn(image)).bootImage!.facts;

async function errorsIn(image: Uint8Array) {
  const { report } = await judge([await imageIn(image)], {});
  return report.findings.filter(({ severity }) => severity === "error").map(({ message }) =>
    message
  );
}

function flipped(image: Uint8Array, offset: number) {
  return image.with(offset, image.at(offset)! ^ 1);
}

async function sha512(bytes: Uint8Array) {
  return new Uint8Array(await crypto.subtle.digest("SHA-512", bytes.slice())).toHex();
}

testWith(["openssl"], "openssl finds that each kind of certificate signs itself", async () => {
  using w = new Workspace();
  for (
    const body of [
      COMBINED,
      certified("ti-secure", FIREWALL),
      certified("ti-secure-rom", 'core = "public"; sha = <384>; debug;'),
      certified("ti-secure-rom", "", "degenerate.pem"),
      certified("x509-cert", 'cert-ca = "Board";'),
    ]
  ) {
    w.write("der", certificateIn(await packed(body, {}, { timestamp: 2524000000 })));
    const { out } = await w.tool("openssl x509 -inform der -in der -out pem -dates");
    assert.match(out + w.text("pem"), /Dec 24 23:06:40 2049 GMT\nnotAfter=Jan 23 23:06:40 2050/);
    await w.tool("openssl verify -no_check_time -check_ss_sig -CAfile pem pem");
  }
});

testWith(["openssl"], "a certificate is openssl's, but for its serial number", async () => {
  const subject =
    "C=US\nST=TX\nL=Dallas\nO=Texas Instruments Incorporated\nOU=Processors\nCN=TI Support";
  const digest = `a=OID:2.16.840.1.101.3.4.2.3\nb=FORMAT:HEX,OCT:${await sha512(K3_FILES.spl)}`;
  const arc = "1.3.6.1.4.1.294.1";
  using w = new Workspace({
    "config": `[req]\ndistinguished_name=dn\nx509_extensions=ext\nprompt=no
[dn]\n${subject}\nemailAddress=support@ti.com
[ext]\nbasicConstraints=CA:true\n${
      [1, 2, 3, 8].map((n) => `${arc}.${n}=ASN1:SEQUENCE:e${n}`).join("\n")
    }
subjectKeyIdentifier=hash
[e1]\na=INT:1\nb=INT:16\nc=INT:0\nd=FORMAT:HEX,OCT:41c00000\ne=INT:300\n[e2]\n${digest}\n[e3]\na=INT:128
[e8]\na=FORMAT:HEX,OCT:${"0".repeat(64)}\nb=INT:0\nc=INT:0\nd=INT:0\n`,
  });
  await makeKey(w, "k", "rsa2048");
  const serial = `0x${"11".repeat(20)}`;
  await w.tool(
    `openssl req -x509 -key keys/k.key -config config -sha512 -set_serial ${serial} -outform der -out der`,
  );
  const { timestamp } = (await imageIn(w.read("der"))).bootImage!;
  const keys = new StoreKeyring((await openKeys(w)).directory, { warn: assert.fail });
  const body = certified(
    "ti-secure-rom",
    'core = "public"; load = <0x41c00000>; sw-rev = <128>;',
    "k",
  );
  const ours = await packed(body, {}, { timestamp, keys: () => keys });
  const theirs = joinBytes(w.read("der"), K3_FILES.spl);
  // openssl reads the clock twice, so the second date can be a second later.
  const stated = (image: Uint8Array) =>
    image.subarray(35, -556).toHex().replace(/5a170d(3\d){12}5a/, "");
  assert.equal(stated(ours), stated(theirs));
  assert.deepEqual(await errorsIn(theirs), []);
  const found = await diffImages(await imageIn(ours), await imageIn(theirs));
  assert.deepEqual(found.filter(({ harmless }) => !harmless), []);
});

Deno.test("a combined image has fixed bytes, one signature, and parts that can be taken out", async () => {
  const { keys, asked } = watchedKeys();
  const image = await packed(COMBINED, {}, { keys: () => keys });
  assert.equal(sha256(image), "27fd36eb12500321b8f6976384f3ccf783ca5fc0569405ab767268a35ad78d49");
  assert.deepEqual(asked, ["/binman/ti-secure-rom"]);
  assert.deepEqual(await extracted(image, "sysfw-inner-cert"), K3_FILES.inner);
  const { key: _, ...facts } = await factsOf(image);
  assert.deepEqual(facts, {
    "sbl": "load 0x43c00000, core 16, options 2",
    "sysfw": "load 0x40000, core 0, options 0",
    "sysfw-data": "load 0x67000, core 0, options 0",
    "sysfw-inner-cert": "load 0x0, core 0, options 0",
    "dm-data": "load 0x43c3a800, core 16, options 0",
    "revision": "7",
    "debug": "closed",
  });
  const other = await packed(COMBINED.replace("<7>", "<8>; debug"));
  assert.notDeepEqual(other.subarray(15, 35), image.subarray(15, 35));
  const found = await diffImages(await imageIn(image), await imageIn(other));
  assert.match(
    found.map(({ what }) => what).join(),
    /revision 7 -> 8.*debug "closed" -> "OPEN on every chip/,
  );
  assert.ok(found.every(({ signed }) => signed));
});

Deno.test("with any byte changed, verify fails or says that the signature was not checked", async () => {
  const image = await packed(COMBINED);
  assert.deepEqual(await errorsIn(image), []);
  assert.deepEqual(await errorsIn(flipped(image, -1)), [
    "dm-data does not match its hash in the K3 certificate",
  ]);
  assert.match(
    (await errorsIn(image.subarray(0, -1)))[0],
    /covers 0x1de \(478\) bytes, but 0x1dd \(477\) follow it/,
  );
  for (let offset = 0; offset < image.length; offset++) {
    const { report } = await judge([await imageIn(flipped(image, offset))], {});
    if (report.verdict === "failed") continue;
    assert.match(
      report.chain[0].details.join(),
      /signature that was not checked/,
      `byte ${offset}`,
    );
  }
});

Deno.test("data of any size is read back from behind its certificate", async () => {
  const sizes = fc.oneof(
    fc.constantFrom(1, 127, 128, 255, 256, 32768),
    fc.integer({ min: 1, max: 70000 }),
  );
  await fc.assert(
    fc.asyncProperty(sizes, fc.constantFrom("ti-secure", "x509-cert"), async (size, type) => {
      const spl = noise("data", size);
      const image = await packed(certified(type), { spl });
      assert.deepEqual([await extracted(image, "data"), await errorsIn(image)], [spl, []]);
    }),
    { ...SEEDED, numRuns: 12 },
  );
});

Deno.test("a certificate in a map is checked against what follows it, and no edit spoils it", async () => {
  const image = await packed(
    `allow-repack; ${blob("inner")} ${certified("ti-secure", FIREWALL)} fdtmap { };`,
  );
  const [, certificate, spl] = (await imageIn(image)).children;
  assert.equal(
    certificate.bootImage!.facts.firewalls,
    "257 region 1: 0x70000000 to 0x87001ffff, control 0x31a, permissions 0x1ffff 0xc30000",
  );
  assert.match((await errorsIn(flipped(image, spl.offset)))[0], /data does not match its hash/);
  assert.deepEqual(await errorsIn(await replaced(image, { inner: noise("longer", 99) })), []);
  await refused(replaced(image, { spl: noise("other", 300) }), /would spoil this K3 certificate/);
  await refused(replaced(await packed(COMBINED), { sbl: "other" }), /cannot be edited/);
});

Deno.test("what would not boot, or would open the chip, gets an error or a warning", async () => {
  const large = (id: number) =>
    `firewall-${id} { id = <${id}>; region = <0>; control = <0>; start_address = <0>; end_address = <1>;
      permissions = <${"0xffffffff ".repeat(4000)}>; };`;
  const errors: [string, RegExp][] = [
    [
      certified("ti-secure", "", "ec.pem"),
      /key "ec" is ecdsa256, and this signature needs an RSA key/,
    ],
    [certified("ti-secure", "", "absent.pem"), /there is no key "absent"/],
    [certified("ti-secure", "sw-rev = <1 0>;"), /sw-rev is 0x100000000, and can be at most/],
    [certified("ti-secure", FIREWALL.replace("id = <257>;", "")), /this firewall needs id/],
    [certified("ti-secure", FIREWALL.replace("0x8 0x7001ffff", "0 1")), /ends before it starts/],
    [
      certified("ti-secure", `auth-in-place = <2>; ${[1, 2, 3].map(large).join("")}`),
      /may take at most 0x10000/,
    ],
    [certified("ti-secure-rom", 'core = "r5";'), /unknown core "r5"/],
    [COMBINED.replace("content-dm-data = <&dm>;", ""), /needs content-dm-data/],
  ];
  for (const [body, message] of errors) await refused(packed(body), message);
  const warnings: [string, RegExp][] = [
    [certified("ti-secure-rom", "debug;"), /opens JTAG/],
    [certified("ti-secure", "", "degenerate.pem"), /anyone can make this signature/],
    [certified("ti-secure", "align-size = <4096>;"), /will not boot as it is: spl must follow it/],
    [certified("ti-secure", FIREWALL.replace(/^.*/, "")), /firewalls are left out/],
    [certified("ti-secure-rom", "", "degenerate.pem"), /^$/],
  ];
  for (const [body, message] of warnings) {
    const said: string[] = [];
    await packed(body, {}, { warn: (text: string) => said.push(text) });
    assert.match(said.join(), message);
  }
});

Deno.test("missing firmware gets no certificate", async () => {
  const body = 'ti-secure { content = <&dm>; keyfile = "os"; }; dm: ti-dm { };';
  const [{ file, broken }] = await packAll(body, {}, { allowMissing: true });
  assert.deepEqual([file.source.size, broken], [0, true]);
  const image = await packed(body, {}, { args: new Map([["ti-dm-path", "tifs"]]) });
  assert.deepEqual(await extracted(image, "data"), K3_FILES.tifs);
});

Deno.test("a board's description builds twice, and signs with the very file that it names", async () => {
  using w = new Workspace({
    ...K3_FILES,
    "in.dts": `/dts-v1/; / { binman { multiple-images;
      key { filename = "mpk.pem"; blob-ext { filename = "keys/mpk.pem"; }; };
      hs { filename = "hs.bin"; symlink = "tiboot3.bin"; ${
      certified("ti-secure-rom", "", "mpk.pem")
    } };
      copy { ${blob("first", "", "tiboot3.bin")} };
    }; };`,
  });
  await makeKey(w, "mpk", "rsa2048");
  await makeKey(w, "own", "rsa2048", "other");
  w.write("keys/mpk.pem", w.read("other/own.key"));
  for (const line of ["-O .", "-O .", "-O one -i copy"]) {
    const { status, said } = await fitseal(w, `binman build -d in.dts ${line}`);
    assert.equal(status, 0, said);
  }
  assert.deepEqual(w.read("one/copy.bin"), w.read("hs.bin"));
  const { said } = await fitseal(w, "keys list --keys other --json");
  assert.ok(said.includes((await factsOf(w.read("hs.bin"))).key!), said);
});

Deno.test("a board configuration is its values in order, however its file was saved", async () => {
  const [body, text] = [`ti-board-config { ${CONFIG} };`, K3_FILES["cfg.yaml"]];
  const wide = Uint8Array.from([0xff, 0xfe, ...[...utf8(text)].flatMap((byte) => [byte, 0])]);
  for (const saved of [text, `\ufeff${text.replaceAll("\n", "\r\n")}`, wide]) {
    assert.equal((await packed(body, { "cfg.yaml": saved })).toHex(), "d3c10800000001ff");
  }
  const both = await packed(
    `ti-board-config { sw-rev = <3>; rm-cfg { ${CONFIG} }; sec-cfg { ${CONFIG} }; };`,
  );
  assert.equal(
    both.toHex(),
    `0203${"0d00120008000000"}${"0c001a0008000000"}${"d3c10800000001ff".repeat(2)}`,
  );
  for (
    const [from, to, message] of [
      ["255", "256", /cfg.yaml:6:\d+: 0x100 does not fit a u8/],
      ["010", "-1", /cfg.yaml:3:\d+: .* does not fit a u32/],
      ["010", "true", /cfg.yaml:3:\d+: "true" is not a whole number/],
      ["flags", "flag", /cfg.yaml:3:3: the schema has no "flag" here[^]*flags/],
      ["    - id: 1\n", "", /has 1 items, and the schema asks for at least 2/],
    ] as const
  ) await refused(packed(body, { "cfg.yaml": text.replace(from, to) }), message);
  await refused(
    packed(`ti-board-config { pm-config { ${CONFIG} }; };`),
    /no configuration of this name/,
  );
});
