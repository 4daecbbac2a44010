// Marvell's, QorIQ's, MXS's and TI's older first stages, and the files that describe them.
import { utf8 } from "../../src/bytes/encoding.ts";
import {
  CONFIGS,
  plainStream,
  STAGE_FILES,
  STAGES,
  withHeaderDigest,
} from "../support/first_stages.ts";
import { built } from "../support/formats.ts";
import { image, type Target } from "./target.ts";

type Stage = keyof typeof STAGES;

function build(stage: Stage, changed = {}) {
  return built(STAGES[stage].line, [STAGE_FILES.data], { ...STAGE_FILES, ...changed }, () => {});
}

function images(...stages: Stage[]): Target {
  return {
    samples: () => Promise.all(stages.map((stage) => build(stage))),
    run: image(STAGES[stages[0]].part),
  };
}

/** Each of `files` is mutated, and given to `stage` in place of the first. */
function configs(stage: Stage, ...files: (keyof typeof CONFIGS)[]): Target {
  return {
    text: true,
    samples: () => files.map((file) => utf8(CONFIGS[file])),
    run: (bytes) => build(stage, { [files[0]]: bytes }),
  };
}

export const FIRST_STAGE_TARGETS: Record<string, Target> = {
  "kwbimage": images("kirkwood", "armada"),
  "pblimage": images("layerscape", "qoriq"),
  "mxsimage": images("mxs", "mx28"),
  // Without a new digest, a change to the header would never get past it.
  "mxsimage, resealed": {
    samples: () => [plainStream(STAGE_FILES.data.subarray(0, 32))],
    run: (bytes, sample) => image("load-1")(withHeaderDigest(bytes), sample),
  },
  "aisimage": images("davinci"),
  "omapimage": images("omap", "swapped"),
  "gpimage": images("keystone"),
  "kwbimage.cfg": configs("kirkwood", "kirkwood.cfg", "armada.cfg"),
  "RCW file": configs("layerscape", "arm.rcw"),
  "mxsimage.cfg": configs("mx28", "mx28.cfg", "every-mxs.cfg"),
  "AIS commands": configs("davinci", "ais.cfg"),
};
