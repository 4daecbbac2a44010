// The signing machine's kit, where there is no network, no home, no Node.js and no write access.
import assert from "node:assert/strict";
import { join } from "node:path";
import { keysYaml, makeKey, releaseFile } from "../support/key_tools.ts";
import { run, testWith } from "../support/programs.ts";
import { boot, bringBoard, KERNEL_IMAGE, QEMU } from "../support/qemu.ts";
import { assertTakesNames } from "../support/tool_names.ts";
import { assertWorkersAnswer } from "../support/workers.ts";
import { ROOT, Workspace } from "../support/workspace.ts";

const RELEASE = `version: 1
x-fit: &fit
  images: { kernel: { file: virt.dts, type: firmware, arch: arm64 } }
  configurations: { conf: { firmware: kernel } }
outputs:
  u-boot.dtb: { dtb: u-boot.dts, trust: { key: os, required: conf } }
  kernel.itb:
    fit:
      images: { kernel: ${KERNEL_IMAGE}, fdt: { file: virt.dts, type: flat_dt, arch: arm64 } }
      configurations: { conf: { kernel: kernel, fdt: fdt } }
    sign: os
  pss.itb: { fit: *fit, sign: { key: os, padding: pss } }
  ecdsa.itb: { fit: *fit, sign: ec, verify: [] }
  flash.bin:
    image: { entries: { pre-load: { content: fit, key-name: os }, fit: { output: pss.itb } } }
`;

/** Mounts the kit read-only, shows that there is no network, and runs it with nothing on PATH. */
const SEALED = `mount --bind fitseal-kit fitseal-kit && mount -o remount,bind,ro fitseal-kit &&
  ! touch fitseal-kit/x 2>/dev/null && test "$(grep -c : /proc/net/dev)" = "$(grep -Ec '(lo|tunl0|sit0|ip6tnl0):' /proc/net/dev)" &&
  exec env -i HOME="$PWD/home" PATH=/nonexistent fitseal-kit/fitseal "$@"`;

/** The digest of the kit of each project that one was built from. */
const built = new Map<string, string>();

async function kit(project: string, output: string) {
  const { out } = await run(Deno.execPath(), ["task", "-q", "kit", "-o", output], { cwd: project });
  assert.match(out, /^[\da-f]{64} /);
  return built.getOrInsert(project, out.slice(0, 64));
}

testWith(
  [...QEMU, "unshare", "tar", "sha256sum", "script"],
  "the whole trip works from the kit alone",
  async () => {
    using w = new Workspace({ "release.yaml": RELEASE });
    bringBoard(w);
    Deno.mkdirSync(w.path("home"));
    for (const [name, kind] of [["os", "rsa2048"], ["ec", "ecdsa384"]] as const) {
      await makeKey(w, name, kind, "secure");
      w.write(`keys/${name}.crt`, w.read(`secure/${name}.crt`));
    }
    await kit(ROOT, w.path("kit.tar"));
    await w.tool("tar xf kit.tar");
    await w.tool("sha256sum -c SHA256SUMS", { cwd: w.path("fitseal-kit") });
    assert.match(w.text("fitseal-kit/DENO-LICENSE"), /the Deno authors/);
    assert.match(w.text("fitseal-kit/THIRD-PARTY-LICENSES"), /^yaml \d/m);
    const terminal = await w.tool(["script", "-qec", "fitseal-kit/fitseal --version", "/dev/null"]);
    assert.match(terminal.out, /^fitseal \S+\s*$/);
    await assertTakesNames(w, "fitseal-kit/fitseal");
    const sealed = "run -q --no-config --no-remote --no-npm --deny-net --deny-import -RWE".split(
      " ",
    );
    const program = w.path("fitseal-kit/fitseal.mjs");
    await assertWorkersAnswer(w.path("fitseal-kit/deno"), [...sealed, program], true);

    await w.fitseal("request -o request");
    const inVault = (line: string) =>
      w.tool([
        ..."unshare --map-root-user --net --mount sh -c".split(" "),
        SEALED,
        "sh",
        ...line.split(" "),
      ]);
    const { err } = await inVault("sign-request request --keys secure -o response --yes");
    assert.match(err, /^wrote 5 signatures to response/);
    assert.deepEqual(w.digests("home"), {});

    await w.fitseal("release --signatures response");
    await w.fitseal("release --keys secure -o direct");
    assert.deepEqual(w.digests("dist"), w.digests("direct"));
    const { log, linux } = await boot(w, { dtb: "dist/u-boot.dtb", fit: "dist/kernel.itb" });
    assert.match(log, /sha256,rsa2048:os\+ OK/);
    assert.ok(linux, log);

    await inVault("keygen qa --algo ecdsa256 --keys secure --shares 2-of-3");
    w.write(
      "secure/keys.yaml",
      keysYaml({ os: { approvals: { need: 1, from: "qa" }, counter: "timestamp" } }),
    );
    w.write("release.yaml", releaseFile("os"));
    w.write("kernel", "a kernel");
    await w.fitseal("request -o request");
    await inVault("approve request --keys secure --key qa -o approval");
    await inVault(
      "sign-request request --keys secure --approval approval --operator o -o response --yes",
    );
    assert.match(
      (await inVault("log secure response")).out,
      /approved by "qa".*\n +counter timestamp 0/,
    );
  },
);

Deno.test("the kit has the same bytes from another checkout, and names no folder", async () => {
  using w = new Workspace();
  for (
    const path of "src tasks bin packaging deno.json deno.lock package.json LICENSE".split(" ")
  ) {
    w.bring(path, join("copy", path));
  }
  const here = built.get(ROOT) ?? await kit(ROOT, w.path("a.tar"));
  assert.equal(await kit(w.path("copy"), w.path("b.tar")), here);
  const program = new TextDecoder().decode(
    w.read("b.tar").subarray(Deno.statSync(Deno.execPath()).size),
  );
  assert.doesNotMatch(program, /\.cache\/deno|registry\.npmjs|node_modules\/(?!@deno)/);
});
