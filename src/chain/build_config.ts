/** What a board's U-Boot was built with, from its `.config`. */
import { fail } from "../base/errors.ts";
import { humanSize, MIB } from "../base/numbers.ts";
import { decompress, detectCompression } from "../bytes/compress/mod.ts";
import type { Source } from "../bytes/source.ts";
import { decodeText } from "../bytes/text.ts";

const MAX_SIZE = 4 * MIB;
const SETTING = /^(?:CONFIG_(\w+)=(.*)|# CONFIG_(\w+) is not set)$/;

export interface BuildConfig {
  readonly place: string;
  /** Such as "2023.01", where the file's heading says. */
  readonly version?: string;
  /** By name, without CONFIG_. An option that is not set is "n". */
  readonly options: ReadonlyMap<string, string>;
}

export function parseBuildConfig(text: string, place: string): BuildConfig {
  const options = new Map<string, string>();
  for (const [i, line] of text.split("\n").map((line) => line.trim()).entries()) {
    const [, name, value, unset] = SETTING.exec(line) ?? [];
    if (name ?? unset) options.set(name ?? unset, value?.replace(/^"(.*)"$/, "$1") ?? "n");
    else if (line && !line.startsWith("#")) {
      fail("expected a line such as CONFIG_FIT=y", { at: `${place}:${i + 1}` });
    }
  }
  // Every build has this, and no defconfig does.
  if (!options.has("SYS_ARCH")) {
    fail("this is not a whole U-Boot .config: it lacks CONFIG_SYS_ARCH", {
      at: place,
      hint: "A defconfig leaves out the defaults. Give the .config of the build folder.",
    });
  }
  return { place, options, version: /^# U-Boot (\d{4}\.\d\d)\S* Configuration/m.exec(text)?.[1] };
}

/** Distributions ship it in gzip, and that is taken too. */
export async function readBuildConfig(file: Source, place: string): Promise<BuildConfig> {
  const packed = detectCompression(file) === "gzip";
  const source = packed ? await decompress("gzip", file, { at: place, limit: MAX_SIZE }) : file;
  if (source.size > MAX_SIZE) fail(`a .config is limited to ${humanSize(MAX_SIZE)}`, { at: place });
  return parseBuildConfig(decodeText(source, place), place);
}

/** Whether any of `names` is on. Older versions end some in _SUPPORT. Undefined with no config. */
export function isOn(config: BuildConfig | undefined, ...names: string[]): boolean | undefined {
  return config &&
    names.some((name) => [name, `${name}_SUPPORT`].some((one) => config.options.get(one) === "y"));
}

export function numberIn(config: BuildConfig | undefined, name: string): number | undefined {
  return Number(config?.options.get(name)) || undefined;
}

/** Whether the build is of `version` or later. Undefined where that is not known. */
export function isSince(config: BuildConfig | undefined, version: string): boolean | undefined {
  return config?.version === undefined ? undefined : config.version >= version;
}
