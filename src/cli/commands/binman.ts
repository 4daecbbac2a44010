import { LEADING_OPTIONS } from "../binman/options.ts";
import { type Group, lazy } from "../command.ts";

export const command: Group = {
  leading: LEADING_OPTIONS,
  commands: {
    build: lazy("Build the images that a description gives", () => import("../binman/build.ts")),
  },
};
