// Configurations and stand-in firmware for i.MX images.
import { built } from "./formats.ts";
import { noise } from "./workspace.ts";

export const IMX6_CONFIG = `IMAGE_VERSION 2
BOOT_FROM sd
CSF 0x2000
DATA 4 0x020e0798 0x000c0000
DATA 4, 0x020e0758, 0x00000030 # as boards write it
CLR_BIT 4 0x021b0018 0x10
SET_BIT 4 0x021b0018 0x1
SET_BIT 4 0x021b001c 0x8000
CHECK_BITS_SET 4 0x021b0890 0x1
CHECK_BITS_SET 4 0x021b0894 0x2
CHECK_BITS_CLR 4 0x021b0898 0x4
DATA 4 0x021b001c 0
`;
export const IMX5_CONFIG = "BOOT_FROM spi\nDATA 4 0x73fa88a0 0x200\nDATA 1 0x73fa850c 0x20\n";
export const PLUGIN_CONFIG = "IMAGE_VERSION 2\nBOOT_FROM sd\nPLUGIN plugin 0x907000\n";
export const IMX8M_CONFIG = "BOOT_FROM sd\nLOADER spl 0x7e1000\n";
export const IMX8_CONFIG = `BOOT_FROM sd 0x400
SOC_TYPE IMX8QM
FUSE_VERSION 2
SW_VERSION 0x11
APPEND nxp
CONTAINER
FLAG 0x00200000
IMAGE SCU scu
PARTITION 3
IMAGE M40 m4 0x34fe0000
IMAGE M41 m4 0x38fe0000
CONTAINER
IMAGE A72 spl 0x100000
FILEOFF 0x40000
DATA A53 m4 0x80000000
MSG_BLOCK m4 fuse 0x83000000
`;
export const IMX9_CONFIG = `BOOT_FROM sd
SOC_TYPE IMX9
CONTAINER
IMAGE A55 spl 0x204e0000
IMAGE A55 m4 0x80200000
`;

/** What the configurations name. "nxp" stands in for NXP's container, and has its flags. */
export async function imxFiles(splSize = 5000) {
  const [m4, scu] = [noise("m4", 1500), noise("scu", 3000)];
  const config = "BOOT_FROM sd\nSOC_TYPE ULP\nCONTAINER\nIMAGE A35 m4 0\n";
  const nxp = (await built("-T imx8image -n config", [], { config, m4 })).with(4, 1);
  return { spl: noise("spl", splSize), plugin: noise("plugin", 700), m4, scu, nxp };
}

/** An image of `type` from `config`, with "spl" as its data. */
export async function sampleImx(type: string, config: string, splSize?: number) {
  const files = await imxFiles(splSize);
  return await built(`-T ${type} -n config -e 87800000`, [files.spl], { ...files, config });
}
