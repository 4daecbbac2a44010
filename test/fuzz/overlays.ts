// Overlays: their source, and both blobs that are merged.
import { optional } from "../../src/base/errors.ts";
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { applyOverlay } from "../../src/fdt/overlay/apply.ts";
import { readTree } from "../../src/fdt/read.ts";
import type { Node, Tree } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { BASE, OVERLAY, withSymbols } from "../support/overlays.ts";
import { blobOf } from "../support/trees.ts";
import type { Target } from "./target.ts";

const [BASE_BLOB, OVERLAY_BLOB] = [BASE, OVERLAY].map((source) => blobOf(withSymbols(source)));

const read = (bytes: Uint8Array) => readTree(Source.of(bytes), "fuzz");

function apply(base: Tree, overlay: Node) {
  applyOverlay(base.root, overlay);
  if (!optional(() => read(writeTree(base).read()))) throw new Error("the result cannot be read");
}

export const OVERLAY_TARGETS: Record<string, Target> = {
  "overlay source": {
    text: true,
    samples: () => [utf8(OVERLAY)],
    run: (bytes) => apply(read(BASE_BLOB), withSymbols(fromUtf8(bytes))),
  },
  "overlay": {
    samples: () => [OVERLAY_BLOB],
    run: (bytes) => apply(read(BASE_BLOB), read(bytes).root),
  },
  "base of an overlay": {
    samples: () => [BASE_BLOB],
    run: (bytes) => apply(read(bytes), read(OVERLAY_BLOB).root),
  },
};
