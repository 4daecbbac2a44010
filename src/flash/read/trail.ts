import type { Node } from "../../fdt/tree.ts";
import type { Part } from "./part.ts";

/** Such as `flash.bin > fit > /images/kernel`. `within` is a node or a path in the part's tree. */
export function trail(part: Part, within?: Node | string): string {
  const own = part.image?.path ?? part.name;
  const path = typeof within === "string" ? within : within?.path;
  return [...part.parent ? [trail(part.parent)] : [], own, ...path ? [path] : []].join(" > ");
}
