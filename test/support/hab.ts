// Keys and images for HABv4, in memory.
import { join } from "node:path";
import type { SignFileOptions } from "../../src/flash/edit/sign.ts";
import { keySets } from "../../src/boot-image/nxp/key_sets.ts";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import type { KeyKind } from "../../src/crypto/public_key.ts";
import { signDigest } from "../../src/crypto/signature.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { openKeyDirectory } from "../../src/keys/directory/directory.ts";
import type { KeySettings } from "../../src/keys/directory/settings.ts";
import { generateSet } from "../../src/keys/key_set.ts";
import { type Keyring, StoreKeyring } from "../../src/keys/keyring.ts";
import { fail } from "../../src/base/errors.ts";
import { signed } from "./flash.ts";
import { built } from "./formats.ts";
import { compile } from "./trees.ts";
import { noise, ROOT } from "./workspace.ts";

const warn = () => {};

/** The set "rom" of the i.MX8M example, whose keys are RSA. */
export const RSA_SET = new StoreKeyring(
  await openKeyDirectory(join(ROOT, "examples/imx8m/keys"), { warn }),
  { warn },
);

export function membersOf(id: "hab" | "hab-fast", kind: KeyKind, seed = "seed") {
  return generateSet({ id, set: keySets[id], name: "rom", kind }, noise(seed, 32));
}

export function keyringOf(
  members: Awaited<ReturnType<typeof membersOf>>,
  settings: Record<string, KeySettings> = {},
) {
  return new StoreKeyring({
    has: (name) => members.has(name),
    key(name) {
      const { publicKey, privateKey, certificates } = members.get(name) ??
        fail(`there is no key "${name}"`);
      return {
        ...{ name, publicKey, certificate: certificates?.[0], settings: settings[name] ?? {} },
        checkPrivateHalf: warn,
        signer: () =>
          Promise.resolve({
            sign: ({ scheme, digest }) => signDigest(privateKey!, publicKey, scheme, digest),
          }),
      };
    },
    secret: () => fail("there is no secret"),
    settings: (name) => settings[name] ?? {},
  }, { warn });
}

export const EC_SET = keyringOf(await membersOf("hab", "ecdsa256"));

export function signedForHab(
  image: Uint8Array,
  keys: Keyring,
  order: Partial<SignFileOptions["forRom"]> = {},
  options: Partial<SignFileOptions> = {},
) {
  return signed(image, { keys, warn, forRom: { type: "hab", key: "rom", ...order }, ...options });
}

const FIT = (uboot: string, atf: string, fdt: string) =>
  `/dts-v1/; / { description = "U-Boot"; images {
  uboot { type = "standalone"; os = "u-boot"; arch = "arm64"; load = <0x40200000>; ${uboot} };
  atf { type = "firmware"; arch = "arm64"; load = <0x920000>; entry = <0x920000>; ${atf} };
  fdt { type = "flat_dt"; arch = "arm64"; ${fdt} }; };
  configurations { default = "c"; c { description = "c"; firmware = "uboot"; loadables = "atf"; fdt = "fdt"; }; }; };`;

const tree = (text: string) => writeTree(compile(text));
const PAYLOADS = [
  noise("u-boot", 400),
  noise("atf", 200),
  tree('/dts-v1/; / { model = "abc"; };').read(),
];

export const INNER_FIT = tree(
  FIT(...PAYLOADS.map((data) => `data = [${data.toHex()}];`) as [string, string, string]),
).read();

/** As NXP's build makes it, with room for the IVT and CSF before the data. */
export const OUTER_FIT = Source.join([
  tree(
    FIT(
      ...PAYLOADS.map(({ length }, i) =>
        `data-position = <${0x3000 + [0, 400, 600][i]}>; data-size = <${length}>;`
      ) as [string, string, string],
    ),
  ).padTo(0x3000),
  ...PAYLOADS,
]).read();

const spl = noise("spl", 700);
const LOADER = "BOOT_FROM sd\nLOADER spl 0x7e1000\n";
export const FIT_OFFSET = 0x2c00;
const imx8m = await built("-T imx8mimage -n config", [], { spl, config: LOADER });
const imx6 = (more: string) =>
  built("-T imximage -n config -e 87800000", [spl], {
    config: `IMAGE_VERSION 2\nBOOT_FROM sd\n${more}`,
  });

/** Unsigned. */
export const HAB_IMAGES = {
  imx6: await imx6("CSF 0x2060\nDATA 4 0x020e0798 0xc0000\n"),
  withoutRoom: await imx6(""),
  imx8m,
  legacy: await built("-T firmware_ivt -A arm -C none -a 17800000", [spl]),
  /** As mainline's build makes it. */
  flash: joinBytes(Source.of(imx8m).padTo(FIT_OFFSET).read(), INNER_FIT),
  /** As NXP's does. */
  nxpFlash: await built("-T imx8mimage -n config", [], {
    spl,
    fit: OUTER_FIT,
    config: `FIT\n${LOADER}SECOND_LOADER fit 0x40200000 0xb000\n`,
  }),
};
