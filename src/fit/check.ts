/** Faults in a FIT's description, found before anything is written. */
import type { Warn } from "../base/errors.ts";
import { hex } from "../base/numbers.ts";
import { choices, namesOf } from "../base/suggest.ts";
import { DIGEST_SIZES, isDigestName } from "../crypto/digest.ts";
import type { Node } from "../fdt/tree.ts";
import {
  allSignatures,
  configurationsOf,
  hashesOf,
  IMAGE_ROLES,
  imagesOf,
  imageTypeOf,
  type ImageUse,
  namedImage,
  referencesOf,
} from "./fit.ts";
import { TREE_ALIGNMENT } from "./layout.ts";
import { isMarker, overlapsIn } from "./load_ranges.ts";
import { lookupName, NAMED_PROPERTIES } from "./names.ts";
import { expandedSize, formObjection } from "./payload_form.ts";

/**
 * How grave a fault is: `broken` cannot be built, `unbootable` stops U-Boot's bootm, `foreign` stops
 * bootm but is usual for another loader, `invalid` breaks the specification though boards may boot
 * it, and `odd` deserves a look.
 */
const GRAVITY = { odd: 0, invalid: 1, foreign: 2, unbootable: 3, broken: 4 } as const;
export type Gravity = keyof typeof GRAVITY;

type Report = (
  gravity: Gravity,
  node: Node,
  reason: string,
  details?: { property?: string; hint?: string },
) => void;

const REQUIRED: Readonly<Record<string, readonly string[]>> = {
  kernel: ["os", "arch", "load", "entry"],
  kernel_noload: ["os", "arch"],
  standalone: ["arch", "load"],
  firmware: ["arch"],
  ramdisk: ["os", "arch"],
};

/** The size in memory of images that are stored compressed, where it is known. */
export type LoadSizes = ReadonlyMap<Node, number>;

function checkNames(image: Node, roles: ReadonlySet<string>, report: Report): void {
  for (const [property, names] of Object.entries(NAMED_PROPERTIES)) {
    const name = image.string(property);
    if (name === undefined || lookupName(names, name)) continue;
    const stops = roles.has("kernel") && property !== "phase" ||
      roles.has("ramdisk") && ["type", "arch", "os"].includes(property) ||
      roles.has("fdt") && ["type", "compression"].includes(property);
    // Rockchip's descriptions leave names empty.
    const gravity = !stops ? "invalid" : name ? "unbootable" : "foreign";
    report(gravity, image, `unknown ${property} "${name}"`, {
      property,
      hint: choices(name, namesOf(names)),
    });
  }
}

function checkAddresses(image: Node, cells: number | undefined, report: Report): void {
  for (const property of ["load", "entry"]) {
    const size = image.get(property)?.size;
    if (size === undefined) continue;
    if (size !== 4 && size !== 8) {
      report("broken", image, `${property} must be one or two cells`, { property });
    }
    if (cells && size > cells * 4) {
      report("odd", image, `${property} has two cells, but #address-cells is 1`, { property });
    }
  }
  const load = image.bigint("load");
  if (isMarker(load)) {
    const reason = `the load address ${
      hex(load!)
    } is a marker that only Rockchip's U-Boot replaces`;
    report("odd", image, reason, { property: "load" });
  }
  if (imageTypeOf(image) === "flat_dt" && load !== undefined && load % BigInt(TREE_ALIGNMENT)) {
    report(
      load % 4n && !isMarker(load) ? "unbootable" : "invalid",
      image,
      `the load address ${hex(load)} is misaligned: a device tree needs a multiple of 8`,
      { property: "load" },
    );
  }
}

function checkImage(image: Node, roles: ReadonlySet<string>, report: Report): void {
  if (!image.has("data")) report("broken", image, "it has no data");
  for (const property of ["data-offset", "data-position"].filter((name) => image.has(name))) {
    report("broken", image, `${property} is set by the builder, not in a description`, {
      property,
    });
  }
  checkNames(image, roles, report);
  const type = imageTypeOf(image);
  const required = ["type", ...Object.hasOwn(REQUIRED, type) ? REQUIRED[type] : []];
  for (const property of required.filter((name) => !image.has(name))) {
    const what = property === "type" ? "every image" : `a ${type} image`;
    const reason = `${what} needs "${property}"`;
    if (!roles.has("kernel")) report("invalid", image, reason);
    else if (property === "type") report("unbootable", image, reason);
    else report("foreign", image, reason, { hint: "barebox boots it without; U-Boot does not." });
  }
  if (roles.has("kernel") && !image.has("compression")) {
    report("odd", image, 'it has no "compression", which older U-Boot needs in a kernel');
  }
  const data = image.has("data-size-unciphered") ? undefined : image.get("data");
  const misfit = data && formObjection(image, data);
  if (misfit) report("invalid", image, misfit, { property: "compression" });
  checkAddresses(image, image.root.number("#address-cells"), report);
  for (const hash of hashesOf(image)) {
    const algo = hash.requiredString("algo");
    if (isDigestName(algo)) continue;
    report("broken", hash, `unknown hash "${algo}"`, {
      property: "algo",
      hint: choices(algo, namesOf(DIGEST_SIZES)),
    });
  }
}

function usesOf(configuration: Node, report: Report): ImageUse[] {
  const images = configuration.root.child("images")!;
  return referencesOf(configuration).flatMap(({ property: role, name }) => {
    const image = namedImage(configuration.root, name);
    if (!image && name && Object.hasOwn(IMAGE_ROLES, role)) {
      report("broken", configuration, `${role} names "${name}", and there is no such image`, {
        property: role,
        hint: choices(name, images.children.keys()),
      });
    }
    return image ? [{ role, image }] : [];
  });
}

function checkRoles(configuration: Node, uses: readonly ImageUse[], report: Report): void {
  for (const { role, image } of uses) {
    const types = Object.hasOwn(IMAGE_ROLES, role) ? IMAGE_ROLES[role] : undefined;
    const type = imageTypeOf(image);
    if (!types || types.includes(type) || !lookupName(NAMED_PROPERTIES.type, type)) continue;
    report("invalid", configuration, `${role} names "${image.name}", whose type is ${type}`, {
      property: role,
    });
  }
}

function checkOverlaps(
  configuration: Node,
  uses: readonly ImageUse[],
  sizes: LoadSizes,
  report: Report,
): void {
  const sizeOf = (image: Node): number => {
    const data = image.get("data")!;
    return Math.max(sizes.get(image) ?? data.size, expandedSize(image, data) ?? 0);
  };
  for (const { message, excuse } of overlapsIn(uses, sizeOf)) {
    report(
      !excuse ? "unbootable" : excuse === "markers" ? "foreign" : "odd",
      configuration,
      message,
    );
  }
}

/** Checks a tree whose images have `data`. A fault as grave as `refuse` is an error. */
export function checkDescription(
  root: Node,
  refuse: Exclude<Gravity, "odd">,
  warn: Warn,
  sizes: LoadSizes = new Map(),
): void {
  const report: Report = (gravity, node, reason, details = {}) => {
    if (GRAVITY[gravity] >= GRAVITY[refuse]) node.fail(reason, details);
    warn(node.describe(details.hint ? `${reason}. ${details.hint}` : reason, details.property));
  };
  if (!root.child("images")) report("broken", root, 'a FIT needs an "images" node');
  if (!root.has("description")) report("unbootable", root, 'a FIT needs a "description"');
  if (![undefined, 1, 2].includes(root.number("#address-cells"))) {
    report("invalid", root, "#address-cells must be 1 or 2", { property: "#address-cells" });
  }
  const unit = root.walk().find((node) => node.name.includes("@"));
  if (unit && allSignatures(root).length === 0) {
    report("odd", unit, 'U-Boot refuses "@" in a node name once it checks signatures');
  }
  const configurations = root.child("configurations");
  const preferred = configurations?.string("default");
  const found = (name: string): unknown =>
    configurations?.child(name) ?? configurations?.list(`${name}@`)[0];
  if (configurations && preferred !== undefined && !found(preferred)) {
    report("broken", configurations, `the default "${preferred}" is not a configuration`, {
      property: "default",
      hint: choices(preferred, configurations.children.keys()),
    });
  }
  const uses = new Map(configurationsOf(root).map((node) => [node, usesOf(node, report)]));
  const roles = new Map(imagesOf(root).map((image) => [image, new Set<string>()]));
  for (const { role, image } of [...uses.values()].flat()) roles.get(image)!.add(role);
  for (const [image, itsRoles] of roles) checkImage(image, itsRoles, report);
  for (const [configuration, itsUses] of uses) {
    checkRoles(configuration, itsUses, report);
    checkOverlaps(configuration, itsUses, sizes, report);
  }
}
