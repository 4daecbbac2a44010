/** Which approvals count for a key. `sign-request`, `release --signatures` and `audit` all ask here. */
import { fail, type Warn } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { byBytes } from "../../bytes/encoding.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { absentApprovers, approversOf, objectionTo } from "../../keys/approvers.ts";
import type { ApprovalRule } from "../../keys/directory/settings.ts";
import { isExample } from "../../keys/example_keys.ts";
import type { Key, KeyStore } from "../../keys/key.ts";
import { verifiedSignature } from "../../workflow/records/envelope.ts";
import { codeOf } from "../request.ts";
import type { Approval } from "./approval.ts";

interface Counted {
  readonly approval: Approval;
  /** The approver's name in this key directory. */
  readonly name: string;
}

interface Rejected {
  readonly approval: Approval;
  /** It completes "FILE does not count: ". */
  readonly reason: string;
  /** "invalid": it is no approval of this request at all. "unknown": its key is not here to tell. */
  readonly fault?: "invalid" | "unknown";
}

export interface Tally {
  /** The key that is to sign. */
  readonly key: Key;
  /** Without a rule, every key of the directory may approve, and none must. */
  readonly rule?: ApprovalRule;
  readonly counted: readonly Counted[];
  readonly rejected: readonly Rejected[];
}

interface TallyOptions {
  readonly store: KeyStore;
  /** The request's identity. */
  readonly identity: string;
  /** The request was answered earlier, so an approver who has since retired still counts. */
  readonly past?: boolean;
  readonly warn: Warn;
}

export async function tallyFor(
  key: Key,
  approvals: readonly Approval[],
  options: TallyOptions,
): Promise<Tally> {
  const { store, identity, past, warn } = options;
  const { approvals: rule } = key.settings;
  for (const message of rule ? absentApprovers(rule, store) : []) warn(message);
  const known = rule || approvals.length > 0 ? approversOf(rule, store) : undefined;
  const [accepted, rejected] = [new Map<string, Counted>(), [] as Rejected[]];
  const judge = async (approval: Approval): Promise<Omit<Rejected, "approval"> | Key> => {
    const { request, approver: id, scheme, envelope } = approval;
    if (request !== identity) {
      const reason = `it approves another request, ${codeOf(request)}, and this is ${
        codeOf(identity)
      }`;
      return { reason, fault: "invalid" };
    }
    const isOwn = id === fingerprint(key.publicKey);
    const found = isOwn ? { names: [key], isListed: false } : known?.get(id);
    if (!found) return { reason: `its key is not known here (SHA-256 ${id})`, fault: "unknown" };
    const [approver] = found.names;
    const { name, publicKey } = approver;
    if (scheme.kind !== publicKey.kind || !await verifiedSignature(envelope, publicKey, scheme)) {
      return { reason: `its signature does not hold for key "${name}"`, fault: "invalid" };
    }
    const first = accepted.get(id)?.approval.from;
    const reason = objectionTo(found, key, past) ??
      (first && `key "${name}" has approved already, in ${first}, and one key counts once`);
    return reason ? { reason } : approver;
  };
  for (const approval of approvals) {
    const outcome = await judge(approval);
    if ("reason" in outcome) rejected.push({ approval, ...outcome });
    else {
      if (isExample(outcome)) {
        warn(`key "${outcome.name}" is an example key: anyone can approve with it`);
      }
      accepted.set(approval.approver, { approval, name: outcome.name });
    }
  }
  return {
    key,
    rule,
    counted: [...accepted.values()].sort((a, b) => byBytes(a.name, b.name)),
    rejected,
  };
}

export function isApproved({ rule, counted }: Tally): boolean {
  return counted.length >= (rule?.need ?? 0);
}

export function describeRejected({ approval, reason }: Rejected): string {
  return `${approval.from} does not count: ${reason}`;
}

/** Such as `key "os" needs 2 approvals from ci, qa, vendor, and has 1 (ci)`. */
export function describeTally({ key, rule, counted: given }: Tally): string {
  const names = given.map(({ name }) => name).join(", ");
  if (!rule) return `key "${key.name}" needs no approval${names && `, and has that of ${names}`}`;
  return `key "${key.name}" needs ${counted(rule.need, "approval")} from ${
    rule.from.join(", ")
  }, ` +
    `and has ${names ? `${given.length} (${names})` : "none"}`;
}

export function refuseUnapproved(tally: Tally, hint: string): void {
  if (isApproved(tally)) return;
  fail([describeTally(tally), ...tally.rejected.map(describeRejected)].join("; "), {
    at: tally.rule!.at,
    hint,
  });
}
