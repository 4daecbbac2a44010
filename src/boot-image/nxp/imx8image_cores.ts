/** What a container's record says for each core of each SoC. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import type { Source } from "../../bytes/source.ts";
import { checkFits, littleAt } from "../header_fields.ts";

export const SOCS = ["IMX8QX", "IMX8QM", "ULP", "IMX9"] as const;
export type Soc = typeof SOCS[number];

/** The types of record. On an i.MX9, DDR's set-up is a program: an "optional executable image". */
export const TYPE = { program: 3, data: 4, ddr: 5, ddrData: 0xd, v2x: 0xe } as const;

/** What differs between records, but for their place and hash. */
export interface Role {
  readonly type: number;
  readonly core?: number;
  readonly load?: bigint;
  readonly entry?: bigint;
  readonly meta?: number;
  /** The upper half of the flags. */
  readonly bootFlags?: number;
}

/** An IMAGE line, and what earlier lines have set for it. */
interface Request {
  readonly soc: Soc | undefined;
  readonly core: string;
  readonly file: Source;
  readonly address: bigint;
  /** Zero for the core's usual one. */
  readonly partition: number;
  readonly bootFlags: number;
  readonly at: string;
}

interface Core {
  /** Its address is fixed, and a line need not give one. */
  readonly fixed?: boolean;
  /** The first is the record of the file. */
  roles(request: Request): Role[];
}

/** The system controller's numbers for a processor and for the message unit that it talks through. */
const RESOURCES = {
  A35: { cpu: 508, unit: 213, partition: 1 },
  A53: { cpu: 1, unit: 213, partition: 1 },
  A72: { cpu: 6, unit: 213, partition: 1 },
  M40: { cpu: 278, unit: 297, partition: 0 },
  M41: { cpu: 298, unit: 317, partition: 0 },
} as const;

/** The system controller's numbers for what a message block is about. */
export const MESSAGE_KINDS = { fuse: 357, debug: 354, field: 236 } as const;

const SCU_ADDRESS = 0x1ffe0000n;
const SCU_MEMORY = 0x40000;
/** Where its firmware keeps the address of the code that sets up DDR. */
const SCU_DDR_POINTER = 0x240;
const UPOWER_ADDRESS = 0x28300200n;

/** These have no system controller, and number their cores in another way. */
function isLater(soc: Soc | undefined): boolean {
  return soc === "ULP" || soc === "IMX9";
}

function metaOf(name: keyof typeof RESOURCES, { partition }: Request): number {
  const { cpu, unit, partition: usual } = RESOURCES[name];
  return (partition || usual) << 20 | unit << 10 | cpu;
}

function program(core: number, address: bigint, meta = 0): Role {
  return { type: TYPE.program, core, load: address, entry: address, meta };
}

function needSoc({ soc, core, at }: Request, ...socs: readonly Soc[]): void {
  if (!soc || !socs.includes(soc)) fail(`${core} needs SOC_TYPE ${socs.join(" or ")}`, { at });
}

export function dataRole(soc: Soc | undefined, load: bigint): Role {
  return { type: TYPE.data, core: isLater(soc) ? 2 : 4, load };
}

export function messageRole(kind: keyof typeof MESSAGE_KINDS, load: bigint): Role {
  return { type: TYPE.data, core: 4, load, meta: MESSAGE_KINDS[kind] << 10 };
}

/** A35, A53 and A55 all stand for a SoC's first cluster. */
const firstCluster: Core = {
  roles(request) {
    needSoc(request, ...SOCS);
    const { soc, address } = request;
    if (isLater(soc)) return [program(2, address, soc === "IMX9" ? 2 : 0)];
    return [program(4, address, metaOf(soc === "IMX8QX" ? "A35" : "A53", request))];
  },
};

function microcontroller(name: "M40" | "M41", core: number): Core {
  return {
    roles(request) {
      const { soc, address, at } = request;
      if (address % 8n) fail(`the address ${hex(address)} is not a multiple of 8`, { at });
      return [isLater(soc) ? program(1, address) : program(core, address, metaOf(name, request))];
    },
  };
}

export const CORES: Readonly<Record<string, Core>> = {
  A35: firstCluster,
  A53: firstCluster,
  A55: firstCluster,
  A72: {
    roles(request) {
      needSoc(request, "IMX8QM");
      return [program(4, request.address, metaOf("A72", request))];
    },
  },
  M33: microcontroller("M40", 2),
  M40: microcontroller("M40", 2),
  M41: microcontroller("M41", 3),
  OEI: {
    roles(request) {
      needSoc(request, "IMX9");
      // An odd address starts Thumb code.
      return [{ type: TYPE.ddr, core: 1, load: request.address, entry: request.address + 1n }];
    },
  },
  PWR: {
    fixed: true,
    roles(request) {
      needSoc(request, "ULP");
      return [program(4, UPOWER_ADDRESS)];
    },
  },
  SCU: {
    fixed: true,
    roles({ file, bootFlags, at }) {
      checkFits("the SCU's firmware", file.size, "its memory holds", SCU_MEMORY, at);
      const entry = BigInt(littleAt(file.padTo(SCU_DDR_POINTER + 4), SCU_DDR_POINTER));
      const setUp = { type: TYPE.ddr, core: 1, load: entry - 1n, entry };
      return [{ ...program(1, SCU_ADDRESS), bootFlags }, setUp];
    },
  },
};
