/** Finds before a request travels what would make the release fail once it has come back. */
import { attemptAsync, FitsealError } from "../base/errors.ts";
import { SIGNATURE_SIZES } from "../crypto/public_key.ts";
import type { KeyringOptions } from "../keys/keyring.ts";
import { checkRelease } from "../workflow/final_check.ts";
import { type Plan, type PlanOptions, planRelease } from "../workflow/plan.ts";

const STAND_INS: Omit<KeyringOptions, "warn"> = {
  signer: {
    sign: ({ scheme }) => Promise.resolve(new Uint8Array(SIGNATURE_SIZES[scheme.kind]).fill(1)),
  },
  viaRequest: true,
  replay: { onWrongSignature(): void {}, onMissingSecret(): void {} },
};

/**
 * Builds `plan` again with stand-ins for its signatures, and runs the release's last step on that,
 * leaving out the rule that they break. It only warns, since the stand-ins make it no proof.
 */
export async function foreseeRelease(
  { graph: { release, files } }: Plan,
  { warn, ...options }: Omit<PlanOptions, "signing">,
): Promise<void> {
  const quiet = { ...options, files, warn(): void {}, onStep: undefined, keyring: STAND_INS };
  const outcome = await attemptAsync(async () => {
    const plan = await planRelease(release, { ...quiet, signing: "now" });
    await checkRelease(plan, ({ code }) => code !== "bad-signature");
  });
  if (!(outcome instanceof FitsealError)) return;
  warn(
    `once it is signed, this release will fail: ${outcome.message} ${outcome.hint ?? ""}`.trim(),
  );
}
