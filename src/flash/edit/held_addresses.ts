/** An x86 ROM is read in place, by addresses that some of its entries hold. An edit must keep them. */
import type { Warn } from "../../base/errors.ts";
import type { Entry, Position } from "../pack/entry.ts";
import { type Part, placeOf, refusePart } from "../read/part.ts";
import { type Kept, keptIn } from "./existing_entry.ts";

const HAS_MICROCODE_POINTER = /-with-ucode-ptr$/;

/** The entries beside `holder` whose addresses it holds. */
function heldBy({ type, parent }: Kept): Kept[] {
  const beside = (types: RegExp): Kept[] => parent!.children.filter(({ type }) => types.test(type));
  if (type === "intel-descriptor") return beside(/^intel-(me|ifwi)$/);
  if (type === "intel-fit-ptr") return beside(/^intel-fit$/);
  const [joined] = HAS_MICROCODE_POINTER.test(type) ? beside(/^u-boot-ucode$/) : [];
  if (!joined) return [];
  return joined.old.contentsSize > 0 ? [joined] : beside(/-dtb-with-ucode$/).slice(0, 1);
}

export function checkHeldAddresses(
  image: Kept,
  positions: ReadonlyMap<Entry, Position>,
  changed: readonly Part[],
  warn: Warn,
): void {
  for (const holder of keptIn(image).filter(({ part, parent }) => part && parent)) {
    for (const held of heldBy(holder)) {
      const [part, { start }] = [held.part!, positions.get(held) ?? held.old];
      if (start !== held.old.start) {
        refusePart(part, `it would move, and ${holder.name} holds its address`);
      }
      if (!HAS_MICROCODE_POINTER.test(holder.type)) continue;
      const replaced = [holder.part!, part].find((each) => changed.includes(each));
      if (replaced) {
        warn(
          `${placeOf(replaced)}: an edit does not fill in the microcode's address and size in ` +
            `${holder.name}; unless they are still right, pack the image again`,
        );
      }
    }
  }
}
