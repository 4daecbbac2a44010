// Boot chains, and what goes wrong in them.
import assert from "node:assert/strict";
import { release, type TrustOptions, verify } from "../../mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import type { Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { EXAMPLE_FINGERPRINTS } from "../../src/keys/example_keys.ts";
import { vbootFiles } from "../support/flash.ts";
import { keysYaml } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { fitWorkspace, its, opensslKey, signatureNode } from "../support/trees.ts";
import { noise, type Workspace } from "../support/workspace.ts";

const [OS, FIRMWARE] = EXAMPLE_FINGERPRINTS;

const CHAIN = `version: 1
outputs:
  spl.dtb: { dtb: u-boot.dtb, trust: { key: firmware, required: conf } }
  u-boot.dtb: { dtb: u-boot.dtb, trust: { key: os, required: conf } }
  kernel.itb: { its: kernel.its }
  u-boot.itb:
    fit:
      images:
        u-boot: { file: Image, type: standalone, os: u-boot, arch: arm64, load: 0x200000 }
        fdt: { output: u-boot.dtb, type: flat_dt }
      configurations: { conf: { firmware: u-boot, fdt: fdt } }
    sign: firmware
  flash.bin:
    image:
      entries:
        spl: { file: Image }
        spl-dtb: { output: spl.dtb, align: 8 }
        firmware: { output: u-boot.itb, offset: 16K }
        kernel: { output: kernel.itb, offset: 32K }
        fdtmap: { offset: 48K }
`;

async function chain(edit = (text: string) => text) {
  const w = fitWorkspace({
    "release.yaml": edit(CHAIN),
    ...vbootFiles(),
    "blank": new Uint8Array(64),
    "plain.dts": "/dts-v1/; / { chosen { }; };",
  });
  await release({ file: w.path("release.yaml"), cache: false });
  return w;
}

async function findings(w: Workspace, name: string, { dtb, ...options }: TrustOptions = {}) {
  const report = await verify(w.path(name), { dtb: dtb?.map((path) => w.path(path)), ...options });
  const lines = report.findings.map((f) =>
    `${f.severity} ${f.code} ${f.place.replace(`${w.dir}/`, "")}: ${f.message}`
  );
  return `${report.verdict}\n${lines.join("\n")}`;
}

function editTree(w: Workspace, name: string, edit: (root: Node) => unknown) {
  const source = Source.of(w.read(name));
  const tree = readTree(source, name);
  edit(tree.root);
  w.write(name, Source.join([writeTree(tree), source.slice(tree.stored.size)]).read());
}

Deno.test("verify follows the chain from SPL's tree to the kernel, with or without a map", async () => {
  for (const edit of [undefined, (text: string) => text.replace(/ +fdtmap.*/, "")]) {
    using w = await chain(edit);
    const { out } = await w.fitseal("verify dist/flash.bin");
    assert.match(
      out,
      /\(control tree\): consistent\n.*"firmware", required[^]*`-- .* \(FIT\)[^]*`-- .*\/images\/fdt \(control tree\)[^]*`-- .* \(FIT\)[^]*good signature by "os"/,
    );
    assert.doesNotMatch(out, /verified/);
    assert.match(
      await findings(w, "dist/flash.bin", { fingerprints: [FIRMWARE] }),
      /^verified\nwarning example-key/,
    );
    assert.match(await findings(w, "dist/flash.bin", { dtb: ["dist/spl.dtb"] }), /^verified/);
    assert.match(
      await findings(w, "dist/flash.bin", { fingerprints: [OS] }),
      /^failed\nerror wrong-root/,
    );
    assert.match(await findings(w, "dist/flash.bin", { dtb: ["dist/u-boot.dtb"] }), /^failed/);
    w.flip("dist/flash.bin", 32 * 1024 + 1000);
    assert.match(
      await findings(w, "dist/flash.bin"),
      /^failed\nerror bad-hash flash|^failed\nerror bad-hash dist/,
    );
  }
});

Deno.test("an image checked against no trusted key is never verified", async () => {
  using w = await chain();
  const { out } = await w.refuses("verify dist/kernel.itb", /unchecked/, { status: 1 });
  assert.doesNotMatch(out, /verified/);
  await w.fitseal("verify dist/kernel.itb --hashes-only");
  await w.refuses("verify dist/kernel.itb --dtb u-boot.dtb", /no key is required/, { status: 1 });
  await w.refuses("verify dist/kernel.itb --dtb dist/u-boot.dtb --strict", /example key/, {
    status: 1,
  });
  assert.match(await findings(w, "dist/kernel.itb", { fingerprints: [OS] }), /^unchecked/);
});

Deno.test("a packed tree without the key is found, at either stage", async () => {
  const keyless = "outputs:\n  plain.dtb: { dtb: plain.dts }";
  for (const name of ["u-boot.dtb", "spl.dtb"]) {
    using w = await chain((text) =>
      text.replace("outputs:", keyless).replace(`output: ${name}`, "output: plain.dtb")
    );
    assert.match(await findings(w, "dist/flash.bin"), /^failed\nerror no-required-key/);
    assert.match(await findings(w, "dist/flash.bin", { dtb: ["dist/spl.dtb"] }), /^failed/);
    const external = await findings(w, "dist/flash.bin", {
      dtb: ["dist/spl.dtb"],
      externalDtb: true,
    });
    assert.match(external, name === "spl.dtb" ? /^verified/ : /^failed/);
  }
});

Deno.test("a pre-load header is verified by the key in the packed tree", async () => {
  const text = `version: 1
outputs:
  u-boot.dtb: { dtb: u-boot.dtb, pre-load: os }
  kernel.itb: { its: kernel.its }
  flash.bin:
    image:
      entries:
        u-boot-dtb: { output: u-boot.dtb }
        pre-load: { content: fit, key-name: os, offset: 8K }
        fit: { output: kernel.itb }
        fdtmap: {}`;
  using w = await chain(() => text);
  assert.match(
    await findings(w, "dist/flash.bin", { fingerprints: [OS] }),
    /^verified[^]*before 2022.07 has no pre-load/,
  );
  assert.match(
    await findings(w, "dist/kernel.itb", { dtb: ["dist/u-boot.dtb"] }),
    /^failed[^]*demands a pre-load header/,
  );
  w.flip("dist/flash.bin", 8192 + 100);
  assert.match(
    await findings(w, "dist/flash.bin"),
    /^failed[^]*error bad-signature dist\/flash.bin > pre-load/,
  );
  const stale = await findings(w, "dist/flash.bin");
  assert.match(stale, /demands a pre-load header, and its header does not hold/);
  assert.doesNotMatch(stale, /has none/);
  w.edit("release.yaml", "pre-load: os", "pre-load: firmware");
  await assert.rejects(
    release({ file: w.path("release.yaml") }),
    /flash.bin fails against u-boot.dtb: flash.bin > pre-load: the header/,
  );
});

testWith(
  ["mkimage", "openssl"],
  "each way in which mkimage signs wrongly in silence is reported",
  async () => {
    using w = fitWorkspace();
    await opensslKey(w, "dev");
    await opensslKey(w, "old");
    const made = async (source: string, flags = "", fresh = true) => {
      w.write("in.its", source);
      if (fresh) w.write("control.dtb", w.read("u-boot.dtb"));
      await w.tool(`mkimage ${flags} -k keys -K control.dtb -r -f in.its fit`);
      return await findings(w, "fit", { dtb: ["control.dtb"] });
    };
    const signed = (algo = "sha256,rsa2048", more = "") =>
      its({ conf: signatureNode("dev", algo, more) });
    assert.equal(await made(signed()), "verified\n");
    assert.match(
      await made(its({ conf: signatureNode("absent") })),
      /^failed[^]*no-required-key[^]*no-value/,
    );
    assert.match(await made(signed("sha256,rsa4096")), /^failed[^]*"dev" did not sign/);
    assert.match(
      await made(signed(undefined, 'sign-images = "kernel";')),
      /^failed[^]*2026\.04 and later refuse/,
    );
    assert.match(
      await made(its({ conf: signatureNode("dev"), kernel: signatureNode("dev") })),
      /key-role fit: key "dev" signs both/,
    );
    assert.match(
      await made(its({ conf: signatureNode("dev"), hash: "crc32" })),
      /^failed\nerror weak-hash/,
    );
    assert.match(await made(signed("sha1,rsa2048")), /^verified\nwarning weak-hash/);

    await made(its({ conf: signatureNode("old") }));
    assert.match(await made(signed(), "", false), /^failed[^]*required key "old" did not sign/);

    await made(signed(), "-E");
    editTree(w, "fit", (root) => root.find("images/kernel")!.set("data", "stale"));
    assert.match(
      await findings(w, "fit", { dtb: ["control.dtb"] }),
      /warning stale-data fit > \/images\/kernel/,
    );

    w.write("keys/dev.crt", w.read("keys/old.crt"));
    assert.match(await made(signed()), /^failed[^]*"dev" did not sign/);
  },
);

Deno.test("unsigned parts, shared keys, and the U-Boot versions that refuse are reported", async () => {
  using w = await chain((text) =>
    text.replaceAll("key: firmware", "key: os").replace("sign: firmware", "sign: os")
  );
  assert.match(await findings(w, "dist/flash.bin"), /key-role .*"os" is also trusted by/);
  const images = 'spare { data = [00]; type = "firmware"; arch = "arm"; };';
  w.write(
    "in.its",
    its({
      images,
      conf: signatureNode("ec", "sha256,ecdsa256") +
        signatureNode("os", undefined, 'padding = "pss";', "signature-2"),
    }),
  );
  w.edit("keys/keys.yaml", "  os:", "  os:\n    pss-salt: digest");
  await w.fitseal("mkimage -k keys -K u-boot.dtb -r -f in.its fit");
  const found = await findings(w, "fit", { dtb: ["u-boot.dtb"] });
  assert.match(
    found,
    /unsigned fit > \/images\/spare[^]*before 2021\.10 .*ecdsa256[^]*before 2022\.07 .*salt/,
  );
  editTree(
    w,
    "fit",
    (root) => root.find("configurations")!.ensure("extra").set("kernel", "kernel"),
  );
  assert.match(
    await findings(w, "fit", { dtb: ["u-boot.dtb"] }),
    /^failed[^]*extra: this configuration is not signed/,
  );
});

Deno.test("a damaged or unknown file is a finding with a place", async () => {
  using w = await chain();
  w.write("cut", w.read("dist/kernel.itb").slice(0, 900));
  w.write("noise", noise("unknown", 3000));
  w.write("empty", "");
  await w.refuses("verify cut", /error: cut: the device tree is cut off/, { status: 1 });
  for (const name of ["noise", "empty"]) {
    await w.refuses(`verify ${name}`, /holds no FIT/, { status: 1 });
  }
  w.flip("dist/flash.bin", 32 * 1024 + 59);
  await w.refuses("verify dist/flash.bin", /flash\.bin > kernel: damaged device tree/, {
    status: 1,
  });
});

Deno.test("a root that the key directory lacks or has revoked fails", async () => {
  using w = await chain();
  const withKeys = (name: string) => findings(w, `dist/${name}`, { keys: w.path("public") });
  w.bring("keys.example/os.crt", "public/os.crt");
  assert.match(await withKeys("flash.bin"), /^failed\nerror wrong-root .*spl-dtb/);
  w.bring("keys.example/firmware.crt", "public/firmware.crt");
  assert.match(await withKeys("flash.bin"), /^verified/);
  w.write("public/keys.yaml", keysYaml({ firmware: { status: "revoked" } }));
  assert.match(await withKeys("flash.bin"), /^failed\nerror revoked-key .*\nerror wrong-root/);
  w.write("public/keys.yaml", keysYaml({ os: { status: "revoked" } }));
  for (const name of ["flash.bin", "kernel.itb"]) {
    assert.match(await withKeys(name), /^failed\nerror revoked-key .*"os" is revoked/);
  }
});

Deno.test("a vblock by a key that was not named fails", async () => {
  using w = await chain(() =>
    `version: 1
outputs:
  flash.bin:
    image:
      entries:
        vblock: { content: code, signprivate: firmware, keyblock: fw.keyblock, kernelkey: kernel.vbpubk }
        code: { file: Image }
        fdtmap: {}`
  );
  assert.match(await findings(w, "dist/flash.bin"), /^consistent/);
  assert.match(await findings(w, "dist/flash.bin", { fingerprints: [FIRMWARE] }), /^verified/);
  assert.match(
    await findings(w, "dist/flash.bin", { fingerprints: [OS] }),
    /^failed.*\n.*wrong-root/,
  );
});

Deno.test("a legacy image is the weakest link, unless a header covers it", async () => {
  const output = "outputs:\n  boot.scr: { legacy: { file: Image, type: script, arch: arm } }";
  const script = "script: { output: boot.scr }";
  using bare = await chain((text) =>
    text.replace("outputs:", output).replace("fdtmap:", `${script}\n        fdtmap:`)
  );
  assert.match(await findings(bare, "dist/flash.bin", { keys: bare.path("keys") }), /^unchecked/);
  using w = await chain(() =>
    `version: 1
${output}
  flash.bin: { image: { entries: { pre-load: { content: script, key-name: os }, ${script} } } }`
  );
  assert.match(await findings(w, "dist/flash.bin", { keys: w.path("keys") }), /^verified/);
});

Deno.test("an entry must match its hash in the map, and hold the FIT that its name promises", async () => {
  using w = await chain((text) =>
    text.replace("spl: { file: Image }", "spl: { file: Image, hash: sha256, size: 8K }")
      .replace("kernel: { output: kernel.itb,", "fit: { output: kernel.itb,")
      .replace("fdtmap:", "spare.itb: { file: blank }\n        fdtmap:")
  );
  assert.match(await findings(w, "dist/flash.bin"), /^consistent[^]*warning no-fit .*spare.itb/);
  w.flip("dist/flash.bin", 100);
  w.flip("dist/flash.bin", 32 * 1024);
  const found = await findings(w, "dist/flash.bin");
  assert.match(found, /^error bad-hash dist\/flash.bin > spl: /m);
  assert.match(found, /^error no-fit dist\/flash.bin > fit: /m);
});

Deno.test("binman's map, which does not tell contents from padding, is checked where it can be", async () => {
  const entry = (name: string, more = "") =>
    `${name} { type = "blob"; filename = "${name}"; ${more} hash { algo = "sha256"; }; };`;
  const entries = entry("Image") + entry("board.dtb", "size = <512>;") + entry("z", "size = <9>;");
  using w = fitWorkspace({
    "in.dts": `/dts-v1/; / { binman { ${entries} fdtmap { }; }; };`,
    "z": "ends\0",
  });
  await w.fitseal("binman build -u -d in.dts -O .");
  const found = await findings(w, "image.bin");
  assert.match(found, /note unknown image.bin > z: its hash is not checked/);
  assert.doesNotMatch(found, /bad-hash|board.dtb: its hash/);
  w.flip("image.bin", 100);
  assert.match(await findings(w, "image.bin"), /error bad-hash image.bin > Image/);
});

Deno.test("whoever named keys for an unsigned FIT is told that nothing is signed", async () => {
  using w = fitWorkspace({ "kernel.its": its({ conf: "" }) });
  await w.fitseal("build kernel.its -o u.itb");
  const { err } = await w.refuses("verify u.itb --keys keys", /Nothing in u.itb is signed/, {
    status: 1,
  });
  assert.doesNotMatch(err, /give --dtb/);
});

Deno.test("an encrypted image fails against a tree without its AES key", async () => {
  using w = fitWorkspace({
    "kernel.its": its({ kernel: 'cipher { algo = "aes256"; key-name-hint = "aes"; };' }),
    "keys/aes.bin": noise("aes", 32),
  });
  await w.fitseal("mkimage -k keys -K u-boot.dtb -r -f kernel.its fit");
  assert.match(await findings(w, "fit", { dtb: ["u-boot.dtb"] }), /^verified/);
  w.write("other.dtb", w.read("u-boot.dtb"));
  editTree(w, "other.dtb", (root) => root.children.delete("cipher"));
  w.write("third.dtb", w.read("u-boot.dtb"));
  editTree(w, "third.dtb", (root) => {
    const [key] = root.child("cipher")!.list();
    key.parent!.add(key.copy("key-aes256-another"));
    key.remove();
  });
  for (const dtb of [["other.dtb"], ["u-boot.dtb", "other.dtb"], ["u-boot.dtb", "third.dtb"]]) {
    assert.match(await findings(w, "fit", { dtb }), /^failed\nerror no-cipher-key fit > \/images/);
  }
});
