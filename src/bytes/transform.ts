import { derive, isSettled } from "./deferred.ts";
import { spool } from "./file.ts";
import type { Source } from "./source.ts";

/** The `size` bytes that `work` makes of `data`. They are streamed, or wait where `data` does. */
export function transform(
  size: number,
  data: Source,
  work: (data: Source) => Iterable<Uint8Array>,
): Source {
  return isSettled(data)
    ? spool(work(data))
    : derive(size, data, (settled) => spool(work(settled)).read());
}
