import type { EntryKind } from "../pack/entry.ts";
import { atfFip } from "./atf_fip.ts";
import { blobKind, blobList, teeOs } from "./blob.ts";
import { collection } from "./collection.ts";
import { splTreeWithKey } from "./device_tree.ts";
import { efiCapsule } from "./efi_capsule.ts";
import { efiEmptyCapsule } from "./efi_empty_capsule.ts";
import { encrypted } from "./encrypted.ts";
import { environment } from "./environment.ts";
import { fit } from "./fit.ts";
import { fill, nothing, text } from "./generated.ts";
import { fdtmap, fmap, imageHeader } from "./maps.ts";
import { mkimage } from "./mkimage.ts";
import { nxpHeaderDdrfw } from "./nxp/header_ddrfw.ts";
import { nxpImx8mcst } from "./nxp/imx8mcst.ts";
import { nxpImx8mimage } from "./nxp/imx8mimage.ts";
import { nxpImx9image } from "./nxp/imx9image.ts";
import { preLoad } from "./pre_load.ts";
import { renesasSa0 } from "./renesas_sa0.ts";
import { files, section } from "./section.ts";
import { TI_KINDS } from "./ti/table.ts";
import { U_BOOT_KINDS } from "./u_boot.ts";
import { vblock } from "./vblock.ts";
import { X86_KINDS } from "./x86/table.ts";

/** Firmware from other projects, each named by the argument TYPE-path. */
const FIRMWARE = ["atf-bl1", "atf-bl31", "cros-ec-rw", "opensbi", "scp", "rockchip-tpl"];

/** Every entry type that can be built, by its name. */
export const ENTRY_KINDS: Readonly<Record<string, EntryKind>> = {
  section,
  files,
  "blob": blobKind({}),
  "blob-ext": blobKind({ external: true }),
  "blob-ext-list": blobList,
  fill,
  text,
  "null": nothing,
  collection,
  ...U_BOOT_KINDS,
  ...X86_KINDS,
  ...TI_KINDS,
  "powerpc-mpc85xx-bootpg-resetvec": blobKind({ file: "u-boot-br.bin" }),
  "nxp-header-ddrfw": nxpHeaderDdrfw,
  "nxp-imx8mcst": nxpImx8mcst,
  "nxp-imx8mimage": nxpImx8mimage,
  "nxp-imx9image": nxpImx9image,
  "renesas-rcar4-sa0": renesasSa0,
  "u-boot-env": environment,
  "u-boot-spl-pubkey-dtb": splTreeWithKey,
  ...Object.fromEntries(
    FIRMWARE.map((type) => [type, blobKind({ argument: `${type}-path`, external: true })]),
  ),
  "tee-os": teeOs,
  "atf-fip": atfFip,
  fit,
  mkimage,
  encrypted,
  "pre-load": preLoad,
  vblock,
  "efi-capsule": efiCapsule,
  "efi-empty-capsule": efiEmptyCapsule,
  fdtmap,
  fmap,
  "image-header": imageHeader,
};
