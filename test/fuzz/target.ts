// What a target of the fuzzer is, and the one that serves every kind of image.
import { Buffer } from "node:buffer";
import { diffImages } from "../../src/audit/diff/diff.ts";
import { FitsealError } from "../../src/base/errors.ts";
import { Source } from "../../src/bytes/source.ts";
import { judge } from "../../src/chain/judge.ts";
import { listImage } from "../../src/cli/mkimage/list.ts";
import { listPart } from "../../src/flash/read/listing.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { KEYS, replaced, signed } from "../support/flash.ts";
import { noise } from "../support/workspace.ts";

export interface Target {
  readonly text?: boolean;
  samples(): Promise<Uint8Array[]> | Uint8Array[];
  run(bytes: Uint8Array, sample: Uint8Array): unknown;
}

/** One refusal must not keep the input from the other readers. */
async function each(...uses: (() => unknown)[]) {
  for (const use of uses) {
    try {
      await use();
    } catch (error) {
      if (!(error instanceof FitsealError)) throw error;
    }
  }
}

/** All that commands do with an existing image. Verifying and comparing may not even refuse. */
export function image(entry: string): Target["run"] {
  return async (bytes, sample) => {
    const source = Source.of(bytes);
    const [part, original] = [
      await readImage(source, "fuzz"),
      await readImage(Source.of(sample), "fuzz"),
    ];
    const keys = new Map(["os", "firmware"].map((name) => [name, KEYS.publicKey(name)]));
    try {
      await judge([part], { keys });
      const counts = [
        (await diffImages(original, part, { keys })).length,
        (await diffImages(part, original)).length,
      ];
      if (counts.includes(0) !== Buffer.from(bytes).equals(sample)) {
        throw new Error("diff misses a difference");
      }
    } catch (error) {
      throw new Error("a finding was thrown", { cause: error });
    }
    await each(
      () => listPart(part),
      () => listImage(source, "fuzz"),
      () => signed(bytes),
      () => replaced(bytes, { [entry]: noise("new", 40) }, { keys: KEYS }),
    );
  };
}
