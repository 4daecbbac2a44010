// Debian's U-Boot for arm64, in QEMU.
import type { Workspace } from "./workspace.ts";

const INSTALLER = "/usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64";
export const KERNEL = `${INSTALLER}/linux`;
export const INITRD = `${INSTALLER}/initrd.gz`;
export const U_BOOT = "/usr/lib/u-boot/qemu_arm64/u-boot.bin";

export const U_BOOT_CONFIG = "/usr/share/doc/u-boot-qemu/configs/config.qemu_arm64.gz";

/** What `testWith` needs for `boot`. */
export const QEMU = ["qemu-system-aarch64", U_BOOT, KERNEL];

const MACHINE = "-M virt -cpu cortex-a57 -m 1024 -nographic -nic none -no-reboot".split(" ");
const LINUX = /Linux version \d/;

/** Brings virt.dts, the tree for Linux, and u-boot.dts, whose boot command `boot` relies on. */
export function bringBoard(workspace: Workspace) {
  for (const name of ["virt.dts", "u-boot.dts"]) {
    workspace.bring(`examples/debian-qemu/${name}`, name);
  }
}

/** A release file's entry for the real kernel. */
export const KERNEL_IMAGE =
  `{ file: ${KERNEL}, type: kernel, arch: arm64, os: linux, load: 0x40400000, entry: 0x40400000 }`;

/**
 * Boots a flash image, or a FIT placed in memory, with a control tree. It ends when Linux prints
 * its first line, or when U-Boot has refused and powered off.
 */
export async function boot(
  workspace: Workspace,
  files: { dtb: string; flash?: string; fit?: string },
  last = LINUX,
) {
  const loader = files.fit
    ? ["-device", `loader,file=${files.fit},addr=0x60000000,force-raw=on`]
    : [];
  const args = [...MACHINE, "-bios", files.flash ?? U_BOOT, "-dtb", files.dtb, ...loader];
  const log = await runUntil(workspace, "qemu-system-aarch64", args, last);
  return { log, linux: LINUX.test(log) };
}

/** Whether U-Boot gets as far as jumping into a kernel, which need not be a real one. */
export async function startsKernel(workspace: Workspace, files: { dtb: string; fit: string }) {
  const { log } = await boot(workspace, files, /Starting kernel|Please RESET|Resetting/);
  return { log, started: log.includes("Starting kernel") };
}

/** What a machine prints until `last` shows, or until it stops by itself. */
export async function runUntil(
  workspace: Workspace,
  program: string,
  args: string[],
  last: RegExp,
) {
  const qemu = new Deno.Command(program, {
    args,
    cwd: workspace.dir,
    stdin: "null",
    stdout: "piped",
    stderr: "null",
    signal: AbortSignal.timeout(180_000),
  }).spawn();
  let log = "";
  for await (const text of qemu.stdout.pipeThrough(new TextDecoderStream())) {
    log += text;
    if (!last.test(log)) continue;
    qemu.kill("SIGKILL");
    break;
  }
  await qemu.status;
  return log;
}
