// Each rule of the judge, and whether Debian's U-Boot agrees.
import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { parseBuildConfig } from "../../src/chain/build_config.ts";
import { RULES } from "../../src/chain/rules/table.ts";
import { built } from "../support/formats.ts";
import { testWith } from "../support/programs.ts";
import { QEMU, startsKernel, U_BOOT_CONFIG } from "../support/qemu.ts";
import { arm64Image, BOARD, filesOf, judged, type Scene } from "../support/scenes.ts";
import { noise, ROOT, Workspace } from "../support/workspace.ts";
import { CASES, keeping } from "./rule_cases.ts";

const project = (path: string) => Deno.readTextFileSync(`${ROOT}/${path}`);

for (const { name } of RULES) {
  Deno.test(`the rule ${name} tells an image that breaks it from one that keeps it`, async () => {
    const cases = CASES.filter(({ rule }) => rule === name);
    assert.notEqual(cases.length, 0);
    for (const one of cases) {
      const [broken, kept] = [await judged(one.breaks), await judged(keeping(one))];
      const found = broken.findings.find(({ code }) => code === name);
      assert.equal(found?.severity, one.severity, JSON.stringify(broken.findings, null, 1));
      assert.ok(found.stage && found.remedy);
      if (one.severity === "error") assert.equal(broken.verdict, "failed");
      else if (found.dependsOn) assert.ok(broken.dependsOn!.includes(found.dependsOn));
      assert.deepEqual(kept.findings.filter(({ code }) => code === name), []);
      if (name !== "example-key") {
        assert.notEqual(kept.verdict, "failed", JSON.stringify(kept.findings));
      }
    }
  });
}

Deno.test("the manual's page of rules is the table", () => {
  const rows = [...project("docs/rules.md").matchAll(/^\| `([\w-]+)` +\|(.*)\|$/gm)]
    .map(([, name, rest]) => [name, ...rest.split("|").map((cell) => cell.trim())]);
  assert.deepEqual(
    rows,
    RULES.map(({ name, stage, summary, remedy }) => [name, stage, summary, remedy]),
  );
});

Deno.test("a defconfig, or a file that is no .config, is refused with its line", () => {
  assert.throws(() => parseBuildConfig("CONFIG_ARM=y\n", "a"), /a: .*lacks CONFIG_SYS_ARCH/);
  assert.throws(() => parseBuildConfig("# a\nFIT=y\n", "a"), /a:2: expected a line such as/);
});

async function onDebian(scene: Scene) {
  const includes = { "virt.dts": project("examples/debian-qemu/virt.dts") };
  const { file, tree } = await filesOf(scene, project("examples/debian-qemu/u-boot.dts"), includes);
  using w = new Workspace({ "fit": file.read(), "u-boot.dtb": tree.read() });
  return await startsKernel(w, { fit: "fit", dtb: "u-boot.dtb" });
}

testWith(
  [...QEMU, U_BOOT_CONFIG],
  "Debian's U-Boot refuses what the judge refuses by its .config",
  async () => {
    const config = gunzipSync(Deno.readFileSync(U_BOOT_CONFIG)).toString();
    const kept = new Map<string, Scene>();
    for (const one of CASES.filter(({ debian }) => debian)) {
      const { log, started } = await onDebian(one.breaks);
      assert.match(log, one.debian!, `${one.rule}: ${log}`);
      assert.ok(!started, `${one.rule}: ${log}`);
      const { findings } = await judged(one.breaks, config);
      // A boot command that names the configuration would get past this one.
      const severity = one.rule === "no-match" ? "warning" : "error";
      assert.ok(findings.some((f) => f.code === one.rule && f.severity === severity), one.rule);
      kept.set(one.keeps ? `${kept.size}` : "usual", keeping(one));
    }
    for (const scene of kept.values()) {
      const { log, started } = await onDebian(scene);
      assert.ok(started, log);
      assert.equal((await judged(scene, config)).verdict, "verified");
    }
  },
);

testWith(
  [...QEMU, U_BOOT_CONFIG],
  "Debian's U-Boot boots what the judge says that it lets through",
  async () => {
    const config = gunzipSync(Deno.readFileSync(U_BOOT_CONFIG)).toString();
    const line = "-T multi -A arm64 -C none -a 40400000";
    const scenes: Record<string, [said: Scene, booted: Scene]> = {
      "no-required-key": [{ trust: [{ name: "os" }] }, { trust: [{ name: "os" }], sign: [] }],
      "any-image-key": ["os", "firmware"].map((key): Scene => ({
        trust: [{ name: "os", required: "image" }, { name: "firmware" }],
        sign: [{ key, images: true }],
      })) as [Scene, Scene],
      "boots-unsigned": [{}, {
        after: () => built(line, [arm64Image(), noise("ramdisk", 8), BOARD]),
      }],
    };
    for (const [rule, [said, booted]] of Object.entries(scenes)) {
      assert.ok((await judged(said, config)).findings.some(({ code }) => code === rule), rule);
      const { log, started } = await onDebian(booted);
      assert.ok(started, log);
    }
  },
);
