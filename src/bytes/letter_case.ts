/** File systems that ignore letter case: those of Windows and macOS, and FAT on a USB stick. */
import { basename, dirname, join } from "node:path";

function folded(name: string): string {
  return name.normalize().toLowerCase();
}

/** The name that its folder lists for the existing file at `path`. */
export function storedName(path: string): string {
  const [folder, name] = [dirname(path), basename(path)];
  const other = name === name.toUpperCase() ? name.toLowerCase() : name.toUpperCase();
  try {
    Deno.lstatSync(join(folder, other));
    const names = Array.from(Deno.readDirSync(folder), (entry) => entry.name);
    return names.includes(name) ? name : names.find((one) => folded(one) === folded(name)) ?? name;
  } catch {
    return name; // Case matters here, or the folder cannot be listed.
  }
}

function storedPath(path: string): string {
  return dirname(path) === path ? path : join(storedPath(dirname(path)), storedName(path));
}

/**
 * Whether two paths are one file only because case is ignored. Some drivers, such as exFAT's for
 * FUSE, give each spelling an inode number of its own.
 */
export function differInCaseOnly(a: string, b: string): boolean {
  if (folded(basename(a)) !== folded(basename(b))) return false;
  try {
    const [one, other] = [Deno.realPathSync(a), Deno.realPathSync(b)];
    return one !== other && folded(one) === folded(other) && storedPath(one) === storedPath(other);
  } catch {
    return false; // One of them is gone.
  }
}
