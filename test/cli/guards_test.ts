// Slips that would lose a key or an input, or sign the wrong thing, with a status of 0.
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { compress, COMPRESSORS, statedSize } from "../../src/bytes/compress/mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { readFit } from "../../src/fit/fit.ts";
import { sampleFip } from "../support/boot_images.ts";
import { blob, KEYS, pack, refused, replaced, sampleFit, signed } from "../support/flash.ts";
import { keysYaml, makeKey } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { dtb, fitWorkspace, its, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const SIGN = "mkimage -q -f kernel.its -k keys";

/** kernel.its, with a key of its own under the name that it asks for. */
async function withOwnKey(files = {}) {
  const w = fitWorkspace(files);
  await makeKey(w, "os", "rsa2048", "own");
  return w;
}

Deno.test("no output replaces a key, keys.yaml or a signing log", async () => {
  using w = await withOwnKey({ "own/aes.bin": noise("aes", 32), "own/signing.log": "{}\n" });
  w.write("own/keys.yaml", keysYaml({ os: { role: "signs" } }));
  w.write("elsewhere.txt", `\ufeff${w.text("own/os.key").replaceAll("\n", "\r\n")}`);
  Deno.symlinkSync(w.path("own/os.key"), w.path("link"));
  const before = w.digests();
  for (const name of ["os.key", "os.crt", "aes.bin", "keys.yaml", "signing.log"]) {
    await w.refuses(`build kernel.its -o own/${name}`, /never overwritten/);
  }
  await w.refuses("build kernel.its -o elsewhere.txt", /elsewhere.txt is a key file/);
  await w.refuses("mkimage -f kernel.its -k own link", /os.key is a key file/);
  assert.deepEqual(w.digests(), before);
  w.write("small.bin", noise("small", 32));
  await w.fitseal("build kernel.its -o small.bin");
});

Deno.test("no output replaces an input, and no path is empty or a dash", async () => {
  using w = fitWorkspace({ "fit.itb": sampleFit() });
  const before = w.digests();
  for (
    const line of [
      "build kernel.its -o ./kernel.its",
      "build kernel.its -o Image",
      "mkimage -f kernel.its kernel.its",
      "extract fit.itb kernel -o fit.itb",
      "replace fit.itb kernel Image -o Image",
      "verify fit.itb --html fit.itb",
    ]
  ) await w.refuses(line, /both an input and the output/);
  await w.refuses("extract fit.itb kernel -o -", /does not write files to standard output/);
  await w.refuses(["mkimage", "-f", "kernel.its", "-k", "", "a"], /-k is given an empty path/);
  assert.deepEqual(w.digests(), before);
  await w.fitseal("replace fit.itb kernel Image -o fit.itb");
  for (const _ of [1, 2]) await w.fitseal("extract fit.itb kernel -o kernel");
});

Deno.test("a tree that gets an AES key is for its owner alone", async () => {
  using w = fitWorkspace({ "keys/aes.bin": noise("aes", 32) });
  await w.fitseal("embed-key u-boot.dtb --keys keys --decrypt aes");
  assert.equal(Deno.statSync(w.path("u-boot.dtb")).mode! & 0o777, 0o600);
});

Deno.test("keys go in an appended tree, and never in one that ends a FIT", async () => {
  const program = new Uint8Array([...noise("code", 4096), ...dtb('model = "Control";')]);
  using w = fitWorkspace({ "u-boot.bin": program });
  await w.fitseal("build kernel.its -E -o external.itb");
  w.write("padded.bin", new Uint8Array([...noise("spl", 512), ...w.read("external.itb")]));
  const before = w.digests();
  await w.refuses("embed-key padded.bin --keys keys --key os", /packed inside an image/);
  await w.refuses(`${SIGN} -K padded.bin out.itb`, /packed inside an image/);
  assert.deepEqual(w.digests(), before);
  await w.fitseal("embed-key u-boot.bin --keys keys --key os --required conf");
  await makeKey(w, "os", "rsa2048", "own");
  const { err } = await w.fitseal("embed-key u-boot.bin --keys own --key os");
  assert.match(err, /key "os" was another key \([\da-f]{16}\), and is now [\da-f]{16}/);
});

Deno.test("replace renews only a signature that held, and says when it cannot", async () => {
  using w = await withOwnKey({ "good.itb": await signed(sampleFit()), "new": noise("new", 99) });
  const forged = w.read("good.itb");
  forged.set(new TextEncoder().encode("Minix"), Buffer.from(forged).indexOf("Linux"));
  await refused(replaced(forged, { kernel: "new" }, { keys: KEYS }), /did not hold for the key/);
  await w.refuses("replace good.itb kernel new --keys own", /did not hold for the key "os"/);
  await w.refuses("replace good.itb kernel new --keys kyes", /no key directory kyes/);
  await makeKey(w, "other", "ecdsa256", "others");
  await w.refuses("replace good.itb kernel new --keys others", /no key "os" to renew it/);
  const { err } = await w.fitseal("replace good.itb kernel new --keys others --allow-stale");
  assert.match(err, /is stale and was removed/);
});

Deno.test("replace warns of data that a board could not use, or that is no longer signed", async () => {
  const warnings = async (image: Uint8Array, changes: Record<string, string | Uint8Array>) => {
    const said: string[] = [];
    await replaced(image, changes, { warn: (message) => said.push(message) });
    return said.join("\n");
  };
  assert.match(await warnings(sampleFit(), { kernel: gzipSync("a") }), /compressed with gzip/);
  assert.match(await warnings(sampleFit(), { fdt: "junk" }), /not a device tree/);
  assert.equal(await warnings(sampleFit(), { kernel: "new", fdt: dtb("") }), "");
  const fit = await signed(sampleFit());
  const flash = await pack(`allow-repack; ${blob("fit")} fdtmap {};`, { fit });
  assert.match(await warnings(flash, { fit: sampleFit() }), /new data is not signed/);
  const fip = sampleFip({ "nt-fw": noise("u-boot", 64), "nt-fw-cert": noise("cert", 64) });
  assert.match(await warnings(fip, { "nt-fw": "new" }), /certificates are not renewed/);
});

Deno.test("signing again tells of each key that it lacks", async () => {
  using w = fitWorkspace({ "fit.itb": await signed(sampleFit()) });
  await makeKey(w, "other", "ecdsa256", "others");
  const before = w.digests();
  await w.refuses("sign fit.itb --keys kyes", /no key directory kyes/);
  await w.refuses("mkimage -F -k kyes fit.itb", /no key directory kyes/);
  await w.refuses("mkimage -F -k others -K u-boot.dtb -r fit.itb", /no key "os" to put in u-boot/);
  await w.refuses("mkimage -F -K u-boot.dtb -r fit.itb", /no key to put in u-boot.dtb/);
  assert.match((await w.fitseal("sign fit.itb --keys others")).err, /kept unchecked/);
  assert.deepEqual(w.digests(), before);
});

Deno.test("mkimage warns where it signs nothing, or less than the tree will require", async () => {
  const second = its({ conf: `}; conf-2 { kernel = "kernel"; ${signatureNode()}` });
  using w = fitWorkspace({ "kernel.its": its({ conf: "" }), "two.its": second });
  for (const options of ["-k keys", "-r", "-K u-boot.dtb"]) {
    const { err } = await w.fitseal(`mkimage -f kernel.its ${options} out`);
    assert.match(err, /nothing is signed/);
  }
  const { err } = await w.fitseal("mkimage -f two.its -k keys -K u-boot.dtb -r out");
  assert.match(err, /conf-1: the required key "os" does not sign it/);
  assert.doesNotMatch(err, /conf-2/);
});

testWith(
  ["openssl"],
  "mkimage takes standard input, -v, a late comment and its own variable",
  async () => {
    using w = await withOwnKey();
    await w.tool("openssl pkey -in own/os.key -aes128 -passout pass:abcd -out locked.key");
    const env = { MKIMAGE_SIGN_PASSWORD: "abcd" };
    await w.fitseal("mkimage -v -f - -G locked.key -K u-boot.dtb -r out", { env, input: its() });
    await w.fitseal("mkimage -F -k own -c hello out");
    const { root } = readFit(Source.of(w.read("out")), "out").tree;
    assert.equal(root.find("/configurations/conf-1/signature-1")!.string("comment"), "hello");
    await w.fitseal("verify out --dtb u-boot.dtb");
    await w.refuses("mkimage -A aarch64 -d Image out", /Did you mean "arm64"/);
  },
);

Deno.test("keys.yaml holds however a key is reached, and is not ignored for a slip", async () => {
  using w = await withOwnKey({ "own/keys.yaml": keysYaml({ os: { status: "revoked" } }) });
  await w.refuses("mkimage -f kernel.its -G own/os.key out", /is revoked/);
  w.write("own/copy.key", w.read("own/os.key"));
  await w.refuses("mkimage -f kernel.its -G own/copy.key out", /is revoked/);
  w.edit("own/keys.yaml", "os:", "OS:");
  await w.refuses("mkimage -f kernel.its -k own out", /no key "OS"\n.*Did you mean "os"/);
  Deno.renameSync(w.path("own/keys.yaml"), w.path("own/keys.yml"));
  await w.refuses("mkimage -f kernel.its -k own out", /keys.yml: the rules.*would be ignored/);
});

Deno.test("a key that is not what it seems is refused or pointed out", async () => {
  using w = new Workspace({
    hex: noise("aes", 16).toHex(),
    counting: Uint8Array.from({ length: 32 }, (_, i) => i).toHex(),
    random: noise("seed", 32).toHex(),
  });
  await w.refuses("keys import aes hex --aes --keys keys", /hexadecimal text/);
  const keygen = (seed: string) =>
    w.fitseal(`keygen ${seed} --algo ecdsa256 --keys keys --seed-file ${seed}`);
  assert.match((await keygen("counting")).err, /follows a pattern/);
  assert.doesNotMatch((await keygen("random")).err, /follows a pattern/);
});

Deno.test("a signing command's error never repeats a private key", async () => {
  using w = await withOwnKey();
  w.write("own/keys.yaml", keysYaml({ os: { command: ["sh", "-c", "cat os.key >&2; exit 1"] } }));
  const { err } = await w.refuses("mkimage -f kernel.its -k own out", /\(a private key\)/, {
    permissions: ["--allow-run"],
  });
  for (const line of w.text("own/os.key").split("\n").filter((line) => line.length > 8)) {
    assert.ok(!err.includes(line));
  }
});

Deno.test("an empty or faked image is signed only on request", async () => {
  for (const data of [new Uint8Array(0), new Uint8Array(1024)]) {
    using w = fitWorkspace({ Image: data });
    await w.fitseal("build kernel.its -o fit.itb");
    await w.refuses("sign fit.itb --keys keys", /kernel: its data is .* as a missing blob's is/);
    const { err } = await w.fitseal("sign fit.itb --keys keys --allow-empty");
    assert.match(err, /as a missing blob's is/);
  }
});

Deno.test("a configuration whose image names are not text is not signed", async () => {
  using w = fitWorkspace();
  w.edit("kernel.its", 'kernel = "kernel";', 'kernel = "kernel", [41];');
  await w.refuses(`${SIGN} out`, /conf-1: its kernel is not a list of names/);
});

Deno.test("the size that a stream states is its expanded size", async () => {
  const data = Source.of(new Uint8Array(70_001));
  assert.equal(statedSize(Source.of(gzipSync(data.read()))), data.size);
  for (const format of COMPRESSORS) {
    const size = statedSize(await compress(format, data));
    assert.ok(size === data.size || (size === undefined && format !== "gzip"), format);
  }
  assert.equal(
    statedSize(Source.of(Uint8Array.fromHex("5d00008000ffffffffffffffff00"))),
    undefined,
  );
});
