import { dirname, join } from "node:path";
import { crc32 } from "node:zlib";

/** A file that stands for `folder`. It is with the temporary files, to leave nothing in a release. */
function standIn(folder: string): Deno.FsFile {
  const name = `fitseal-${crc32(Deno.realPathSync(folder)).toString(16)}.lock`;
  const probe = Deno.makeTempFileSync({ prefix: "fitseal-" });
  Deno.removeSync(probe);
  return Deno.openSync(join(dirname(probe), name), { write: true, create: true, mode: 0o600 });
}

async function locked(
  open: () => Deno.FsFile,
  onWait?: () => void,
): Promise<Deno.FsFile | undefined> {
  let handle: Deno.FsFile | undefined;
  try {
    handle = open();
    if (!handle.tryLockSync(true)) {
      onWait?.();
      await handle.lock(true);
    }
    return handle;
  } catch {
    handle?.close();
  }
}

/**
 * Runs `work` while no other fitseal holds `folder`. The lock is on the folder itself, so it leaves
 * no file behind and ends with the process. Windows and some network file systems cannot lock a
 * folder. There it keeps out only this user's runs on this machine.
 */
export async function withFolderLock<T>(
  folder: string,
  work: () => Promise<T>,
  onWait?: () => void,
): Promise<T> {
  using _lock = await locked(() => Deno.openSync(folder), onWait) ??
    await locked(() => standIn(folder), onWait);
  return await work();
}
