/** Under the name of one of U-Boot's tools, such as through a link, fitseal is that tool. */

/** Yocto calls it uboot-mkimage, and Linux's make tries the cross compiler's prefix first. */
const TOOL = /(?:^|[-/])(mkimage|mkenvimage|mkeficapsule|dumpimage|binman)(?:\.m?js)?$/;

/** Deno cannot see the name that a launcher had, so a launcher puts this before the arguments. */
const FROM_LAUNCHER = "--started-as=";

/** fitseal's command line, for a program that was started as `path` with `args`. */
export function commandLine(path: string, args: readonly string[]): readonly string[] {
  if (args[0]?.startsWith(FROM_LAUNCHER)) {
    return withTool(args[0].slice(FROM_LAUNCHER.length), args.slice(1));
  }
  return withTool(path, args);
}

function withTool(name: string, args: readonly string[]): readonly string[] {
  const tool = TOOL.exec(name)?.[1];
  return tool ? [tool, ...args] : args;
}
