// Help, mistakes, completion, colour, the JSON Schema and `init`.
import assert from "node:assert/strict";
import { Ajv } from "ajv";
import { parseDocument } from "../../src/deps/yaml.ts";
import { parseArguments } from "../../src/cli/parse/arguments.ts";
import type { Command, Listing } from "../../src/cli/parse/command.ts";
import { FITSEAL } from "../../src/cli/commands.ts";
import { commandHelp } from "../../src/cli/parse/help.ts";
import { testWith } from "../support/programs.ts";
import { dtb, fitWorkspace, its, signatureNode } from "../support/trees.ts";
import { fitsealArgs, ROOT, Workspace } from "../support/workspace.ts";

async function commandsOf(listing: Listing, name: string): Promise<[string, string, Command][]> {
  const target = await listing.load();
  if ("run" in target) return [[name, listing.summary, target]];
  const below = Object.entries(target.commands).map(([word, next]) =>
    commandsOf(next, `${name} ${word}`)
  );
  return (await Promise.all(below)).flat();
}

const parse = (text: string) => parseDocument(text, { merge: true }).toJS();
const project = (path: string) => Deno.readTextFileSync(`${ROOT}/${path}`);

Deno.test("every command has help with examples that its own parser accepts", async () => {
  for (const [name, summary, command] of await commandsOf(FITSEAL, "fitseal")) {
    assert.match(
      commandHelp(name, summary, command),
      new RegExp(`^Usage: ${name}[^]*Examples:\n .*${name}`),
    );
    for (const example of command.examples) {
      const line = example.slice(example.indexOf(name) + name.length).replace(/ [|>].*|\)"$/, "");
      const args = [...line.matchAll(/'([^']*)'|"([^"]*)"|\S+/g)].map((m) => m[1] ?? m[2] ?? m[0]);
      assert.doesNotThrow(() => parseArguments(name, command, args), example);
    }
  }
});

Deno.test("every command is a task, and no task may use the network", async () => {
  const { tasks } = JSON.parse(project("deno.json"));
  const top = await FITSEAL.load();
  for (const name of Object.keys("commands" in top ? top.commands : {})) {
    const [, path] = /^deno run -q --no-prompt -R -W -E (\S+)$/.exec(tasks[name]) ??
      assert.fail(name);
    assert.ok(project(path).includes(`runTask("${name}")`), name);
  }
});

Deno.test("mistakes get a suggestion and status 2, and help gets status 0", async () => {
  using w = new Workspace();
  await w.refuses("relase", /unknown command "relase"\n +Did you mean "release"/);
  await w.refuses("keys lst", /Did you mean "list"/);
  await w.refuses("release --no-cahce", /Did you mean --no-cache/);
  await w.refuses("replace a", /ENTRY is missing/);
  await w.refuses("release --keys --explain", /--keys needs a value/);
  await w.refuses("release", /there is no release file release\.yaml[^]*fitseal init/);
  await w.refuses("", /Usage: fitseal COMMAND/);
  assert.equal((await w.fitseal("help verify")).out, (await w.fitseal("verify -h")).out);
  assert.equal(
    (await w.fitseal("--version")).out,
    `fitseal ${JSON.parse(project("package.json")).version}\n`,
  );
});

testWith(["script"], "there is colour only on a terminal, and never with NO_COLOR", async () => {
  using w = new Workspace();
  const line = `${
    [Deno.execPath(), ...fitsealArgs()].map((word) => `'${word}'`).join(" ")
  } relase; true`;
  const screen = async (NO_COLOR: string) =>
    (await w.tool(["script", "-qec", line, "/dev/null"], {
      env: { NO_COLOR, TERM: "xterm", SHELL: "/bin/sh" },
    })).out;
  assert.ok((await screen("")).includes("\x1b[31merror"));
  assert.ok(!(await screen("1")).includes("\x1b"));
  assert.ok(!(await w.attempt("relase", { env: { NO_COLOR: "" } })).err.includes("\x1b"));
});

testWith(
  ["bash", "zsh", "fish"],
  "bash, zsh and fish complete commands, options and choices",
  async () => {
    using w = new Workspace();
    for (const shell of ["bash", "zsh", "fish"]) {
      w.write(
        shell,
        (await w.fitseal(`completions ${shell}`)).out,
      );
    }
    const cases = {
      "rel": "release",
      "keys li": "list",
      "release --no-c": "--no-cache",
      "keygen k --algo ecdsa3": "ecdsa384",
    };
    for (const [typed, word] of Object.entries(cases)) {
      const words = `fitseal ${typed}`;
      const bash = `. ./bash; COMP_WORDS=(${words}); COMP_CWORD=${
        typed.split(" ").length
      }; _fitseal; echo "\${COMPREPLY[*]}"`;
      assert.equal((await w.tool(["bash", "-c", bash])).out, `${word}\n`);
      const fish = await w.tool([
        "fish",
        "--no-config",
        "-c",
        `source fish; complete -C '${words}'`,
      ]);
      assert.match(fish.out, new RegExp(`^${word}\t`, "m"));
    }
    const zsh = "autoload -U compinit; compinit -u -D; . ./zsh; echo $_comps[fitseal]";
    assert.match((await w.tool(["zsh", "-f", "-c", zsh])).out, /_fitseal/);
  },
);

Deno.test("the JSON Schemas accept the examples, and refuse a mistyped field", async () => {
  using w = new Workspace();
  const validator = async (which: string) =>
    new Ajv({ strict: false }).compile(JSON.parse((await w.fitseal(`schema ${which}`)).out));
  const [release, keys] = [await validator("release"), await validator("keys")];
  for (
    const path of [
      "release.yaml",
      "examples/debian-qemu/release.yaml",
      "examples/rockchip/release.yaml",
    ]
  ) {
    assert.ok(
      release(parse(project(path))),
      `${path}: ${JSON.stringify(release.errors)}`,
    );
  }
  assert.ok(keys(parse(project("keys.example/keys.yaml"))));
  for (const [from, to] of [["arch:", "arhc:"], ["arm64", "amd64"], ["align:", "allign:"]]) {
    assert.ok(!release(parse(project("release.yaml").replace(from, to))), to);
  }
});

Deno.test("init writes a working release file for a folder's sources, trees and keys", async () => {
  const firmware = its({ conf: signatureNode("firmware") }).replace("board.dtb", "../u-boot.dtb")
    .replace("Image", "../Image");
  using w = fitWorkspace({
    "kernel.its": its({ conf: "" }),
    "boot stage/u-boot.its": firmware,
    "spl/u-boot-spl.dtb": dtb('model = "SPL";'),
  });
  assert.match(
    (await w.fitseal("init")).err,
    /rule spl-description is broken.*Give every configuration a description/,
  );
  assert.match(w.text("release.yaml"), /^# strict: true\n# waive:\n# +spl-description: ""/m);
  const { err } = await w.fitseal("release");
  assert.match(
    err,
    /verify +u-boot\.itb against u-boot-spl\.dtb[^]*verify +kernel\.itb against u-boot\.dtb/,
  );
  await w.fitseal("verify dist/u-boot.itb dist/kernel.itb --dtb dist/u-boot-spl.dtb");
  await w.refuses("init", /release\.yaml already exists/);
});

Deno.test("init starts from a bare kernel, and says which key to make", async () => {
  const kernel = new Uint8Array(100);
  kernel.set(new TextEncoder().encode("ARM\x64"), 56);
  using w = new Workspace({
    "Image": kernel,
    "dtbs/a.dtb": dtb('model = "A";'),
    "u-boot.dtb": dtb(""),
  });
  const [, keygen] = /fitseal (keygen .*)/.exec((await w.fitseal("init")).err)!;
  assert.match(w.text("release.yaml"), /^strict: true$/m);
  await w.fitseal(keygen);
  await w.fitseal("release");
  assert.match(
    (await w.fitseal("verify dist/kernel.itb --dtb dist/u-boot.dtb")).out,
    /conf-a: good signature/,
  );
  using empty = new Workspace();
  await empty.refuses("init", /no usable \.its/);
});
