// The .lzma format: properties, dictionary size and content size, then one range-coded stream.
import { MIB } from "../../base/numbers.ts";
import type { Source } from "../source.ts";
import { searchAndEncode } from "./lzma_encoder.ts";

export { decode } from "./lzma_decode.ts";

export function encode(data: Source): Generator<Uint8Array> {
  return searchAndEncode(data, { dictionary: 4 * MIB, enough: 32, depth: 32 });
}
