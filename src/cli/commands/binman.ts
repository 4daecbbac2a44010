import { LEADING_OPTIONS } from "../binman/options.ts";
import { type Group, lazy } from "../parse/command.ts";

export const command: Group = {
  leading: LEADING_OPTIONS,
  commands: {
    build: lazy("Build the images that a description gives", () => import("../binman/build.ts")),
    ls: lazy("List an image's entries", () => import("../binman/ls.ts")),
    extract: lazy("Copy entries out of an image", () => import("../binman/extract.ts")),
    replace: lazy("Put new data in entries of an image", () => import("../binman/replace.ts")),
    sign: lazy("Sign FITs inside an image with one key", () => import("../binman/sign.ts")),
  },
};
