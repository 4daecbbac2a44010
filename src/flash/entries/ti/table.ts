/** The entry types of TI's K3 SoCs. */
import type { EntryKind } from "../../pack/entry.ts";
import { blobKind } from "../blob.ts";
import { tiBoardConfig } from "./board_config.ts";
import { tiSecure } from "./secure.ts";
import { tiSecureRom } from "./secure_rom.ts";
import { x509Cert } from "./x509_cert.ts";

export const TI_KINDS: Readonly<Record<string, EntryKind>> = {
  "ti-board-config": tiBoardConfig,
  "ti-dm": blobKind({ argument: "ti-dm-path", external: true }),
  "ti-secure": tiSecure,
  "ti-secure-rom": tiSecureRom,
  "x509-cert": x509Cert,
};
