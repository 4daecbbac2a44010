// Configuration files for the first stages of Marvell, QorIQ, MXS and DaVinci boards.
import { createHash } from "node:crypto";
import { BZIP2_CRC, forwardCrc } from "../../src/boot-image/checksums.ts";
import { littleWords } from "../../src/boot-image/header_fields.ts";
import { joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { noise } from "./workspace.ts";

const rcw = (command: string) =>
  `# preamble\naa55aa55 ${command}\n${"0608000c 00000000 60000000 00407900\n".repeat(4)}`;

export const CONFIGS = {
  "kirkwood.cfg": `BOOT_FROM nand
NAND_ECC_MODE rs
NAND_PAGE_SIZE 0x0800
DATA 0xffd100e0 0x1b1b1b9b # pads
DATA 0xffd01400 0x43000c30
DATA 0x0 0x0
`,
  "armada.cfg": `VERSION 1
CPU SHEEVA
BOOT_FROM spi
BAUDRATE 115200
UART_PORT 1
UART_MPP 5
DEBUG 1
DATA 0x1 0x2
DATA_DELAY 5
DATA_DELAY SDRAM_SETUP
BINARY first 0x5b 0x68
DATA 0x3 0x4
BINARY spl LOAD_ADDRESS 0x40004100
DATA 0x5 0x6
`,
  "arm.rcw": rcw("01ee0100"),
  "powerpc.rcw": rcw("010e0100"),
  "pbi.cfg": "09570200 ffffffff\n# flush\n09610000 00000000\n",
  "mx28.cfg": `DISPLAYPROGRESS
SECTION 0x0 BOOTABLE
 TAG LAST
 LOAD 0x1000 spl
 LOAD IVT 0xE000 0x1000
 CALL HAB 0xE000 0x0
 LOAD 0x40002000 data
 CALL 0x40002000 0x0
`,
  "every-mxs.cfg": `DCD 0x1
 WRITE.4 0x10 0x20
 WRITE.4 0x14 0x21
 ANDC.2 0x1 0x2
 ORR.1 0x1 0x2
 EQZ.4 0x1 0x2
 EQ.4 0x1 0x2
 NEQ.4 0x1 0x2
 NEZ.4 0x1 0x2
SECTION 0x5
 TAG
 NOP
SECTION 0x7 BOOTABLE
 TAG LAST
 LOAD DCD 0x100 0x1
 FILL 0x2000 0xaa 0x40
 LOAD 0x4000 data
 JUMP HAB 0x4000 0x3
 MODE SD_SSP1
`,
  "ais.cfg": `PLL0 0x00180001 0x00000205
PLL1 1 2
CLK 1
DDR2 1 2 3 4 5 6 7 8
EMIFA 1 2 3 4 5
EMIFA_ASYNC 1 2 3 4 5
PLL 1 2 3
PSC 1
PINMUX 1 2 3
BOOT_TABLE 1 2 3 4
FILL 1 2 3 4
CRCON
CRCOFF
JMP 4
SEQREAD
`,
};

/** With the programs that they name. */
export const STAGE_FILES = {
  ...CONFIGS,
  first: noise("first", 33),
  spl: noise("spl", 100),
  data: noise("data", 90),
};

/** mkimage's options for one image of each kind, and the part that holds the file `data`. */
export const STAGES = {
  kirkwood: { line: "-T kwbimage -n kirkwood.cfg -a 600000 -e 600040", part: "data" },
  armada: { line: "-T kwbimage -n armada.cfg -a 800000", part: "data" },
  layerscape: { line: "-T pblimage -A arm -n arm.rcw -R pbi.cfg -a 10000040", part: "data" },
  qoriq: { line: "-T pblimage -A powerpc -n powerpc.rcw -R pbi.cfg", part: "data" },
  mx28: { line: "-T mxsimage -n mx28.cfg", part: "load-3" },
  mxs: { line: "-T mxsimage -n every-mxs.cfg", part: "load-2" },
  davinci: { line: "-T aisimage -n ais.cfg -e 80000000", part: "data" },
  omap: { line: "-T omapimage -a 402f0400", part: "spl" },
  swapped: { line: "-T omapimage -n byteswap -a 402f0400", part: "spl" },
  keystone: { line: "-T gpimage -a c0a0000", part: "data" },
};

function sha1(bytes: Uint8Array) {
  return createHash("sha1").update(bytes).digest();
}

/** An MXS stream with the digest of its header put right. */
export function withHeaderDigest(stream: Uint8Array) {
  return joinBytes(sha1(stream.subarray(20, 96)), stream.subarray(20));
}

/** An MXS stream that is not encrypted, which mkimage cannot write. It loads whole blocks. */
export function plainStream(data: Uint8Array) {
  const command = (code: number, values: Uint8Array) =>
    joinBytes(
      Uint8Array.of(values.reduce((sum, byte) => sum + byte, 0x5a + code), code, 0, 0),
      values,
    );
  const crc = forwardCrc(Source.of(data), { ...BZIP2_CRC, inverted: false }).read();
  const blocks = 1 + data.length / 16;
  const stream = withHeaderDigest(joinBytes(
    new Uint8Array(20),
    utf8("STMP"),
    littleWords(0x0101, 10 + blocks, 7, 0, 7 << 16, 1 << 16 | 6, 1),
    utf8("sgtl"),
    new Uint8Array(40),
    littleWords(0, 8, blocks, 1),
    command(1, littleWords(0, blocks, 1)),
    command(2, joinBytes(littleWords(0x1000, data.length), crc)),
    data,
  ));
  return joinBytes(stream, sha1(stream), new Uint8Array(12));
}
