/** mkimage's one type for three MediaTek formats, which the settings in -n choose between. */
import { fail } from "../../base/errors.ts";
import { oneOf } from "../../base/suggest.ts";
import type { Source } from "../../bytes/source.ts";
import { configNumber } from "../config_file.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { address32, onlyFile } from "../header_fields.ts";
import { parseSettings } from "../settings.ts";
import { buildBromImage, readBromImage, TITLE } from "./brom.ts";
import { deviceHeader } from "./device_header.ts";
import { buildLkImage, format as lk } from "./lk.ts";
import { buildMt7621Image, format as mt7621 } from "./mt7621.ts";

const SETTINGS = ["media", "nandinfo", "hdroffset", "arm64", "lk", "lkname", "mt7621"] as const;

function build({ data, name = "", load: address }: BuildOrder, context: BuildContext): Source {
  const { at } = context;
  const settings = parseSettings(name, ";", SETTINGS, at);
  const isOn = (key: keyof typeof settings): boolean =>
    oneOf(settings[key] ?? "0", ["0", "1"], `value of ${key}`, at) === "1";
  if (!address) fail(`a ${TITLE} needs a load address (-a)`, { at });
  const [program, load] = [onlyFile(data, TITLE, at), address32(address, "load address", at)];
  if (isOn("lk")) return buildLkImage(program, load, settings.lkname ?? "U-Boot", context);
  if (isOn("mt7621")) return buildMt7621Image(program, load, context);
  const { media, nandinfo, hdroffset = "0" } = settings;
  if (!media) {
    fail(`a ${TITLE} needs to know what loads it`, {
      at,
      hint: 'Give a setting such as "media=emmc", "lk=1" or "mt7621=1".',
    });
  }
  const offset = configNumber(hdroffset, `${at ?? "-n"}: hdroffset`, "C");
  const device = deviceHeader(media, nandinfo, offset, at);
  return buildBromImage(device, program, { load, arm64: isOn("arm64") }, at);
}

/** The other two have rows of their own, but are of this type to one who names it. */
function read(source: Source, at: string, expected: boolean): BootImage | undefined {
  const image = readBromImage(source, at);
  return image || !expected ? image : lk.read(source, at, true) ?? mt7621.read(source, at, true);
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image that a MediaTek boot ROM or preloader loads, such as u-boot-mtk.bin.",
    fields: {
      settings: {
        sets: "name",
        required: true,
        help: "As CONFIG_MTK_BROM_HEADER_INFO has them, such as media=snand;nandinfo=2k+64.",
      },
      load: { sets: "load", required: true, help: "The load address, where it also starts." },
    },
  },
};
