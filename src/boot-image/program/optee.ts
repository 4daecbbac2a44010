/** OP-TEE's tee.bin with a version 1 header, which says where the one segment after it goes. */
import { fail } from "../../base/errors.ts";
import { bothBases } from "../../base/numbers.ts";
import { utf8, viewOf } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import type { Program } from "./elf.ts";

const MAGIC = utf8("OPTE\x01");
const HEADER_SIZE = 28;

export function isOptee(source: Source): boolean {
  return source.startsWith(MAGIC);
}

export function readOptee(source: Source, at?: string): Program {
  if (!isOptee(source) || source.size < HEADER_SIZE) {
    fail("this has no whole OP-TEE version 1 header", { at });
  }
  const view = viewOf(source.read(0, HEADER_SIZE));
  const [size, high, low, , paged] = [8, 12, 16, 20, 24].map((at) => view.getUint32(at, true));
  if (paged) fail("a paged OP-TEE image cannot be loaded from a FIT", { at });
  const data = source.slice(HEADER_SIZE);
  if (data.size !== size) {
    fail(`the OP-TEE header says ${bothBases(size)} bytes, but ${bothBases(data.size)} follow`, {
      at,
    });
  }
  const address = BigInt(high) << 32n | BigInt(low);
  return { entry: address, segments: [{ index: 0, address, data }] };
}
