// Runs the manual; test/support/manual.ts says how. The tutorial has a test of its own.
import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { parseReleaseFile } from "../../src/workflow/release_file.ts";
import { parseKeySettings } from "../../src/keys/directory/settings.ts";
import { blocksOf, follow, isShown, isTyped, readPage } from "../support/manual.ts";
import { testWith } from "../support/programs.ts";
import { INITRD, KERNEL, QEMU, U_BOOT_CONFIG } from "../support/qemu.ts";
import { SOFTHSM } from "../support/softhsm.ts";
import { dtb } from "../support/trees.ts";
import { ROOT, Workspace } from "../support/workspace.ts";

const PROJECT =
  "src tasks bin packaging examples keys.example release.yaml mod.ts deno.json deno.lock package.json LICENSE"
    .split(" ");
const PAGES = [
  "README.md",
  ...[...Deno.readDirSync(join(ROOT, "docs"))].map(({ name }) => `docs/${name}`).sort(),
];

/** What a page takes for granted: programs, and a shell line that makes the reader's files. */
const GIVEN: Record<string, { needs?: string[]; before?: string }> = {
  "docs/auditing.md": { before: "fitseal release" },
  "docs/boot-formats.md": {
    before: "fitseal mkimage -T stm32image -a 2ffc2500 -e 2ffc2500 -d LICENSE tf-a-board.stm32",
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
      openssl pkcs12 -export -inkey old/dev.key -in old/dev.crt -passout 'pass:a secret 123' -out old/issued.p12
      mkdir -p cst/crts; cp old/dev.crt cst/crts/SRK1_sha256_2048_65537_v3_usr_crt.pem`,
  },
  "docs/your-board.md": {
    needs: [KERNEL, U_BOOT_CONFIG],
    before: `export LC_ALL=C; mkdir board; cd board; cp ../u-boot.dtb .; cp u-boot.dtb board.dtb
      head -c 64K ${KERNEL} > Image; gzip -dc ${U_BOOT_CONFIG} > .config`,
  },
  "README.md": { before: "cp LICENSE Image" },
  "docs/rotation.md": {
    before:
      `fitseal keygen os --algo rsa2048 --keys keys; mkdir in; cp u-boot.dtb in; cp LICENSE Image
      grep -v -e 'key: os,' -e required-mode first.yaml | sed 's/{ key: os }, //' > release.yaml`,
  },
};

for (const page of PAGES) {
  const blocks = blocksOf(page);
  if (page === "docs/tutorial.md" || !blocks.some(isTyped)) continue;
  const { needs = [], before = "" } = GIVEN[page] ?? {};
  testWith(
    ["script", "bash", "npx", ...needs],
    `the commands in ${page} work as shown`,
    async () => {
      using w = new Workspace({
        "u-boot.dtb": dtb('model = "Control"; compatible = "example,board";'),
        "first.yaml": blocks.find(({ language }) => language === "yaml")?.text ?? "",
      });
      for (const path of PROJECT) w.bring(path);
      // The tests do not run themselves.
      await follow(w, page, before, ["npx -y deno@2.9.6 task test"]);
    },
  );
}

Deno.test("only `...` lets printed text differ from the manual's", () => {
  assert.ok(isShown("a 1\r\nb\nc\nd\n", "a ...\n...\nd\n"));
  for (const printed of ["a 1\n", "a 1\nd\ne\n", "x\na 1\nd\n", "b 1\nd\n"]) {
    assert.ok(!isShown(printed, "a ...\n...\nd\n"), printed);
  }
  assert.ok(!isShown("warning\n", ""));
});

Deno.test("the manual's YAML is valid", async () => {
  for (const page of PAGES) {
    for (const { text } of blocksOf(page).filter(({ language }) => language === "yaml")) {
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
    assert.ok(page === "README.md" || readPage("README.md").includes(`](${page})`), page);
    for (const [, path, anchor] of readPage(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)) {
      const headings = readPage(path ? join(dirname(page), path) : page).match(/(?<=^#+ ).*/gm) ??
        [];
      const anchors = headings.map((text) =>
        text.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
      );
      assert.ok(!anchor || anchors.includes(anchor), `${page}: ${path}#${anchor}`);
    }
  }
});
