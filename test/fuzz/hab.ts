// Images that are signed for HAB, images to sign, and what a request shows of them.
import { format } from "../../src/boot-image/nxp/hab_format.ts";
import { pendingIn } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import type { DeferredSignature } from "../../src/keys/keyring.ts";
import { memoryFiles } from "../support/flash.ts";
import { EC_SET, HAB_IMAGES, INNER_FIT, RSA_SET, signedForHab } from "../support/hab.ts";
import { image, type Target } from "./target.ts";

const { imx6, imx8m, legacy, nxpFlash } = HAB_IMAGES;

async function laidOut(bytes: Uint8Array, load?: bigint) {
  const context = { keys: RSA_SET, timestamp: 0, warn: () => {}, files: memoryFiles({}) };
  return await format.builder!.build(
    { type: "hab", key: "rom", load, data: [Source.of(bytes)] },
    context,
  );
}

/** Only the bytes from `start` on are changed, since those before are padding and payload. */
function from(start: number, part: string, make: () => Promise<Uint8Array>): Target {
  let whole: Source;
  return {
    samples: async () => [(whole = Source.of(await make())).read(start)],
    run: (bytes) => image(part)(Source.join([whole.slice(0, start), bytes]).read(), whole.read()),
  };
}

const { order, publicKey } = pendingIn(await laidOut(imx8m))[0] as DeferredSignature;

function exhibit(name: string): Target {
  return {
    samples: () => [order.exhibits![name].read()],
    run: (bytes) =>
      format.describeMessage!(order.message, {
        key: publicKey,
        exhibits: { ...order.exhibits, [name]: Source.of(bytes) },
      }),
  };
}

export const HAB_TARGETS: Record<string, Target> = {
  "CSF with RSA": from(0x1c00, "data", () => signedForHab(imx6, RSA_SET)),
  "IVT and CSF with ECDSA": from(
    0x1000,
    "0x0/atf",
    () => signedForHab(INNER_FIT, EC_SET, { load: 0x44000000 }),
  ),
  "FIT with a CSF before its data": from(
    0x2c00,
    "0x2c00/atf",
    () => signedForHab(nxpFlash, RSA_SET),
  ),
  "image to sign for HAB": {
    samples: () => [imx6, imx8m, legacy, nxpFlash, INNER_FIT],
    run: (bytes, sample) => laidOut(bytes, sample === INNER_FIT ? 0x44000000n : undefined),
  },
  "CSF in a request": exhibit("commands"),
  "SRK table in a request": exhibit("table"),
  "certificate in a request": exhibit("certificate"),
};
