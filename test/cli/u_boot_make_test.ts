// bin/u-boot.mk, on a small build that calls its tools in the ways that U-Boot's does.
import assert from "node:assert/strict";
import { join } from "node:path";
import { commandLine } from "../../src/cli/started_as.ts";
import { attemptRun, testWith } from "../support/programs.ts";
import { fitsealArgs, ROOT, Workspace } from "../support/workspace.ts";

/** The first make starts another in the output folder, and that starts a third for the SPL. */
const TOP = `
ifndef srctree
export srctree := $(CURDIR)
export objtree := .
everything:
\t@mkdir -p $(O) && $(MAKE) -C $(O) -f $(srctree)/Makefile
else
cmd_binman = $(srctree)/tools/binman/binman --toolpath $(objtree)/tools build -O . \\
\t-d $(srctree)/layout.dts -I . -a scp-path=$(SCP) $(if $(MAP),-m,)
cmd_environment = echo 'mark=\\#$$1' | $(objtree)/tools/mkenvimage -s 32 -o $@
quiet_cmd_binman = PACK
image.bin: env.bin
\t@$(MAKE) -f $(srctree)/spl.mk
\t@echo $(quiet_cmd_binman); $(cmd_binman)
env.bin:
\t@$(cmd_environment)
endif
`;

const SPL = `
cmd_mkimage = $(objtree)/tools/mkimage $(FLAGS_$@) -d $< $@ >/dev/null
cmd_other = echo $(objtree)/tools/mkimage.o
FLAGS_spl.img = -A arm -T firmware -C none -n "two words"
spl.img: $(srctree)/spl
\t@$(cmd_mkimage); $(cmd_other)
`;

const LAYOUT = `/dts-v1/; / { binman {
  a { type = "blob"; filename = "spl.img"; }; b { type = "blob"; filename = "env.bin"; }; scp { };
}; };`;

testWith(["make", "mkimage", "mkenvimage"], "one option has every make call fitseal", async () => {
  const command = [Deno.execPath(), ...fitsealArgs()].map((word) => `'${word}'`).join(" ");
  using w = new Workspace({
    "src/Makefile": TOP,
    "src/spl.mk": SPL,
    "src/layout.dts": LAYOUT,
    "src/spl": "an SPL",
    "bin/fitseal": `#!/bin/sh\nexec ${command} "$@"\n`,
  });
  Deno.chmodSync(w.path("bin/fitseal"), 0o755);
  // make cannot work in a folder whose path holds spaces, as a workspace's does.
  const plain = Deno.makeTempDirSync();
  try {
    await w.tool(["cp", "-r", "src", join(ROOT, "bin/u-boot.mk"), plain]);
    const env = { PATH: `${w.path("bin")}:${Deno.env.get("PATH")}`, SOURCE_DATE_EPOCH: "5" };
    const line = "make -s -f ../u-boot.mk O=../out SCP=/dev/null MAP=1";
    const { out } = await w.tool(line, { cwd: join(plain, "src"), env });
    assert.equal(out, "./tools/mkimage.o\nFITSEAL binman image.bin\n");
    await w.tool("mkimage -A arm -T firmware -C none -n 'two words' -d src/spl spl.img", { env });
    const { bytes } = await w.tool("mkenvimage -s 32", { input: "mark=#$1\n" });
    w.bring(join(plain, "out"), "out");
    assert.deepEqual(w.read("out/image.bin"), new Uint8Array([...w.read("spl.img"), ...bytes]));
    assert.ok(w.has("out/image.map"));

    const args = ["-B", "-f", "../u-boot.mk", "O=../out", "FITSEAL=echo instead"];
    const other = await attemptRun("make", args, { cwd: join(plain, "src") });
    assert.match(other.out, /^instead binman --toolpath .\/tools build /m);
  } finally {
    Deno.removeSync(plain, { recursive: true });
  }
});

Deno.test("only a tool's name, with or without a prefix, chooses that tool", () => {
  for (const tool of ["mkimage", "mkenvimage", "mkeficapsule", "dumpimage", "binman"]) {
    assert.deepEqual(commandLine(`file:///opt/${tool}`, ["-V"]), [tool, "-V"]);
    assert.deepEqual(commandLine("fitseal.mjs", [`--started-as=arm-linux-${tool}`]), [tool]);
  }
  for (const name of ["fitseal", "file:///mkimage/fitseal.mjs", "mkimage.old", "nomkimage"]) {
    assert.deepEqual(commandLine(name, ["ls"]), ["ls"]);
  }
});
