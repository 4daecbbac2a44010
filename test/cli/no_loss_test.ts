// Every command that writes, with each of its inputs as the output.
import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { rmSync } from "node:fs";
import { dirname } from "node:path";
import { FITSEAL } from "../../src/cli/commands.ts";
import type { Command, Listing, Option } from "../../src/cli/parse/command.ts";
import { fitseal } from "../support/in_process.ts";
import { keysYaml, makeKey, releaseFile } from "../support/key_tools.ts";
import { dtb, its, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const KEYS = "keys/os.pem keys/os.crt keys/keys.yaml keys/phrase";
const RELEASE = `release.yaml kernel ${KEYS}`;
const ITS = "in.its inc/part.dtsi Image board.dtb";
const CAPSULE = "mkeficapsule -i 1 -g 09d7cf52-0720-4710-91d1-08469b7fe9c8";
const SHIPPED = "dist/image.itb dist/manifest.json dist/SHA256SUMS dist/provenance.json";

/**
 * A command line and the files that it reads. "@" is the output. Where that is a folder, "@/NAME"
 * among the files says what is written there. Options such as --passphrase-file are added by the test.
 */
const WRITERS: [line: string, files: string][] = [
  ["release -f release.yaml --keys keys --no-cache -o @", `@/image.itb @/manifest.json ${RELEASE}`],
  ["release --cache warm -o @", `@/image.itb ${RELEASE}`],
  ["release --signatures response -o @", "@/image.itb @/provenance.dsse.json response"],
  ["init @ --like fit.itb --keys keys", "@/release.yaml @/in/kernel.bin fit.itb"],
  ["build in.its -I inc -o @", ITS],
  ["build release.yaml image.itb --keys keys -o @", "release.yaml kernel keys/keys.yaml"],
  ["sign fit.itb --keys keys -o @", KEYS],
  ["sign fit.itb --keys keys --signatures fit.response -o @", "fit.response"],
  ["embed-key u-boot.dtb --keys keys --key os --decrypt aes -o @", `${KEYS} keys/aes.bin`],
  ["extract fit.itb kernel -o @", "fit.itb"],
  ["extract flash.bin -o @", "@/second flash.bin"],
  ["replace signed.itb kernel kernel --keys keys -o @", `kernel ${KEYS}`],
  ["verify signed.itb --dtb trusting.dtb --keys keys --html @", `signed.itb trusting.dtb ${KEYS}`],
  ["verify signed.itb --config .config --html @", ".config"],
  ["diff fit.itb signed.itb --html @", "fit.itb signed.itb"],
  ["request -f release.yaml --keys keys -o @", RELEASE],
  ["request fit.itb --keys keys -o @", "fit.itb"],
  ["request --export new --signatures plain -o @", "plain/request.json"],
  ["request -o new --export @", "@/sign.sh release.yaml"],
  ["approve request -f release.yaml --keys keys --key rsa -o @", `request keys/rsa.key ${RELEASE}`],
  ["approve fit.request fit.itb --keys keys --key rsa -o @", "fit.request fit.itb"],
  [
    "sign-request request --keys keys --yes --signatures plain --approval approval --log log -o @",
    `request plain/request.json approval log ${KEYS}`,
  ],
  ["sign-request request --keys keys --yes -o new --log @", `request ${KEYS}`],
  [
    "audit -f release.yaml --keys keys --shipped dist --statement new --html @",
    `${RELEASE} ${SHIPPED}`,
  ],
  ["audit --shipped dist --html new --statement @", "release.yaml dist/image.itb"],
  ["keys export --keys keys --format pem -o @", KEYS],
  ["keys export --keys keys -o @", "@/keys.yaml keys/keys.yaml keys/phrase"],
  ["keys export --dtb trusting.dtb --format dtsi -o @", "trusting.dtb"],
  ["keys remove os --dtb trusting.dtb --force -o @", "keys/os.pem"],
  ["mkimage -A arm -T multi -C none -d kernel:Image @", "kernel Image"],
  ["mkimage -f in.its -D -iinc -k keys -K u-boot.dtb @", `${ITS} u-boot.dtb ${KEYS}`],
  ["mkimage -f in.its -D -iinc -G keys/os.pem @", "keys/os.pem keys/keys.yaml"],
  [
    "mkimage -f auto -A arm -O linux -T kernel -C none -a 0 -e 0 -d Image -b board.dtb -i kernel @",
    "Image board.dtb kernel",
  ],
  ["mkenvimage -s 256 -o @ kernel", "kernel"],
  ["dumpimage -T flat_dt -p 1 -o @ fit.itb", "fit.itb"],
  [
    "binman build -d layout.dts -I . --keys keys -u -m -O @",
    "@/image.bin @/image.map @/link layout.dts kernel",
  ],
  [`${CAPSULE} -p keys/rsa.key -c keys/rsa.crt kernel @`, "kernel keys/rsa.key keys/rsa.crt"],
  [`${CAPSULE} -p rsa --keys keys -c keys/rsa.crt kernel @`, "keys/rsa.key keys/keys.yaml"],
  ["binman extract -i flash.bin first -f @", "flash.bin"],
  ["binman extract -i flash.bin -O @", "@/second flash.bin"],
  ["binman replace -i @/flash.bin first -f kernel -I . -m", "@/flash.map kernel"],
];

/** They write no file that the user names: none at all, a new one, or the one that they edit. */
const OTHERS = [
  ...["ls", "log", "schema", "completions", "cache list", "keys list", "keys check", "keys words"],
  ...["binman ls", "cache prune", "keygen", "keys import", "keys restore", "keys set"],
  ...["keys passphrase", "keys split", "binman sign", "fuses"],
];

/** Options that take a path and that no line above gives, since nothing is read or written there. */
const IDLE =
  /^binman \w+ --(build-dir|toolpath|tooldir)$|^binman replace --(outdir|keys)$|--entry$/;

async function commandsOf(listing: Listing, name = ""): Promise<[string, Command][]> {
  const target = await listing.load();
  if ("run" in target) return [[name.trim(), target]];
  const below = Object.entries(target.commands).map(([word, it]) =>
    commandsOf(it, `${name} ${word}`)
  );
  return (await Promise.all(below)).flat();
}

const COMMANDS = await commandsOf(FITSEAL);
const linesOf = (name: string) => WRITERS.filter(([line]) => line.startsWith(`${name} `));
const writes = (key: string, { value, help }: Option) =>
  value !== undefined && (/^(out|html)/.test(key) || /^(Also write|Write)|to write/.test(help));

Deno.test("every command, and each option that takes a path, has a line in this file", () => {
  for (const [name, { options }] of COMMANDS) {
    const words = linesOf(name).flatMap(([line]) => line.split(" "));
    assert.notEqual(words.length > 0, OTHERS.includes(name), `list "${name}" in WRITERS or OTHERS`);
    for (const [key, option] of Object.entries(options)) {
      const isPath = /^(FILE|DIR|PATH|DTB|CONTROL)$/.test(option.value ?? "") &&
        !key.endsWith("-file");
      if (IDLE.test(`${name} --${key}`) || !(writes(key, option) || (isPath && words.length))) {
        continue;
      }
      const given = words.includes(`--${key}`) || words.includes(`-${option.short}`);
      assert.ok(given, `no line of WRITERS gives "${name} --${key}"`);
    }
  }
});

async function prepare() {
  const signature = signatureNode("os", "sha256,ecdsa256");
  const blob = (name: string) => `${name} { type = "blob"; filename = "kernel"; };`;
  const w = new Workspace({
    "kernel": "a kernel",
    ".config": 'CONFIG_SYS_ARCH="arm"\n',
    "Image": noise("kernel", 500),
    "phrase": "a long passphrase\n",
    "board.dtb": dtb('model = "Board";'),
    "u-boot.dtb": dtb('model = "Control";'),
    "release.yaml": releaseFile("os"),
    "in.its": `${its({ conf: signature })}/include/ "part.dtsi"`,
    "inc/part.dtsi": "/ { };",
    "layout.dts": `/dts-v1/; / { binman { symlink = "link"; ${blob("first")} ${
      blob("second")
    } fdtmap {}; }; };`,
  });
  await makeKey(w, "os", "ecdsa256");
  await makeKey(w, "rsa", "rsa2048");
  w.write("keys/aes.bin", noise("aes", 32));
  w.write("keys/phrase", "another passphrase\n");
  w.write("keys/keys.yaml", keysYaml({ os: { "role": "signs", "passphrase-file": "phrase" } }));
  for (
    const line of [
      "release --cache warm",
      "request -o request",
      "request --export plain",
      "approve request --keys keys --key rsa -o approval",
      "sign-request request --keys keys --yes --log log -o response",
      "build in.its -I inc -o fit.itb",
      "sign fit.itb --keys keys -o signed.itb",
      "request fit.itb --keys keys -o fit.request",
      "sign-request fit.request --keys keys --yes --log log -o fit.response",
      "embed-key u-boot.dtb --keys keys --key os --required conf -o trusting.dtb",
      "binman build -d layout.dts -u -O made",
    ]
  ) {
    const { status, said } = await fitseal(w, line);
    assert.equal(status, 0, `${line}\n${said}`);
  }
  w.write("flash.bin", w.read("made/image.bin"));
  return w;
}

function remove(w: Workspace, ...names: string[]) {
  for (const name of names) rmSync(w.path(name), { recursive: true, force: true });
}

/** Each way in which an output can be an input under another name. */
const LINKS = { symlink: Deno.symlinkSync, "hard link": Deno.linkSync };

/** Every file but those of the caches. */
function stateOf(w: Workspace) {
  return Object.entries(w.digests()).filter(([path]) => !/^(warm|\.fitseal-cache)\//.test(path));
}

Deno.test("no command writes over an input, by any spelling or link, nor writes half its files", async () => {
  using w = await prepare();
  const clear = (line: string) => {
    remove(w, "out", "new");
    if (line.includes("@/")) w.write("out/flash.bin", w.read("flash.bin"));
  };
  const refuses = async (line: string, output: string, how: string) => {
    const before = stateOf(w);
    const { status, said } = await fitseal(w, line.replace("@", output));
    const about = `${line}, with ${how}\n${said}`;
    assert.deepEqual(stateOf(w), before, about);
    assert.equal(status, 2, about);
  };
  for (const [name, { options }] of COMMANDS) {
    for (const [base, files] of linesOf(name)) {
      const inside = files.split(" ").filter((file) => file.startsWith("@/"));
      const secrets = Object.keys(options).filter((key) => /^(passphrase|pin)-file$/.test(key));
      const cases = [
        ...files.split(" ").filter((file) => !inside.includes(file)).map((file) => [base, file]),
        ...secrets.map((key) => [`${base} --${key} phrase`, "phrase"]),
      ];
      clear(base);
      const sound = await fitseal(w, base.replace("@", "out"));
      assert.ok(sound.status < 2, `${base}\n${sound.said}`);
      for (const [line, input] of cases) {
        for (const path of inside.length ? [] : [input, `inc/.././${input}`]) {
          clear(line);
          await refuses(line, path, path);
        }
        for (const place of inside.length ? inside : ["@"]) {
          for (const [kind, link] of Object.entries(LINKS)) {
            clear(line);
            const path = w.path(place.replace("@", "out"));
            Deno.mkdirSync(dirname(path), { recursive: true });
            link(w.path(input), path);
            await refuses(line, "out", `a ${kind} from ${place} to ${input}`);
          }
        }
      }
    }
  }
});

Deno.test("an input in the output folder stays, also where the release comes from the cache", async () => {
  using w = await prepare();
  w.write("parts/second", w.read("flash.bin"));
  w.write("link", "a blob");
  w.write("linked.dts", w.text("layout.dts").replace('"kernel"', '"link"'));
  w.write("again.yaml", w.text("release.yaml").replace("image.itb", "kernel"));
  assert.equal((await fitseal(w, "release -f again.yaml --cache warm -o elsewhere")).status, 0);
  const before = stateOf(w);
  for (
    const line of [
      "extract parts/second -o parts",
      "binman build -d linked.dts -O .",
      "release -f again.yaml --cache warm -o .",
      "sign-request request --keys keys --yes --log both -o ./both",
      "audit --shipped dist --html both --statement both",
      "keys passphrase os --keys keys --new-passphrase-file keys/os.pem",
      "keygen new --algo ecdsa256 --keys keys --role x --passphrase-file keys/keys.yaml",
    ]
  ) {
    assert.match((await fitseal(w, line)).said, /both an input and the output|written twice/, line);
    assert.deepEqual(stateOf(w), before, line);
  }
});

Deno.test("a key in DER is never overwritten", async () => {
  using w = await prepare();
  const der = createPrivateKey(w.text("keys/os.pem")).export({ type: "pkcs8", format: "der" });
  w.write("backup", der);
  assert.match((await fitseal(w, "build in.its -I inc -o backup")).said, /backup is a key file/);
  assert.deepEqual(w.read("backup"), new Uint8Array(der));
  // PKCS#12 in BER has no length to know it by.
  w.write("issued.pfx", Uint8Array.of(0x30, 0x80, 2, 1, 3));
  assert.match((await fitseal(w, "build in.its -I inc -o issued.pfx")).said, /is a key file/);
});
