/** Signing for NXP's Advanced High Assurance Boot. What it gives is read as an imx8image. */
import type { BootFormat } from "../format.ts";
import { describeMessage } from "./ahab_describe.ts";
import { AHAB_SOCS } from "./ahab_socs.ts";
import { HASHES } from "./container.ts";

export const format: BootFormat = {
  title: "AHAB signature",
  loader: "ROM",
  read: () => undefined,
  describeMessage,
  builder: {
    build: async (order, context) =>
      (await import("./ahab_sign.ts")).signContainers(order, context),
    help: "A file with containers of an i.MX8, i.MX8ULP or i.MX9, each of them signed.",
    fields: {
      key: { sets: "key", required: true, help: "The set of keys: NAME-srk1 to NAME-srk4." },
      root: { sets: "root", help: "Which of the four root keys signs; by default 1." },
      soc: { sets: "soc", choices: Object.keys(AHAB_SOCS), help: "The chip. RSA keys need it." },
      hash: { sets: "hash", choices: HASHES, help: "The signatures' hash, as for srktool -s." },
      revoke: { sets: "revoke", help: "A bit mask of root keys to revoke; 1 is the first." },
    },
  },
};
