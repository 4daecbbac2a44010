/** Signing for HAB, as an output and on an offline machine. The signed images are other formats'. */
import type { BootFormat } from "../format.ts";
import { signForHab } from "./hab_build.ts";
import { describeHabMessage } from "./hab_message.ts";
import { FAMILIES } from "./hab_socs.ts";

export const format: BootFormat = {
  title: "HABv4 signature",
  loader: "ROM",
  read: () => undefined,
  describeMessage: describeHabMessage,
  builder: {
    build: signForHab,
    help: "An i.MX6, 7 or 8M image, a FIT or a kernel, signed for the ROM's HABv4.",
    fields: {
      key: { sets: "key", required: true, help: "The set of keys, as keygen --for hab names it." },
      root: { sets: "root", help: "Which root key signs, from 1 to 4; by default 1." },
      soc: { sets: "soc", choices: FAMILIES.flatMap(({ socs }) => socs), help: "The chip." },
      load: { sets: "load", help: "Where a FIT or kernel that has no IVT is loaded." },
    },
  },
};
