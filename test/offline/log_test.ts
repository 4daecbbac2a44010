// What the signing log tells a reviewer.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { writeTree } from "../../src/fdt/write.ts";
import {
  approvedResponse,
  BOTH,
  ceremony,
  FINISH,
  RELEASE,
  REQUEST,
  SIGN,
  TWO_OF_THREE,
} from "../support/ceremony.ts";
import { ends } from "../support/in_process.ts";
import { noise, sha256, type Workspace } from "../support/workspace.ts";

const IMAGE = "builder/dist/kernel.itb";
const LOG = "vault/signing.log";

function keepLines(w: Workspace, count: number) {
  w.write(LOG, w.text(LOG).split(/(?<=\n)/).slice(0, count).join(""));
}

Deno.test("an entry says what was signed, when, by whom and on whose approval", async () => {
  using w = await ceremony({
    os: { ...TWO_OF_THREE, counter: { property: "rollback-index", per: "product" } },
  });
  await approvedResponse(w);
  await ends(w, `${SIGN} ${BOTH} --operator custodian-2`);
  await ends(w, FINISH);
  assert.match(
    await ends(w, "log vault"),
    /\n2 +20\d\d-\S+ +\S+ +os +FIT configuration "conf" +kernel.itb +rollback-index 7 for "panel" +custodian-2 +ci,qa\n/,
  );
  for (const line of ["log vault --long", `log vault ${IMAGE}`]) {
    const said = await ends(w, line);
    const hash = `hash-1 sha256 ${sha256(noise("kernel", 5003))}`;
    for (
      const fact of [hash, 'description "Autumn release"', 'approved by "qa"', "by custodian-2"]
    ) {
      assert.ok(said.includes(fact), `${fact}\n${said}`);
    }
  }
  const { files, entries } = JSON.parse(await ends(w, `log vault ${IMAGE} --json`));
  assert.deepEqual(files, [{ file: IMAGE, problems: [], unsigned: [], entries: [1, 2] }]);
  assert.deepEqual(entries[1].counter, { property: "rollback-index", product: "panel", value: 7 });
  w.edit(LOG, "custodian-2", "custodian-3");
  assert.match(await ends(w, "log vault", 1), /signing.log:2: the chain is broken/);
});

Deno.test("an image is found only if the log has each of its signatures, over what it now holds", async () => {
  const flash =
    `  flash.bin: { image: { entries: { pre-load: { content: fit, key-name: os }, fit: { output: kernel.itb } } } }
  update.bin: { image: { entries: { efi-capsule: { image-index: 1, image-guid: 09d7cf52-0720-4710-91d1-08469b7fe9c8, private-key: os, public-key-cert: keys/os.crt, entries: { data: { file: Image } } } } } }\n`;
  using w = await ceremony({}, `${RELEASE}${flash}provenance: os\n`);
  for (const line of [REQUEST, SIGN, FINISH]) await ends(w, line);
  assert.match(
    await ends(w, "log vault builder/dist/flash.bin"),
    /found: builder.dist.flash.bin, in entry 1, 2, 3\n/,
  );
  assert.match(await ends(w, "log vault builder/dist/update.bin"), /in entry 4\n/);
  assert.ok(
    (await ends(w, "log vault --long")).includes(
      `file "kernel.itb" sha256 ${sha256(w.read(IMAGE))}`,
    ),
  );

  const image = Buffer.from(w.read(IMAGE));
  const changed = async (offset: number) => {
    w.write("changed.itb", image);
    w.flip("changed.itb", offset);
    return await ends(w, "log vault changed.itb", 1);
  };
  assert.match(
    await changed(image.indexOf("Autumn")),
    /signature of entry 1, but what it covers was changed/,
  );
  assert.match(
    await changed(image.indexOf(noise("kernel", 20))),
    /FAILED: .*the data does not match/,
  );
  w.write("changed.bin", w.read("builder/dist/flash.bin"));
  w.flip("changed.bin", Buffer.from(w.read("changed.bin")).indexOf("signer-name"));
  assert.match(
    await ends(w, "log vault changed.bin", 1),
    /signature of entry 2, but what it covers was changed/,
  );
  const tree = readTree(Source.of(image), "fit");
  tree.root.ensure("configurations").ensure("added").set("kernel", "kernel");
  w.write("added.itb", writeTree(tree).read());
  assert.match(await ends(w, "log vault added.itb", 1), /configurations.added: it is not signed/);
  assert.match(await ends(w, "log vault builder/dist/provenance.dsse.json"), /in entry 5\n/);
  w.write("empty.log", "");
  await ends(w, `log empty.log ${IMAGE}`, 1);
  await ends(w, `log empty.log ${IMAGE} --with vault`);
  await ends(w, "release -f builder/release.yaml --keys vault --set counter=8 -o unlogged");
  assert.match(
    await ends(w, "log vault unlogged/kernel.itb", 1),
    /^FAILED: .*the log has no entry for this signature\n$/,
  );
  w.write(
    "both.bin",
    Buffer.concat([image, Buffer.alloc(8192 - image.length), w.read("unlogged/kernel.itb")]),
  );
  assert.match(
    await ends(w, "log vault both.bin", 1),
    /Entry 1[^]*signature-1: the log has no entry/,
  );
  assert.match(await ends(w, "log vault builder/Image", 1), /holds no signature/);
});

Deno.test("the last response shows that the log was cut short, also after a request was signed again", async () => {
  using w = await ceremony({});
  const sign = async (counter: number) => {
    await ends(w, `${REQUEST} --set counter=${counter}`);
    await ends(w, SIGN);
    assert.match(await ends(w, "log vault response"), /whole: /);
    return JSON.parse(w.text("response")).version;
  };
  assert.deepEqual([await sign(1), await sign(2), await sign(1)], [1, 1, 2]);
  await ends(w, FINISH);
  keepLines(w, 1);
  await ends(w, "log vault");
  assert.match(
    await ends(w, "log vault response", 1),
    /lacks its entry \w+: the log was cut short/,
  );
  await sign(2);
  w.write(
    "response",
    Buffer.from(`\ufeff${w.text("response").replaceAll("\n", "\r\n")}`, "utf16le"),
  );
  await ends(w, "log vault response");
  for (const count of [1, 0]) {
    keepLines(w, count);
    assert.match(
      await ends(w, "log vault response", 1),
      /lacks 1 of its 1 signature: the log was cut/,
    );
  }
});

Deno.test("a log of version 1 goes on, and its images and response are found in it", async () => {
  using w = await ceremony({});
  w.bring("test/stored/1", "old");
  w.write(LOG, w.read("old/signing.log"));
  for (const line of [REQUEST, SIGN, FINISH]) await ends(w, line);
  assert.ok(w.text(LOG).startsWith(w.text("old/signing.log")));
  assert.match(
    await ends(w, `log vault old/shipped/flash.bin old/response ${IMAGE}`),
    /in entry 5\nwhole: 5 sig/,
  );
});
