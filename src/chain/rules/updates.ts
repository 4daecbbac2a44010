/** Whether U-Boot asks for the certificates that an update was checked with. */
import { trail } from "../../flash/read/trail.ts";
import { isOn, isSince } from "../build_config.ts";
import type { Rule } from "./rule.ts";

export const UPDATE_RULES: readonly Rule[] = [{
  name: "update-not-checked",
  stage: "U-Boot",
  summary:
    "The `.config` shows that U-Boot does not authenticate capsules. Only a warning if it ignores the tree's certificates, and a note without a `.config`.",
  remedy: "Switch the option on.",
  check({ updates }, report) {
    for (const use of updates.filter(({ part }) => part.bootImage!.update!.isSigned)) {
      const { part, control, config } = use;
      const { option, builtIn } = part.format!.keyList!;
      if (isOn(config, option) === false) {
        const message = `${config!.place} lacks CONFIG_${option}, so U-Boot takes any ${part.kind}`;
        report.error(trail(part), message, { use });
        continue;
      }
      const isIgnored = isSince(config, builtIn.since);
      if (!control || isIgnored === false) continue;
      report[isIgnored ? "warning" : "note"](
        control.place,
        `U-Boot ${builtIn.since} and later ignore a tree's ${part.kind} certificates`,
        {
          dependsOn: `U-Boot has the certificates of ${control.place} in its tree, before ` +
            `${builtIn.since}, or built in`,
          remedy: `Build those with the certificate as CONFIG_${builtIn.option}.`,
        },
      );
    }
  },
}];
