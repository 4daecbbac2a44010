/** A device tree that a boot stage runs with, and the keys in it. */
import { basename } from "node:path";
import { attempt, FitsealError } from "../base/errors.ts";
import type { TreeKey } from "../boot-image/format.ts";
import { BOOT_FORMATS, formatsWhere, loadFormat } from "../boot-image/table.ts";
import type { ListedCertificate } from "../boot-image/update.ts";
import { fingerprint } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";
import { isRequired, isUsable, readTrust, type Trust } from "../fit/control.ts";
import { cipherKeysIn } from "../fit/decryptable.ts";
import type { Part } from "../flash/read/part.ts";
import type { BuildConfig } from "./build_config.ts";

export type Phase = "tpl" | "spl" | "u-boot";

/** The key that a tree has for one boot format's headers. */
interface KeyForFormat {
  readonly format: string;
  /** An error where U-Boot could not verify with what the tree holds. */
  readonly key: TreeKey | FitsealError;
}

export interface Control {
  readonly place: string;
  readonly trust: Trust;
  readonly headerKeys: readonly KeyForFormat[];
  /** By the format of the updates that they check. An error where U-Boot could not read them. */
  readonly keyLists?: ReadonlyMap<string, readonly ListedCertificate[] | FitsealError>;
  /** Absent where the caller's keys stand in for a tree. */
  readonly root?: Node;
  /** Absent for one that the caller gave. */
  readonly part?: Part;
  /** The FIT that holds it, and its image there. */
  readonly holder?: { readonly fit: Part; readonly image: Node };
  /** Where a name or its place tells. */
  readonly phase?: Phase;
  /** What its stage was built with, where the caller says. */
  readonly config?: BuildConfig;
}

export function phaseNamedIn(text: string): Phase | undefined {
  if (/tpl/i.test(text)) return "tpl";
  if (/[sv]pl/i.test(text)) return "spl";
  return /u-?boot/i.test(text) ? "u-boot" : undefined;
}

/** The formats for which a tree has a key node. */
export function keyedFormatsIn(root: Node): string[] {
  return formatsWhere(({ keyNode }) => keyNode && root.find(keyNode));
}

export async function controlOf(place: string, root: Node): Promise<Control> {
  const headerKeys: KeyForFormat[] = [];
  for (const format of keyedFormatsIn(root)) {
    const { treeKey } = await loadFormat(format);
    headerKeys.push({ format, key: attempt(() => treeKey!.read(root)!) });
  }
  const keyLists = new Map<string, readonly ListedCertificate[] | FitsealError>();
  for (const format of formatsWhere(({ keyList }) => keyList)) {
    const [node, property] = BOOT_FORMATS[format].keyList!;
    if (!root.child(node)?.has(property)) continue;
    const { keyList } = await loadFormat(format);
    keyLists.set(format, attempt(() => keyList!.read(root)));
  }
  const phase = phaseNamedIn(basename(place));
  return { place, root, trust: readTrust(root), headerKeys, keyLists, phase };
}

export function usableHeaderKeys({ headerKeys }: Control): (TreeKey & { format: string })[] {
  return headerKeys.flatMap(({ format, key }) =>
    key instanceof FitsealError ? [] : { ...key, format }
  );
}

export function certificateLines({ keyLists }: Control): string[] {
  return [...keyLists ?? []].flatMap(([format, list]) =>
    list instanceof FitsealError
      ? []
      : list.map(({ name, fingerprint }) => `${format} certificate "${name}", key ${fingerprint}`)
  );
}

/** The format whose header every image must have, if the tree says so of one. */
export function mandatoryHeader(control: Control): string | undefined {
  return usableHeaderKeys(control).find(({ mandatory }) => mandatory)?.format;
}

/** The fingerprints of its usable keys. */
export function fingerprintsIn(control: Control): string[] {
  return [...control.trust.keys.filter(isUsable), ...usableHeaderKeys(control)]
    .map(({ publicKey }) => fingerprint(publicKey));
}

export function hasKeys({ trust, headerKeys }: Control): boolean {
  return trust.keys.length + headerKeys.length > 0;
}

/** Whether a stage with this tree boots what nobody has signed. */
export function isOpen(control: Control): boolean {
  const { trust, headerKeys } = control;
  return !trust.keys.some(isRequired) &&
    !headerKeys.some(({ key }) => key instanceof FitsealError || key.mandatory);
}

const policies = new WeakMap<Control, string>();

/** Equal for trees that accept the same signatures. */
export function policyOf(control: Control): string {
  return policies.getOrInsertComputed(control, ({ trust, headerKeys }) => {
    const keys = trust.keys.map((key) => {
      return [isUsable(key) ? fingerprint(key.publicKey) : key.name, key.algo, key.required].join();
    });
    const headers = headerKeys.map(({ format, key }) =>
      key instanceof FitsealError
        ? key.reason
        : [format, fingerprint(key.publicKey), key.scheme, key.mandatory]
    );
    return JSON.stringify([keys.sort(), keys.length > 1 && trust.mode, headers]);
  });
}

export function isAlike(a: Control, b: Control): boolean {
  return policyOf(a) === policyOf(b);
}

/** Many boards mostly trust the same keys in the same way, and one check serves them all. */
export function distinct(controls: readonly Control[]): Control[] {
  const abilities = (control: Control): string =>
    [
      policyOf(control),
      control.phase === "spl",
      control.config?.place,
      ...cipherKeysIn(control.root),
    ].join();
  return [...Map.groupBy(controls, abilities).values()].map(([first]) => first);
}

export function keyLines(control: Control): string[] {
  const { keys, mode } = control.trust;
  const lines = keys.map((key) => {
    const what = isUsable(key) ? `${key.publicKey.kind} ${fingerprint(key.publicKey)}` : "unusable";
    const role = isRequired(key) ? `required for ${key.required}` : "not required";
    return `key "${key.name}", ${role}, ${what}`;
  });
  if (mode === "any" && lines.length > 1) lines.push("any one required key is enough");
  for (const { format, mandatory, publicKey } of usableHeaderKeys(control)) {
    const role = mandatory ? "mandatory" : "optional";
    lines.push(`${format} key, ${role}, ${publicKey.kind} ${fingerprint(publicKey)}`);
  }
  lines.push(...certificateLines(control));
  return lines.length > 0 ? lines : ["no keys"];
}
