// Sample ELF files, OP-TEE images, FIPs, pre-load headers and vboot keys.
import { FIP_TYPES, writeFip } from "../../src/boot-image/trusted-firmware/fip.ts";
import { preLoadScheme, writePreLoad } from "../../src/boot-image/u-boot/pre_load.ts";
import { readKeyBlock, readVbootKey, writeVblock } from "../../src/boot-image/chromium/vblock.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { bigEndian, joinBytes, littleEndian, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { digestBytes } from "../../src/crypto/digest.ts";
import { inverseMod } from "../../src/crypto/modular.ts";
import type { RsaPublicKey } from "../../src/crypto/public_key.ts";
import type { Keyring } from "../../src/keys/keyring.ts";
import { noise } from "./workspace.ts";

export interface ElfShape {
  bits?: 32 | 64;
  bigEndian?: boolean;
  entry?: bigint;
  /** By physical address. Virtual addresses are 0x1000 higher, to tell the two apart. */
  segments?: [bigint, Uint8Array][];
  symbols?: [name: string, value: number, size?: number, weak?: boolean][];
}

/** An executable for AArch64 or 32-bit Arm. */
export function sampleElf(
  { bits = 64, entry = 0n, segments = [], symbols = [], ...shape }: ElfShape,
) {
  const wide = bits / 8;
  const encode = shape.bigEndian ? bigEndian : littleEndian;
  const record = (...fields: [number | bigint, number][]) =>
    joinBytes(...fields.map(([value, size]) => encode(value, size)));
  const [headerSize, programSize, sectionSize] = bits === 64 ? [64, 56, 64] : [52, 32, 40];
  const body: Uint8Array[] = [];
  let end = headerSize + segments.length * programSize;
  const store = (bytes: Uint8Array) => {
    const padding = -end & 7;
    body.push(new Uint8Array(padding), bytes);
    return (end += padding + bytes.length) - bytes.length;
  };
  const programs = segments.map(([address, data]) => {
    const numbers = [store(data), address + 0x1000n, address, data.length, data.length];
    const middle = numbers.map((value): [number | bigint, number] => [value, wide]);
    return bits === 64
      ? record([1, 4], [7, 4], ...middle, [1, 8])
      : record([1, 4], ...middle, [7, 4], [1, 4]);
  });
  let names = "\0.symtab\0.strtab\0";
  const table = joinBytes(
    new Uint8Array(bits === 64 ? 24 : 16),
    ...symbols.map(([name, value, size = 0, weak]) => {
      const at = (names += `${name}\0`).length - name.length - 1;
      const about: [number, number][] = [[weak ? 0x21 : 0x11, 1], [0, 1], [0xfff1, 2]];
      const place: [number, number][] = [[value, wide], [size, wide]];
      return record([at, 4], ...bits === 64 ? [...about, ...place] : [...place, ...about]);
    }),
  );
  const section = (name: number, type: number, data: Uint8Array, link: number, step: number) =>
    record(
      [name, 4],
      [type, 4],
      [0, wide],
      [0, wide],
      [store(data), wide],
      [data.length, wide],
      [link, 4],
      [
        Number(step > 0),
        4,
      ],
      [1, wide],
      [step, wide],
    );
  const sectionsAt = store(joinBytes(
    new Uint8Array(sectionSize),
    section(1, 2, table, 2, bits === 64 ? 24 : 16),
    section(9, 3, utf8(names), 0, 0),
  ));
  const counts = [headerSize, programSize, segments.length, sectionSize, 3, 2];
  return joinBytes(
    utf8("\x7fELF"),
    Uint8Array.of(bits / 32, shape.bigEndian ? 2 : 1, 1),
    new Uint8Array(9),
    record([2, 2], [bits === 64 ? 183 : 40, 2], [1, 4], [entry, wide], [headerSize, wide], [
      sectionsAt,
      wide,
    ], [0, 4]),
    ...counts.map((count) => encode(count, 2)),
    ...programs,
    ...body,
  );
}

/** Shaped like an RK3399's BL31: one segment for DRAM and two for on-chip memory. */
export function sampleBl31() {
  const segments = ([[0x40000n, "DRAM"], [0xff3b0000n, "PMU SRAM"], [0xff8c0000n, "SRAM"]] as const)
    .map((
      [address, name],
    ): [bigint, Uint8Array] => [address, utf8(`A stand-in for BL31 in ${name}.\n`)]);
  return sampleElf({ entry: 0x40000n, segments });
}

export function sampleOptee(address: bigint, code: Uint8Array) {
  const words = [code.length, address >> 32n, address, 0, 0].map((value) => littleEndian(value, 4));
  return joinBytes(utf8("OPTE\x01\0\0\0"), ...words, code);
}

export function sampleFip(
  files: Record<string, Uint8Array> = { "soc-fw": noise("bl31", 301), "nt-fw": noise("bl33", 77) },
) {
  const list = Object.entries(files).map(([type, data]) => ({
    uuid: FIP_TYPES[type],
    flags: 0n,
    data: Source.of(data),
  }));
  return writeFip(list, { align: 16 }).read();
}

/** `image` with a header of 1 KiB before it, signed by the key "os". */
export async function samplePreLoad(image: Uint8Array, keys: Keyring, padding = "pkcs-1.5") {
  const scheme = preLoadScheme("sha256,rsa2048", padding);
  const order = { keyName: "os", scheme, version: 1, headerSize: 1024, label: "sample" };
  return (await settle(Source.join([writePreLoad(Source.of(image), order, keys), image]))).read();
}

const wide = (...values: number[]) => joinBytes(...values.map((value) => littleEndian(value, 8)));

/** A .vbpubk for an RSA-2048 key with SHA-256. */
export function sampleVbootKey({ modulus }: RsaPublicKey) {
  return joinBytes(
    wide(32, 520, 4, 1),
    littleEndian(64, 4),
    littleEndian(-inverseMod(modulus, 2n ** 32n)!, 4),
    littleEndian(modulus, 256),
    littleEndian(2n ** 4096n % modulus, 256),
  );
}

/** A key block with a checksum, and no root key's signature. */
export function sampleKeyBlock(key: RsaPublicKey) {
  const packed = sampleVbootKey(key);
  const end = 80 + packed.length;
  const version = joinBytes(littleEndian(2, 4), littleEndian(1, 4));
  const covered = joinBytes(
    utf8("CHROMEOS"),
    version,
    wide(end + 64, 0, 0, 0, end - 48, 64, end, 7),
    packed,
  );
  return joinBytes(covered, digestBytes("sha512", covered));
}

/** A vblock for `firmware`, signed by the key "firmware". */
export async function sampleVblock(firmware: Uint8Array, keys: Keyring) {
  const key = keys.publicKey("firmware") as RsaPublicKey;
  const keyBlock = readKeyBlock(Source.of(sampleKeyBlock(key)));
  const kernelKey = readVbootKey(Source.of(sampleVbootKey(key)));
  const order = { keyName: "firmware", keyBlock, kernelKey, version: 1, flags: 0, label: "sample" };
  return (await settle(writeVblock(Source.of(firmware), order, keys))).read();
}
