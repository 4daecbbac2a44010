/** Whose approvals count for a key. */
import { optional } from "../base/errors.ts";
import { fingerprint } from "../crypto/public_key.ts";
import { namesIn, PUBLIC_ENDINGS } from "./directory/file_names.ts";
import type { ApprovalRule } from "./directory/settings.ts";
import { isExample } from "./example_keys.ts";
import type { Key, KeyStore } from "./key.ts";

/** A key whose approval could count or be named. */
interface Approver {
  /** The key under each of its names. The first is on the rule's list, if any of them is. */
  readonly names: readonly Key[];
  readonly isListed: boolean;
}

function storesOf(rule: ApprovalRule | undefined, store: KeyStore): KeyStore[] {
  return (rule && store.storesOf?.(rule)) ?? [store];
}

/** A message for each name on the rule's list that is no key's. */
export function absentApprovers(rule: ApprovalRule, store: KeyStore): string[] {
  const stores = storesOf(rule, store);
  return rule.from.filter((name) => !stores.some((one) => one.has(name))).map((name) =>
    `${rule.at}: there is no key "${name}" beside this file, so it cannot approve`
  );
}

/** By fingerprint: the keys on the rule's list, and all others that have a certificate. */
export function approversOf(
  rule: ApprovalRule | undefined,
  store: KeyStore,
): Map<string, Approver> {
  const stores = storesOf(rule, store);
  const listed = (rule?.from ?? [])
    .flatMap((name) => stores.find((one) => one.has(name))?.key(name, rule!.at) ?? []);
  const others = [...new Set([...stores, store])].flatMap((one) =>
    (one.folder ? namesIn(one.folder, PUBLIC_ENDINGS) : [])
      .flatMap((name) => optional(() => one.key(name)) ?? [])
  );
  const all = Map.groupBy([...listed, ...others], ({ publicKey }) => fingerprint(publicKey));
  return new Map(
    [...all].map(([id, names]) => [id, { names, isListed: listed.includes(names[0]) }]),
  );
}

/** Why its approval does not count. With `past`, one who has since retired still counts. */
export function objectionTo(
  { names, isListed }: Approver,
  signer: Key,
  past = false,
): string | undefined {
  const [{ name, publicKey }] = names;
  const also = (twin: Key): string => twin.name === name ? "" : ` under the name "${twin.name}"`;
  const { approvals: rule, stage } = signer.settings;
  if (fingerprint(publicKey) === fingerprint(signer.publicKey)) {
    return `it is by the signing key "${signer.name}" itself`;
  }
  for (const status of past ? ["revoked"] : ["revoked", "retired"]) {
    const twin = names.find(({ settings }) => settings.status === status);
    if (twin) return `key "${name}" is ${status}${also(twin)}`;
  }
  if (rule && !isListed) {
    return rule.from.includes(name)
      ? `this key "${name}" is not beside the rule at ${rule.at}`
      : `key "${name}" is not among ${rule.from.join(", ")}`;
  }
  const weak = names.find((key) => key.settings.stage === "development" || isExample(key));
  if (stage === "production" && weak) {
    return `"${name}" is a development or example key${also(weak)}, ` +
      `and "${signer.name}" a production key`;
  }
}
