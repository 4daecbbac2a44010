/** The SoCs that have AHAB: which tables of roots they take, and where their fuses hold the hash. */
import { viewOf } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import type { Scheme } from "../../crypto/scheme.ts";
import type { FuseHash, FuseWord } from "../rom_signature.ts";

interface Soc {
  /** That of its containers. */
  readonly version: number;
  /** How the fuses hash the table. */
  readonly hash: "sha256" | "sha512";
  /** The padding of its RSA signatures. */
  readonly padding: "pkcs-1.5" | "pss";
  /** The bank and word of the hash's nth word. */
  readonly place?: (n: number) => readonly [bank: number, word: number];
  /** NXP's tools offer it no certificate for a subordinate key. */
  readonly rootsOnly?: boolean;
}

const SECO = { version: 0, hash: "sha512", padding: "pkcs-1.5" } as const;
const ELE = { version: 0, hash: "sha256", padding: "pss" } as const;
const ELE_2 = { version: 2, hash: "sha512", padding: "pss" } as const;

const fromBank = (bank: number): Soc["place"] => (n) => [bank + (n >> 3), n & 7];

/**
 * The places are from doc/imx/ahab/guides in NXP's U-Boot: mx8_mx8x_secure_boot.txt and
 * mx8ulp_9x_secure_boot.txt. For the i.MX91 and the i.MX95 B0, the fuse scripts of NXP's SPSDK
 * start at word 128, as they do for the i.MX93, and U-Boot counts eight words to a bank.
 */
export const AHAB_SOCS: Readonly<Record<string, Soc>> = {
  imx8qm: { ...SECO, place: (n) => [0, 722 + n] },
  imx8qxp: { ...SECO, place: (n) => [0, 730 + n] },
  imx8dxl: SECO,
  imx8ulp: { ...ELE, place: fromBank(15), rootsOnly: true },
  imx91: { ...ELE, place: fromBank(16), rootsOnly: true },
  imx93: { ...ELE, place: fromBank(16), rootsOnly: true },
  imx95a0: { ...ELE, place: fromBank(16) },
  imx95: { ...ELE_2, place: fromBank(16) },
  imx94: ELE_2,
};

/** The names of those that take such a container. */
function socsTaking(version: number, { padding }: Scheme): string[] {
  return Object.keys(AHAB_SOCS).filter((name) => {
    const soc = AHAB_SOCS[name];
    return soc.version === version && (padding ?? soc.padding) === soc.padding;
  });
}

function wordsOf(digest: Uint8Array, { place }: Soc): FuseWord[] {
  return Array.from({ length: place ? digest.length / 4 : 0 }, (_, n) => {
    const [bank, word] = place!(n);
    return { bank, word, value: viewOf(digest).getUint32(4 * n, true) };
  });
}

/** A SoC that would refuse the table's keys is left out, so that nobody burns their hash into it. */
export function fuseHashes(table: Uint8Array, version: number, scheme: Scheme): FuseHash[] {
  const hashes = Object.values(AHAB_SOCS).filter((soc) => soc.version === version);
  return [...new Set(hashes.map(({ hash }) => hash))].map((hash) => {
    const digest = digestBytes(hash, table);
    const socs = socsTaking(version, scheme).filter((name) => AHAB_SOCS[name].hash === hash)
      .map((name) => [name, wordsOf(digest, AHAB_SOCS[name])]);
    return { hex: digest.toHex(), socs: Object.fromEntries(socs) };
  });
}
