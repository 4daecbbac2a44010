// Generated flash layouts.
import * as fc from "fast-check";

type Rules = Partial<
  Record<
    | "offset"
    | "size"
    | "align"
    | "align-size"
    | "align-end"
    | "min-size"
    | "pad-before"
    | "pad-after"
    | "pad-byte",
    number
  >
>;

interface Shape {
  rules: Rules;
  flags: string[];
  /** A blob's size, or a section's entries. */
  inside: number | Shape[];
}

export interface Leaf {
  /** Also the name of its file. */
  name: string;
  path: string;
  size: number;
  rules: Rules;
}

const seldom = <T>(value: fc.Arbitrary<T>, once = 5) =>
  fc.oneof({ weight: once - 1, arbitrary: fc.constant(undefined) }, {
    weight: 1,
    arbitrary: value,
  });
const power = seldom(fc.constantFrom(2, 16, 64));

function shapes(depth: number): fc.Arbitrary<Shape> {
  const size = fc.integer({ min: 1, max: 90 });
  return fc.record({
    rules: fc.record({
      "offset": seldom(fc.nat(12).map((n) => n * 256), 12),
      "size": seldom(fc.constantFrom(128, 1024), 8),
      "align": power,
      "align-size": power,
      "align-end": power,
      "min-size": seldom(fc.nat(100)),
      "pad-before": seldom(fc.nat(9)),
      "pad-after": seldom(fc.nat(9)),
      "pad-byte": seldom(fc.constant(0xff), 2),
    }),
    flags: seldom(fc.constant("extend-size")).map((flag) => flag ? [flag] : []),
    inside: depth === 0
      ? size
      : fc.oneof(size, fc.array(shapes(depth - 1), { minLength: 1, maxLength: 3 })),
  });
}

function spell(shapes: Shape[], parent: string, leaves: Leaf[]): string {
  return shapes.map(({ rules, flags, inside }, i) => {
    const name = typeof inside === "number" ? `f${leaves.length}` : `s${i}`;
    const numbers = Object.entries(rules).flatMap(([key, value]) =>
      value === undefined ? [] : `${key} = <${value}>`
    );
    const own = [...numbers, ...flags].map((text) => `${text};`).join(" ");
    const hash = 'hash { algo = "sha256"; };';
    if (typeof inside !== "number") {
      return `${name} { type = "section"; ${own} ${hash} ${
        spell(inside, `${parent}${name}/`, leaves)
      } };`;
    }
    leaves.push({ name, path: parent + name, size: inside, rules });
    return `${name} { type = "blob"; filename = "${name}"; ${own} ${hash} };`;
  }).join("\n");
}

/** The text of a binman node with both maps. Not every one can be packed. */
export const layouts = fc.array(shapes(2), { minLength: 1, maxLength: 4 }).map((shapes) => {
  const leaves: Leaf[] = [];
  const maps = 'fmap { }; fdtmap { }; image-header { location = "end"; };';
  return { dts: `allow-repack; pad-byte = <0xff>; ${spell(shapes, "", leaves)} ${maps}`, leaves };
});
