// Stands in for node:path, and gives fitseal Windows' paths: the root folder is the drive C:.
// As there, a folder cannot be opened.
import { win32 } from "node:path";

const toWindows = (path: string) => `C:${path.replaceAll("/", "\\")}`;
const toUnix = (path: string) => path.replace(/^C:(?=[\\/])/, "").replaceAll("\\", "/");

export const { basename, dirname, extname, isAbsolute, join, normalize, parse, sep } = win32;
export const resolve = (...paths: string[]) => win32.resolve(toWindows(Deno.cwd()), ...paths);
export const relative = (from: string, to: string) => win32.relative(resolve(from), resolve(to));

const calls = Deno as unknown as Record<string, (...args: unknown[]) => unknown>;
const NAMES = "chmod link lstat makeTempFile mkdir open readDir realPath remove rename stat utime";
for (const name of NAMES.split(" ").map((name) => `${name}Sync`)) {
  const call = calls[name];
  calls[name] = (...args) => {
    const result = call(...args.map((value) => typeof value === "string" ? toUnix(value) : value));
    if (result instanceof Deno.FsFile && result.statSync().isDirectory) {
      result.close();
      throw new Deno.errors.PermissionDenied("Access is denied. (os error 5)");
    }
    return typeof result === "string" ? toWindows(result) : result;
  };
}
