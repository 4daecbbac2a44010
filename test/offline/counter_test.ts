// A key that never signs a lower number than it has signed, and a board that compares it.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import * as fc from "fast-check";
import {
  approve,
  approvedResponse,
  BOTH,
  bringKey,
  ceremony,
  RELEASE,
  REQUEST,
  SIGN,
  TWO_OF_THREE,
} from "../support/ceremony.ts";
import { ends, fitseal } from "../support/in_process.ts";
import { keysYaml } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { boot, bringBoard, QEMU } from "../support/qemu.ts";
import { ANEW, ROOT, type Workspace } from "../support/workspace.ts";

const COUNTER = { counter: "rollback-index" };
const PER_PRODUCT = { counter: { property: "rollback-index", per: "product" } };
const DIRECT = "release -f builder/release.yaml --keys vault";

async function trip(w: Workspace, counter: number | string, status = 0, product = "panel") {
  await ends(w, `${REQUEST} --set counter=${counter} --set product=${product}`);
  return await ends(w, SIGN, status);
}

Deno.test("the vault signs the same counter again and a higher one, but no lower one, whoever approves", async () => {
  using w = await ceremony({ os: { ...TWO_OF_THREE, ...COUNTER } });
  assert.match(await approvedResponse(w), /Counter of key "os": rollback-index 7, its first/);
  assert.match(await ends(w, `${SIGN} ${BOTH}`), /rollback-index 7, after 7/);
  assert.match(await approvedResponse(w, " --set counter=9"), /rollback-index 9, after 7/);
  const before = [w.digests("vault"), w.text("response")];
  for (const counter of [8, 7]) {
    for (const line of [REQUEST, approve("ci"), approve("qa")]) {
      await ends(w, `${line} --set counter=${counter}`);
    }
    const said = await ends(w, `${SIGN} ${BOTH}`, 2);
    assert.ok(
      said.includes(`has signed rollback-index 9, and does not sign the lower counter ${counter}`),
      said,
    );
  }
  assert.deepEqual([w.digests("vault"), w.text("response")], before);
});

Deno.test("a request that is refused or only shown uses no number", async () => {
  using w = await ceremony({ os: { ...TWO_OF_THREE, ...COUNTER } });
  await trip(w, 1000, 2);
  w.write("vault/keys.yaml", keysYaml({ os: COUNTER }));
  await ends(w, "sign-request request --keys vault");
  await ends(w, "sign-request request --keys vault --yes -o vault/counters.yaml", 2);
  assert.ok(!w.has("vault/counters.yaml"));
  await trip(w, 1);
  assert.match(
    await ends(w, `${REQUEST.replace("-o request", "-o vault/counters.yaml")}`, 2),
    /never overwritten/,
  );
});

Deno.test("by any mix of paths, products and caches, a key signs exactly the counters that are not lower", async () => {
  const step = fc.record({
    counter: fc.integer({ min: 1, max: 5 }),
    product: fc.constantFrom("panel", "sensor"),
    path: fc.constantFrom("offline", "release", "sign", "mkimage"),
  });
  const runs = await fc.sample(fc.array(step, { minLength: 14, maxLength: 14 }), {
    seed: 16,
    numRuns: 4,
  });
  for (const [i, steps] of runs.entries()) {
    using w = await ceremony({ os: i % 2 ? PER_PRODUCT : COUNTER });
    const highest = new Map<string, number>();
    for (const { counter, product, path } of steps) {
      const [set, line] = [
        `--set counter=${counter} --set product=${product}`,
        i % 2 ? product : "",
      ];
      const status = counter >= (highest.get(line) ?? 0) ? 0 : 2;
      if (path === "offline") await trip(w, counter, status, product);
      else if (path === "release") await ends(w, `${DIRECT} ${set}`, status);
      else {
        await ends(w, `build builder/release.yaml kernel.itb ${set} -o plain.itb`);
        await ends(
          w,
          path === "sign" ? "sign plain.itb --keys vault" : "mkimage -F -G vault/os.key plain.itb",
          status,
        );
      }
      if (status === 0) highest.set(line, counter);
    }
  }
});

Deno.test("another log, another name, a lost file or a changed rule does not lower the counter", async () => {
  using w = await ceremony({ os: COUNTER });
  await trip(w, 7);
  await trip(w, 6, 2);
  assert.match(await ends(w, `${SIGN} --log other.log`, 2), /vault.counters.yaml/);
  bringKey(w, "os", "vault", { secret: true, as: "copy" });
  w.write("copy.yaml", RELEASE.replace("sign: os", "sign: copy").replace("Image", "builder/Image"));
  assert.match(
    await ends(w, "release -f copy.yaml --keys vault --set counter=6", 2),
    /lower counter 6/,
  );
  const kept = w.text("vault/counters.yaml");
  Deno.removeSync(w.path("vault/counters.yaml"));
  assert.match(await ends(w, SIGN, 2), /That number is from the log/);
  w.write("vault/counters.yaml", kept.replace("highest: 7", "highest: 3"));
  assert.match(await ends(w, `${DIRECT} --set counter=6`, 2), /That number is from the log/);
  for (const name of ["os.key", "os.crt", "keys.yaml"]) {
    Deno.mkdirSync(w.path("links"), { recursive: true });
    Deno.symlinkSync(w.path(`vault/${name}`), w.path(`links/${name}`));
    assert.match(
      await ends(w, `${DIRECT.replace("vault", "links")} --set counter=6`, 2),
      /lower counter 6/,
    );
  }
  for (const damaged of ["", kept.replace("highest: 7", "highest: seven")]) {
    w.write("vault/counters.yaml", damaged);
    assert.match(await ends(w, SIGN, 2), /error: vault.counters.yaml/);
  }
  w.write("vault/counters.yaml", Buffer.from(`\ufeff${kept.replaceAll("\n", "\r\n")}`, "utf16le"));
  w.write("vault/keys.yaml", keysYaml({ os: PER_PRODUCT }));
  await trip(w, 6, 2, "new");
  await trip(w, 9, 0, "new");
  await trip(w, 8);
  w.write("vault/keys.yaml", keysYaml({ os: COUNTER }));
  await trip(w, 8, 2);
  w.edit("vault/counters.yaml", "highest: 9", "highest: 8");
  await trip(w, 8, 2);
  w.edit("vault/counters.yaml", "highest: 8", "highest: 8, despite: 9");
  await trip(w, 8);
  await trip(w, 7, 2);
});

Deno.test("a key with a counter signs nothing in which a board would find no such number", async () => {
  using w = await ceremony({});
  w.write("vault/keys.yaml", keysYaml({ os: { ...PER_PRODUCT, allow: { "bare-digests": true } } }));
  const second = RELEASE.slice(RELEASE.indexOf("  kernel.itb")).replace("kernel.itb", "old.itb");
  const cases: [string, RegExp][] = [
    [RELEASE.replace("rollback-index", "other"), /the FIT's root has no "rollback-index"/],
    [RELEASE.replace("$(counter)", '"7"'), /is not one 32-bit number/],
    [RELEASE.replace("$(counter)", "[0, 7]"), /is not one 32-bit number/],
    [RELEASE.replace("$(counter)", '"123"'), /is the text "123"/],
    [RELEASE.replace(", product: $(product)", ""), /the FIT's root has no "product"/],
    [RELEASE.replace("product: $(product)", "product: [panel, x]"), /"product" is not one word/],
    [RELEASE.replace("product: $(product)", 'product: "panel "'), /"product" is not one word/],
    [RELEASE.replace("os: linux", "os: linux, sign: os"), /so it signs only FIT configurations/],
    [`${RELEASE}provenance: os\n`, /so it signs only FIT configurations/],
    [
      RELEASE + second.replace("$(counter)", "8"),
      /is asked to sign both \d and rollback-index \d for "panel"/,
    ],
  ];
  for (const [release, cause] of cases) {
    w.write("builder/release.yaml", release);
    await ends(w, REQUEST);
    assert.match(await ends(w, SIGN, 2), cause);
    assert.match(await ends(w, `${REQUEST} --keys vault`, 2), cause);
    assert.match(await ends(w, DIRECT, 2), cause);
    assert.ok(!w.has("response") && !w.has("builder/dist/kernel.itb"));
    if (w.has("vault/counters.yaml")) Deno.removeSync(w.path("vault/counters.yaml"));
  }
});

Deno.test("of two processes that sign at once, neither forgets the other's counter", async () => {
  using w = await ceremony({ os: PER_PRODUCT });
  const products = ["a", "b", "c"];
  await Promise.all(
    products.map((name) =>
      w.fitseal(`${DIRECT} --set product=${name} --no-cache -o ${name}`, ANEW)
    ),
  );
  for (const name of products) {
    assert.equal((await fitseal(w, `${DIRECT} --set product=${name} --set counter=6`)).status, 2);
  }
});

testWith(
  QEMU,
  "U-Boot with the manual's boot command starts no older image and no other product's",
  async () => {
    const [, script] = /```dts\n([^]*?)```/.exec(
      Deno.readTextFileSync(join(ROOT, "docs/approvals.md")),
    )!;
    const release = RELEASE.replace(
      "      configurations",
      "        fdt: { file: ../virt.dts, type: flat_dt, arch: arm64 }\n$&",
    )
      .replace("kernel: kernel,", "kernel: kernel, fdt: fdt,") +
      "  u-boot.dtb: { dtb: ../u-boot.dts, trust: [{ key: os, required: conf }] }\n";
    using w = await ceremony({}, release);
    bringBoard(w);
    w.write("u-boot.dts", w.text("u-boot.dts") + script);
    const starts = async (set: string, alter?: (fit: Buffer) => void) => {
      await ends(w, `${DIRECT} ${set} -o out`);
      const fit = Buffer.from(w.read("out/kernel.itb"));
      alter?.(fit);
      w.write("boot.itb", fit);
      const { log } = await boot(w, { dtb: "out/u-boot.dtb", fit: "boot.itb" }, /Starting kernel/);
      assert.notEqual(log.includes("Starting kernel"), log.includes("Refused"), log);
      return log.includes("Starting kernel");
    };
    assert.equal(await starts("--set counter=7"), true);
    assert.equal(await starts("--set counter=16"), true);
    assert.equal(await starts("--set counter=6"), false);
    assert.equal(await starts("--set counter=9 --set product=sensor"), false);
    // The counter is the cell before the three words that start the product's property.
    const raise = (fit: Buffer) => {
      const at = fit.indexOf("panel\0") - 16;
      assert.equal(fit.readUInt32BE(at), 6);
      fit.writeUInt32BE(9, at);
    };
    assert.equal(await starts("--set counter=6", raise), false);
  },
);

Deno.test("what was signed after a number was taken back still counts in the log", async () => {
  using w = await ceremony({ os: COUNTER });
  for (const counter of [999, 1000]) await trip(w, counter);
  w.edit("vault/counters.yaml", "highest: 1000", "highest: 10, despite: 1000");
  const backup = w.text("vault/counters.yaml");
  for (const counter of [11, 20]) await trip(w, counter);
  w.write("vault/counters.yaml", backup);
  assert.match(await trip(w, 12, 2), /has signed rollback-index 20/);
  await trip(w, 500);
  w.edit("vault/counters.yaml", "highest: 500, despite: 1000", "highest: 20, despite: 500");
  await trip(w, 21);
});

Deno.test("a key that signed before it had the rule is warned of, once", async () => {
  using w = await ceremony({});
  await trip(w, 50);
  w.write("vault/keys.yaml", keysYaml({ os: COUNTER }));
  assert.match(await trip(w, 51), /warning: key "os" signed before it had a counter/);
  assert.doesNotMatch(await trip(w, 52), /warning/);
});

Deno.test("rules and records that cannot be read are not taken for absent", async () => {
  using w = await ceremony({ os: COUNTER });
  await trip(w, 7);
  for (const name of ["keys.yaml", "counters.yaml", "signing.log"]) {
    const path = w.path(`vault/${name}`);
    Deno.renameSync(path, w.path("kept"));
    const standIns = [
      [() => Deno.symlinkSync("../gone/file", path), "a link to ../gone/file, which is not there"],
      [() => Deno.mkdirSync(path), "a folder"],
    ] as const;
    for (const [make, cause] of standIns) {
      make();
      for (const line of [SIGN, DIRECT]) {
        assert.match(await ends(w, line, 2), new RegExp(`${name}.* is ${cause}`));
      }
      Deno.removeSync(path);
    }
    Deno.renameSync(w.path("kept"), path);
  }
});

Deno.test("a log that cannot be written uses up no counter", async () => {
  using w = await ceremony({ os: COUNTER });
  await ends(w, REQUEST);
  assert.match(await ends(w, `${SIGN} --log absent/log`, 2), /Nothing is signed without a log/);
  assert.ok(!w.has("vault/counters.yaml"));
});

Deno.test("a key that moves behind a link, or whose link moves on, keeps its number", async () => {
  for (const linked of [["os.key"], ["os.key", "keys.yaml"]]) {
    using w = await ceremony({ os: COUNTER });
    await ends(w, DIRECT);
    for (const name of ["os.key", "keys.yaml"]) {
      for (const volume of ["first", "second"]) {
        w.bring(w.path(`vault/${name}`), `${volume}/${name}`);
      }
      Deno.removeSync(w.path(`vault/${name}`));
    }
    for (const name of linked) Deno.symlinkSync(`../data/${name}`, w.path(`vault/${name}`));
    Deno.symlinkSync("first", w.path("data"));
    assert.match(await ends(w, `${DIRECT} --set counter=6`, 2), /has signed rollback-index 7/);
    await trip(w, 8);
    await ends(w, `${DIRECT} --set counter=9`);
    assert.match(w.text("first/counters.yaml"), /highest: 9/);
    Deno.removeSync(w.path("data"));
    Deno.symlinkSync("second", w.path("data"));
    assert.match(await ends(w, `${DIRECT} --set counter=8`, 2), /has signed rollback-index 9/);
  }
});
