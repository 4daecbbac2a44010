/**
 * Runs `work` while no other fitseal holds `folder`. The lock is on the folder itself, so it leaves
 * no file behind and ends with the process. Where folders cannot be locked, `work` runs unlocked.
 */
export async function withFolderLock<T>(
  folder: string,
  work: () => Promise<T>,
  onWait?: () => void,
): Promise<T> {
  let handle: Deno.FsFile | undefined;
  try {
    handle = Deno.openSync(folder);
    if (!handle.tryLockSync(true)) {
      onWait?.();
      await handle.lock(true);
    }
  } catch {
    // Windows cannot open a folder, and some network file systems have no locks.
  }
  try {
    return await work();
  } finally {
    handle?.close();
  }
}
