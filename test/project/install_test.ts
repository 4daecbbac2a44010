// fitseal outside its checkout.
import assert from "node:assert/strict";
import { join } from "node:path";
import * as library from "../../mod.ts";
import { filesBelow } from "../../src/bytes/files.ts";
import { attemptRun, testWith } from "../support/programs.ts";
import { assertTakesNames } from "../support/tool_names.ts";
import { exampleWorkspace } from "../support/trees.ts";
import { ROOT, type Workspace } from "../support/workspace.ts";

const PROJECT =
  "src tasks bin packaging docs mod.ts deno.json deno.lock package.json README.md LICENSE .gitignore"
    .split(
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

/** Takes away all but the parts that `packaging/bundler/join.ts` makes for this job. */
async function assertLoadsLittle(w: Workspace, home: string) {
  w.bring(w.path(`${home}/build`), "little");
  const parts = filesBelow(w.path("little/fitseal-parts"));
  for (const name of parts.filter((name) => !/^(start|files|mkimage|fit)\b/.test(name))) {
    Deno.removeSync(w.path(`little/fitseal-parts/${name}`));
  }
  const signing = "mkimage -f examples/small/kernel.its -k keys -K key.dtb -r little.itb";
  w.write("key.dtb", w.read("dist/u-boot.dtb"));
  await w.tool([Deno.execPath(), "run", "-RWE", "little/fitseal.mjs", ...signing.split(" ")]);
  await w.fitseal("verify little.itb --keys keys");
}

async function assertLibraryWorks(w: Workspace) {
  w.bring("test/project/library_user.mjs", "packed/user.mjs");
  w.write("public/os.crt", w.read("keys/os.crt"));
  const inDeno = await w.tool([Deno.execPath(), "run", "-q", "-RWE", "packed/user.mjs"]);
  const inNode = await w.tool("node packed/user.mjs");
  assert.equal(inNode.out + inNode.err, inDeno.out);
  assert.deepEqual(JSON.parse(inNode.out).exports, Object.keys(library));
}

async function assertTypesHold(w: Workspace) {
  const check = (line: string) => {
    w.write("packed/typed.ts", `import * as fitseal from "fitseal";\n${line}`);
    return attemptRun(Deno.execPath(), ["check", "--all", "typed.ts"], { cwd: w.path("packed") });
  };
  const right = await check(`const { verdict } = await fitseal.verify("a", { dtb: ["b"] });
    verdict satisfies fitseal.Standing;
    // @ts-expect-error: there is no such verdict
    verdict === "good";
    // @ts-expect-error: nor is this exported
    fitseal.fail;`);
  assert.equal(right.status, 0, right.err);
  assert.match((await check('fitseal.verify("a", { dtb: 1 });')).err, /TS2322.*'number'/);
}

testWith(
  ["npm", "node", "git"],
  "npm installs a command and a library from a package and from a git URL",
  async (t) => {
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
    await w.fitseal("keygen os --algo rsa2048 --keys keys");
    const home = "packed/node_modules/fitseal";
    await t.step("built in two folders, they have the same bytes", () => {
      assert.deepEqual(w.digests("cloned/node_modules/fitseal"), w.digests(home));
    });
    await t.step("each launcher takes the names of U-Boot's tools", async () => {
      await assertTakesNames(w, "packed/node_modules/.bin/fitseal");
      await assertTakesNames(w, `${home}/bin/fitseal.sh`);
      await assertTakesNames(w, "checkout/build/fitseal.mjs");
      assert.ok(w.has(`${home}/bin/u-boot.mk`));
      assert.ok(!w.has("packed/node_modules/.bin/mkimage"));
      const alone = { env: { PATH: "/nonexistent" } };
      assert.match((await w.tool([w.path(`${home}/bin/fitseal.sh`), "-V"], alone)).out, /^fitseal/);
    });
    await t.step("fitseal.mjs says so where it was copied alone", async () => {
      w.write("alone.mjs", w.read(`${home}/build/fitseal.mjs`));
      const { status, err } = await attemptRun(Deno.execPath(), ["run", "-R", w.path("alone.mjs")]);
      assert.deepEqual([status, /fitseal-parts is missing/.test(err)], [2, true]);
    });
    await t.step("mkimage signs a FIT from few files", () => assertLoadsLittle(w, home));
    await t.step("it has the licence of each library in src/deps", () => {
      const deps = filesBelow(w.path("checkout/src/deps"))
        .map((name) => w.text(`checkout/src/deps/${name}`)).join();
      const licences = w.text(`${home}/build/THIRD-PARTY-LICENSES`);
      for (const [, name, version] of deps.matchAll(/"npm:(.[^@]*)@([^/"]+)/g)) {
        assert.ok(licences.includes(`=\n${name} ${version}\n`), name);
      }
      assert.match(licences, /For Zstandard software/);
    });
    await t.step("the library does the same in Deno and in Node.js", () => assertLibraryWorks(w));
    await t.step("a call from Node.js writes nothing once its caller has gone", async () => {
      const call = 'release({ output: "orphan", cache: false }); process.exit(0);';
      w.write("packed/leaves.mjs", `import { release } from "fitseal";\n${call}`);
      // Deno has Node.js's standard error, so this waits for both.
      assert.equal((await w.tool("node packed/leaves.mjs")).err, "");
      assert.ok(!w.has("orphan/manifest.json"));
    });
    await t.step("its types refuse a wrong call", () => assertTypesHold(w));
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
      "identical FitsealError,approve,audit,build,embedKey,extract,list,release,replace,request,sign,signRequest,verify\n",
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
  assert.match(out, /13 passed/, err);
  assert.equal(status, 0);
});
