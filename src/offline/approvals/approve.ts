/** The approver's side: build the request again, and vouch for it only if it is the same. */
import { fail, FitsealError, optional, type Warn } from "../../base/errors.ts";
import { checkOutputs, writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { infoOf } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { advisesNewKey } from "../../keys/directory/advice.ts";
import type { KeyDirectory } from "../../keys/directory/directory.ts";
import { StoreKeyring } from "../../keys/keyring.ts";
import { keysFolderOf, type PlanOptions } from "../../workflow/plan.ts";
import type { GivenValues } from "../../workflow/product_line/variables.ts";
import { readReleaseFile } from "../../workflow/release_file.ts";
import { codeOf, identityOf, type Request } from "../request.ts";
import { readRequest } from "../request_file.ts";
import { planTrip, type Trip } from "../round_trip.ts";
import { writeApproval } from "./approval.ts";
import { compareRequests } from "./compare_requests.ts";

/** What came of checking a request. */
export interface ApprovalResult {
  /** Whether the rebuilt request is the same. Only then was an approval written. */
  readonly approved: boolean;
  /** The code of the request that was given. */
  readonly code: string;
  /** For people: how the rebuilt request differs. */
  readonly differences: readonly string[];
}

interface ApproveOptions {
  /** It holds the approver's private key. */
  readonly directory: KeyDirectory;
  readonly key: string;
  readonly output: string;
  readonly warn: Warn;
  /** Builds the approver's own request. Nothing in `asked` may choose what goes into it. */
  rebuild(asked: Request): Promise<Trip>;
}

/**
 * Variables have only the approver's own values. The release's public keys are those beside the
 * approver's key, or where one is not there, those of the release file. Both are the approver's own.
 */
export function rebuildRelease(
  file: string | undefined,
  settings: Omit<PlanOptions, "signing"> & Pick<GivenValues, "set">,
  directory: KeyDirectory,
): ApproveOptions["rebuild"] {
  return async ({ materials: { keys } }) => {
    const release = await readReleaseFile(file, undefined, { set: settings.set });
    const hasAll = keys.every(({ name }) =>
      directory.has(name) || optional(() => directory.secret(name))
    );
    const own = !hasAll && infoOf(keysFolderOf(release))?.isDirectory;
    return await planTrip(release, { ...settings, keys: own ? undefined : directory.folder });
  };
}

/** The usual advice for a missing key is to make one, and a new key never gives the same request. */
function withApproversHint(error: unknown): never {
  if (!(error instanceof FitsealError) || !advisesNewKey(error)) throw error;
  fail(error.reason, {
    at: error.at,
    hint: "An approver needs the release's own public keys, and any AES key. Get them from the " +
      'signing machine, where "fitseal keys export" writes the public ones.',
  });
}

export async function approveRequest(
  path: string,
  options: ApproveOptions,
): Promise<ApprovalResult> {
  const { directory, key, output, warn, rebuild } = options;
  const file = openFile(path);
  const asked = readRequest(file, path, () => fail("an approver signs no part of a request"));
  const keys = new StoreKeyring(directory, { warn });
  // Before the build, which can be long.
  keys.checkCanSign(key);
  await checkOutputs([{ path: output, source: Source.EMPTY }]);
  const [identity, own] = [identityOf(asked), await rebuild(asked).catch(withApproversHint)];
  const code = codeOf(identity);
  if (own.identity !== identity) {
    return { approved: false, code, differences: await compareRequests(asked, own.request) };
  }
  await writeFile(
    output,
    await writeApproval({ request: identity, file: sha256Hex(file) }, keys, key),
  );
  return { approved: true, code, differences: [] };
}
