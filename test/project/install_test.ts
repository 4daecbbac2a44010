// fitseal outside its checkout.
import assert from "node:assert/strict";
import { join } from "node:path";
import { attemptRun, testWith } from "../support/programs.ts";
import { assertTakesNames } from "../support/tool_names.ts";
import { exampleWorkspace } from "../support/trees.ts";
import { ROOT, type Workspace } from "../support/workspace.ts";

const PROJECT =
  "src tasks bin docs mod.ts deno.json deno.lock package.json README.md LICENSE .gitignore".split(
    " ",
  );

async function assertReleases(w: Workspace, command: string) {
  await w.tool([w.path(command), "release", "--no-cache", "-o", "installed"]);
  await w.fitseal("release --no-cache");
  assert.deepEqual(w.digests("installed"), w.digests("dist"));
  const { status, err } = await attemptRun(w.path(command), ["relase"], { cwd: w.dir });
  assert.deepEqual([status, /Did you mean/.test(err)], [2, true]);
  Deno.removeSync(w.path("installed"), { recursive: true });
}

testWith(
  ["npm", "git"],
  "npm installs a working command from a package and from a git URL",
  async () => {
    using w = exampleWorkspace();
    for (const path of PROJECT) w.bring(path, join("checkout", path));
    const checkout = { cwd: w.path("checkout") };
    for (
      const line of [
        "init -q",
        "add -A",
        "-c user.name=test -c user.email=test@example.org commit -qm test",
      ]
    ) {
      await w.tool(`git ${line}`, checkout);
    }
    await w.tool("npm pack --pack-destination ..", checkout);
    const [archive] = [...Deno.readDirSync(w.dir)].filter(({ name }) => name.endsWith(".tgz"));
    const from = {
      packed: w.path(archive.name),
      cloned: `git+${new URL(`file://${w.path("checkout")}`)}`,
    };
    for (const [folder, source] of Object.entries(from)) {
      w.write(`${folder}/package.json`, "{}");
      await w.tool(["npm", "install", "--prefer-offline", source], { cwd: w.path(folder) });
      await assertReleases(w, `${folder}/node_modules/.bin/fitseal`);
    }
    await assertTakesNames(w, "packed/node_modules/.bin/fitseal");
    assert.ok(w.has("packed/node_modules/fitseal/bin/u-boot.mk"));
    assert.ok(!w.has("packed/node_modules/.bin/mkimage"));
    Deno.chmodSync(w.path("checkout/build/fitseal.mjs"), 0o755);
    await assertTakesNames(w, "checkout/build/fitseal.mjs");
  },
);

Deno.test("deno install gives a working command", async () => {
  using w = exampleWorkspace();
  const install = "install -q -g -R -W -E --config deno.json -n fitseal".split(" ");
  await w.tool([Deno.execPath(), ...install, "--root", w.path("tools"), "tasks/fitseal.ts"], {
    cwd: ROOT,
  });
  await assertReleases(w, "tools/bin/fitseal");
  const asTool = [...install.with(-1, "mkimage"), "--root", w.path("tools"), "tasks/fitseal.ts"];
  await w.tool([Deno.execPath(), ...asTool, "--", "mkimage"], { cwd: ROOT });
  assert.match((await w.tool([w.path("tools/bin/mkimage"), "-V"])).out, /^mkimage version fitseal/);
});

testWith(
  ["openssl"],
  "another project can import mod.ts, and sign with a signer of its own",
  async () => {
    using w = exampleWorkspace();
    await w.fitseal("keygen os --algo ecdsa256 --keys secret");
    w.write("public/os.crt", w.read("secret/os.crt"));
    w.edit("examples/small/kernel.its", "rsa2048", "ecdsa256");
    w.write(
      "main.ts",
      `import * as fitseal from ${JSON.stringify(join(ROOT, "mod.ts"))};
    const signer: fitseal.Signer = {
      async sign({ digest }) {
        Deno.writeFileSync("digest", digest);
        const args = "pkeyutl -sign -inkey secret/os.pem -in digest".split(" ");
        return (await new Deno.Command("openssl", { args }).output()).stdout;
      },
    };
    await fitseal.release({ keys: "public", signer });
    const { verdict } = await fitseal.audit({ keys: "public", shipped: "dist" });
    console.log(verdict, Object.keys(fitseal).join());`,
    );
    const { out } = await w.tool([
      Deno.execPath(),
      "run",
      "-q",
      "-R",
      "-W",
      "-E",
      "--allow-run=openssl",
      "main.ts",
    ]);
    assert.equal(
      out,
      "identical FitsealError,audit,build,embedKey,extract,list,release,replace,request,sign,signRequest,verify\n",
    );
  },
);

Deno.test("the library's documented examples run", async () => {
  const args = [
    "test",
    "-q",
    "-A",
    "--no-check",
    "--doc",
    "src/api",
    "src/base/errors.ts",
  ];
  const { status, out, err } = await attemptRun(Deno.execPath(), args, {
    cwd: ROOT,
    env: { NO_COLOR: "1" },
  });
  assert.match(out, /12 passed/, err);
  assert.equal(status, 0);
});
