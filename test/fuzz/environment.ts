// mkenvimage's text.
import { environmentImage, parseEnvironment } from "../../src/boot-image/environment.ts";
import { fail } from "../../src/base/errors.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import type { Target } from "./target.ts";

const TEXT = "# A comment\nbootdelay=1\r\n\nbootcmd=run a; \\\nrun b\nmodel=Prüfstand\n";

export const ENVIRONMENT_TARGET: Target = {
  samples: () => [utf8(TEXT), utf8("a=1\n".replace(/[^]/g, "$&\0"))],
  run(bytes) {
    const variables = parseEnvironment(Source.of(bytes), "fuzz", () => {});
    if (variables.some((text) => !text || text.includes("\0"))) throw new Error("the list is cut");
    environmentImage(variables, { size: 128, fill: 0, redundant: true }, () => fail("full")).read();
  },
};
