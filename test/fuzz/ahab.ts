// Signed i.MX containers: as they are read, signed again, and shown to an offline signer.
import { pendingIn } from "../../src/bytes/deferred.ts";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import {
  ahabKeys,
  container,
  laidOutForAhab,
  placesIn,
  signedForAhab,
  SPL_LINES,
} from "../support/ahab.ts";
import { meaningOfMessage } from "../support/k3.ts";
import { image, type Target } from "./target.ts";

const KEYS = await ahabKeys("ecdsa256", true);

/** Only the header is changed, since the rest is padding and payload. */
async function headers(version: number): Promise<Target> {
  const whole = await signedForAhab(await container(SPL_LINES, version), KEYS);
  const { end } = placesIn(whole);
  return {
    samples: () => [whole.subarray(0, end)],
    async run(header) {
      const file = joinBytes(header, whole.subarray(header.length));
      await image("image0")(file, whole);
      await laidOutForAhab(file, KEYS);
    },
  };
}

export const AHAB_TARGETS: Record<string, Target> = {
  "AHAB container": await headers(0),
  "AHAB container, version 2": await headers(2),
  "AHAB message": {
    async samples() {
      const files = [await container(SPL_LINES), await container(SPL_LINES, 2)];
      const signed = await Promise.all(files.map((file) => laidOutForAhab(file, KEYS)));
      return signed.flatMap(pendingIn).map(({ input }) => input.read());
    },
    run: (bytes) => meaningOfMessage(Source.of(bytes)),
  },
};
