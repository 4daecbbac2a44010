// The images of i.MX and Vybrid ROMs, and their configuration files.
import { joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { laidOut } from "../support/formats.ts";
import {
  IMX5_CONFIG,
  IMX6_CONFIG,
  IMX8_CONFIG,
  IMX8M_CONFIG,
  IMX9_CONFIG,
  imxFiles,
  PLUGIN_CONFIG,
  sampleImx,
} from "../support/imx.ts";
import { image, type Target } from "./target.ts";

const FILES = await imxFiles(40);

/** Only the first `size` bytes are changed, since the rest is padding and payload. */
function images(type: string, part: string, size: number, ...configs: string[]): Target {
  const rests = new Map<string, Uint8Array>();
  return {
    samples: () =>
      Promise.all(configs.map(async (config) => {
        const whole = await sampleImx(type, config, 40);
        rests.set(whole.subarray(0, size).toHex(), whole.subarray(size));
        return whole.subarray(0, size);
      })),
    run(bytes, sample) {
      const rest = rests.get(sample.toHex())!;
      return image(part)(joinBytes(bytes, rest), joinBytes(sample, rest));
    },
  };
}

function configurations(type: string, ...configs: string[]): Target {
  return {
    text: true,
    samples: () => configs.map(utf8),
    run: (config) => laidOut(`-T ${type} -n config`, [FILES.spl], { ...FILES, config }, () => {}),
  };
}

export const IMX_TARGETS: Record<string, Target> = {
  "imximage": images("imximage", "data", 100, IMX6_CONFIG, IMX5_CONFIG),
  "imximage with plugin": images("imximage", "data", 744, PLUGIN_CONFIG),
  "imx8mimage": images("imx8mimage", "spl", 64, IMX8M_CONFIG),
  "imx8image": images(
    "imx8image",
    "image0",
    288,
    IMX9_CONFIG,
    IMX8_CONFIG.replace(/FILEOFF.*/, ""),
  ),
  "firmware_ivt": images("firmware_ivt", "data", 64, ""),
  "vybridimage": images("vybridimage", "data", 224, ""),
  "imximage configuration": configurations("imximage", IMX6_CONFIG, IMX5_CONFIG, PLUGIN_CONFIG),
  "imx8mimage configuration": configurations("imx8mimage", IMX8M_CONFIG),
  "imx8image configuration": configurations("imx8image", IMX8_CONFIG, IMX9_CONFIG),
  "NXP's container": {
    samples: () => [FILES.nxp.subarray(0, 160)],
    run(header) {
      const nxp = joinBytes(header, FILES.nxp.subarray(160));
      return laidOut("-T imx8image -n config", [], { ...FILES, nxp, config: IMX8_CONFIG });
    },
  },
};
