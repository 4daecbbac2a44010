/** The SoCs whose ROMs have HABv4. */
import { viewOf } from "../../bytes/encoding.ts";
import type { FuseHash } from "../rom_signature.ts";

export interface Family {
  readonly socs: readonly string[];
  /** Its ROM loads an imx8mimage, and not an imximage. */
  readonly is8m?: boolean;
  /** What hashes the image. Software does where there is no CAAM. */
  readonly engine: "CAAM" | "SW" | "ANY";
  /** Its HAB is older than 4.5, which brought ECDSA. */
  readonly rsaOnly?: boolean;
  /** The hash fills the words of banks from this one on. */
  readonly fuses?: { readonly bank: number; readonly wordsInBank: number };
}

const MX6_FUSES = { bank: 3, wordsInBank: 8 };
const MX7_FUSES = { bank: 6, wordsInBank: 4 };

export const MX8M: Family = {
  socs: ["imx8mq", "imx8mm", "imx8mn", "imx8mp"],
  is8m: true,
  engine: "CAAM",
  fuses: MX7_FUSES,
};

/**
 * The fuses are from doc/imx/habv4/guides: mx6_mx7_secure_boot.txt in U-Boot, and
 * mx8m_secure_boot.txt in NXP's uboot-imx.
 */
export const FAMILIES: readonly Family[] = [
  {
    socs: ["imx6q", "imx6qp", "imx6d", "imx6dl", "imx6s", "imx6sx", "imx6ul"],
    engine: "CAAM",
    rsaOnly: true,
    fuses: MX6_FUSES,
  },
  {
    socs: ["imx6sl", "imx6sll", "imx6ull", "imx6ulz"],
    engine: "SW",
    rsaOnly: true,
    fuses: MX6_FUSES,
  },
  { socs: ["imx7d", "imx7s"], engine: "CAAM", rsaOnly: true, fuses: MX7_FUSES },
  { socs: ["imx7ulp"], engine: "CAAM", rsaOnly: true, fuses: { bank: 5, wordsInBank: 8 } },
  MX8M,
  { socs: ["imx50", "imx53"], engine: "ANY", rsaOnly: true },
  { socs: ["imxrt"], engine: "ANY" },
];

/** What a signed image asks of its chip. */
interface Needs {
  readonly is8m: boolean;
  readonly ecdsa: boolean;
  readonly caam: boolean;
}

function meets({ is8m = false, rsaOnly, engine }: Family, needs: Needs): boolean {
  return is8m === needs.is8m && !(needs.ecdsa && rsaOnly) && !(needs.caam && engine === "SW");
}

/** A SoC that would refuse the image is left out, so that nobody burns the hash into it. */
export function fuseHashFor(hash: Uint8Array, needs: Needs): FuseHash {
  const socs = FAMILIES.filter((family) => meets(family, needs)).flatMap(({ socs, fuses }) => {
    const words = Array.from({ length: fuses ? hash.length / 4 : 0 }, (_, i) => ({
      bank: fuses!.bank + Math.floor(i / fuses!.wordsInBank),
      word: i % fuses!.wordsInBank,
      value: viewOf(hash).getUint32(i * 4, true),
    }));
    return socs.map((soc) => [soc, words]);
  });
  return { hex: hash.toHex(), socs: Object.fromEntries(socs) };
}
