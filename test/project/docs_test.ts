// Runs the manual. A `sh` block must succeed, and a `console` block must print what it shows.
import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { parseReleaseFile } from "../../src/workflow/release_file.ts";
import { parseKeySettings } from "../../src/keys/directory/settings.ts";
import { testWith } from "../support/programs.ts";
import { INITRD, QEMU } from "../support/qemu.ts";
import { SOFTHSM } from "../support/softhsm.ts";
import { dtb } from "../support/trees.ts";
import { ROOT, Workspace } from "../support/workspace.ts";

const PROJECT =
  "src tasks examples keys.example release.yaml mod.ts deno.json deno.lock package.json LICENSE"
    .split(" ");
const PAGES = [
  "README.md",
  ...[...Deno.readDirSync(join(ROOT, "docs"))].map(({ name }) => `docs/${name}`).sort(),
];
const read = (page: string) => Deno.readTextFileSync(join(ROOT, page));

function blocksOf(page: string, languages: RegExp) {
  return [...read(page).matchAll(/^( *)```(\w+)\n([^]*?)^ *```$/gm)].filter(([, , language]) =>
    languages.test(language)
  )
    .map(([, indent, language, text]) => ({
      language,
      text: text.replace(new RegExp(`^${indent}`, "gm"), ""),
    }));
}

/** What a page takes for granted: programs, and a shell line that makes the reader's files. */
const GIVEN: Record<string, { needs?: string[]; before?: string }> = {
  "docs/auditing.md": { before: "fitseal release" },
  "docs/boot-formats.md": {
    before: "fitseal mkimage -T stm32image -a 2ffc2500 -e 2ffc2500 -d LICENSE tf-a-board.stm32",
  },
  "docs/installing.md": {
    before: "fitseal release; cp dist/rescue.itb fitImage; cp -r keys.example keys",
  },
  "docs/flash-images.md": { before: "fitseal release" },
  "docs/examples.md": { needs: [...QEMU, INITRD] },
  "docs/offline-signing.md": { needs: ["openssl", "tar", "sha256sum"] },
  "docs/signers.md": {
    needs: SOFTHSM,
    before: "mkdir tokens; echo directories.tokendir = tokens > softhsm2.conf",
  },
  "docs/keys.md": {
    needs: ["openssl"],
    before:
      `mkdir old; openssl req -x509 -newkey rsa:2048 -noenc -subj /CN=dev -keyout old/dev.key -out old/dev.crt
      openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -outform der -out old/vendor.der
      mkdir -p cst/crts; cp old/dev.crt cst/crts/SRK1_sha256_2048_65537_v3_usr_crt.pem`,
  },
  "docs/rotation.md": {
    before:
      `fitseal keygen os --algo rsa2048 --keys keys; mkdir in; cp u-boot.dtb in; cp LICENSE in/Image
      grep -v -e 'key: os,' -e required-mode first.yaml | sed 's/{ key: os }, //' > release.yaml`,
  },
};

/** Types what a person would at each question. */
function answerTo(screen: string) {
  if (/type "yes".*: $/.test(screen)) return "yes";
  if (/Enter the words: $/.test(screen)) {
    return [...screen.matchAll(/\d+\. (\w+)/g)].slice(-27).map(([, word]) => word).join(" ");
  }
  return /(PIN|passphrase|again).*: $/.test(screen) ? "a secret 123" : undefined;
}

async function runOnTerminal(w: Workspace, script: string) {
  w.write("page.sh", script);
  const path = [w.path("bin"), dirname(Deno.execPath()), Deno.env.get("PATH")].join(":");
  const child = new Deno.Command("script", {
    args: ["-qec", "bash page.sh", "/dev/null"],
    cwd: w.dir,
    env: {
      PATH: path,
      INIT_CWD: w.dir,
      SHELL: "/bin/sh",
      NO_COLOR: "1",
      SOFTHSM2_CONF: w.path("softhsm2.conf"),
      SOURCE_DATE_EPOCH: "",
    },
    stdin: "piped",
    stdout: "piped",
    signal: AbortSignal.timeout(600_000),
  }).spawn();
  const keyboard = child.stdin.getWriter();
  let screen = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    const answer = answerTo(screen += text);
    if (!answer) continue;
    // A program that turns echo off after it asks throws away what was typed too early.
    await new Promise((resolve) => setTimeout(resolve, 500));
    await keyboard.write(new TextEncoder().encode(`${answer}\n`));
  }
  await keyboard.close().catch(() => {});
  assert.equal((await child.status).code, 0, screen);
}

for (const page of PAGES) {
  // A whole script is shown to be read, and the tests do not run themselves.
  const blocks = blocksOf(page, /^(sh|console)$/).filter(({ text }) => !text.startsWith("#!"))
    .map(({ language, text }) => ({
      language,
      text: text.replace(/^npx -y deno@2\.9\.6 task test\n/m, ""),
    }));
  if (blocks.length === 0) continue;
  const { needs = [], before = "" } = GIVEN[page] ?? {};
  testWith(
    ["script", "bash", "npx", ...needs],
    `the commands in ${page} work as shown`,
    async () => {
      using w = new Workspace({
        "u-boot.dtb": dtb('model = "Control";'),
        "first.yaml": blocksOf(page, /^yaml$/)[0]?.text ?? "",
        "bin/fitseal":
          `#!/bin/sh\nexec deno run -q -R -W -E \${FITSEAL_ALLOW:+--allow-$FITSEAL_ALLOW} "${ROOT}/tasks/fitseal.ts" "$@"\n`,
      });
      Deno.chmodSync(w.path("bin/fitseal"), 0o755);
      for (const path of PROJECT) w.bring(path);
      const script = blocks.map(({ language, text }, i) => {
        if (language === "sh") return `set -o pipefail\n${text}set +o pipefail`;
        return `{\n${text.match(/(?<=^\$ ).*/gm)!.join("\n")}\n} > shown${i} 2>&1`;
      });
      await runOnTerminal(w, ["set -e", before, ...script].join("\n"));
      for (const [i, { language, text }] of blocks.entries()) {
        if (language === "console") {
          assert.equal(w.text(`shown${i}`), text.replace(/^\$ .*\n/gm, ""));
        }
      }
    },
  );
}

Deno.test("the manual's YAML is valid", async () => {
  for (const page of PAGES) {
    for (const { text } of blocksOf(page, /^yaml$/)) {
      if (/^keys:\n/m.test(text)) assert.ok(parseKeySettings(text, page).size > 0);
      else {
        const whole = text.startsWith("version")
          ? text
          : `version: 1\noutputs:\n${text.replace(/^/gm, "  ")}`;
        assert.ok((await parseReleaseFile(whole, page)).outputs.size > 0);
      }
    }
  }
});

Deno.test("the manual's links lead somewhere, and the README lists every page", () => {
  for (const page of PAGES) {
    assert.ok(page === "README.md" || read("README.md").includes(`](${page})`), page);
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)) {
      const headings = read(path ? join(dirname(page), path) : page).match(/(?<=^#+ ).*/gm) ?? [];
      const anchors = headings.map((text) =>
        text.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
      );
      assert.ok(!anchor || anchors.includes(anchor), `${page}: ${path}#${anchor}`);
    }
  }
});
