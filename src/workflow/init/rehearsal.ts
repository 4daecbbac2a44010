/** Building a draft in memory with throwaway keys, to learn what its release will say. */
import type { KeyObject } from "node:crypto";
import { join } from "node:path";
import { fail, FitsealError, type Warn } from "../../base/errors.ts";
import { namesOf, oneOf, rowOf } from "../../base/suggest.ts";
import { diskFiles, overlayFiles } from "../../bytes/files.ts";
import { secretOf } from "../../bytes/secret.ts";
import type { Source } from "../../bytes/source.ts";
import { judge, type Ruling } from "../../chain/judge.ts";
import type { Finding } from "../../chain/report.ts";
import { AES_BLOCK, AES_KEY_SIZES } from "../../crypto/aes.ts";
import { publicKeyOf, SIGNATURE_SIZES } from "../../crypto/public_key.ts";
import { signDigest } from "../../crypto/signature.ts";
import { readImage } from "../../flash/read/read_image.ts";
import { generateKey, randomSecret } from "../../keys/generate.ts";
import type { Key, KeyStore } from "../../keys/key.ts";
import { StoreKeyring } from "../../keys/keyring.ts";
import { type ReadOutput, releaseAnchors } from "../anchors.ts";
import { DEFAULT_RELEASE_FILE } from "../default_paths.ts";
import { lineOf } from "../final_check.ts";
import type { Plan } from "../plan.ts";
import { materialsOf } from "../records/manifest.ts";
import { parseReleaseFile } from "../release_file.ts";
import { Graph } from "../steps/graph.ts";
import { type Draft, releaseText } from "./draft.ts";

/** RSA keys are slow to make, so further names share these. */
const MAX_THROWAWAY_KEYS = 4;
const MOST_SHOWN = 3;

const throwaways = new Map<string, Promise<KeyObject>>();

async function throwawayKeys(kinds: Draft["keys"]): Promise<KeyStore> {
  const keys = new Map<string, Key>();
  for (const [name, text] of kinds) {
    const kind = oneOf(text, namesOf(SIGNATURE_SIZES), "kind of key");
    const privateKey = await throwaways.getOrInsertComputed(
      `${kind} ${keys.size % MAX_THROWAWAY_KEYS}`,
      () => generateKey(kind),
    );
    const publicKey = publicKeyOf(privateKey, name);
    keys.set(name, {
      ...{ name, publicKey, settings: {} },
      checkPrivateHalf(): void {},
      signer: () =>
        Promise.resolve({
          sign: ({ scheme, digest }) => signDigest(privateKey, publicKey, scheme, digest),
        }),
    });
  }
  const secrets = new Map<string, Source>();
  const sizeOf = (kind?: string): number => kind ? rowOf(AES_KEY_SIZES, kind, "cipher") : AES_BLOCK;
  return {
    has: (name) => keys.has(name),
    key: (name, at) => keys.get(name) ?? fail(`there is no key "${name}"`, { at }),
    secret: (name, _at, wanted) =>
      secrets.getOrInsertComputed(name, () => secretOf(randomSecret(sizeOf(wanted)))),
    settings: () => ({}),
  };
}

export interface Rehearsal {
  readonly plan: Plan;
  readonly outputs: readonly ReadOutput[];
}

/** Nothing is written, and no key of the user's is touched. Fails where the release would. */
export async function rehearse(draft: Draft, signing: "now" | "none" = "now"): Promise<Rehearsal> {
  const release = await parseReleaseFile(
    releaseText(draft),
    join(draft.root, DEFAULT_RELEASE_FILE),
  );
  const warn = (): void => {};
  const graph = new Graph(release, {
    keys: new StoreKeyring(await throwawayKeys(draft.keys), { warn }),
    timestamp: release.timestamp ?? 0,
    files: overlayFiles(diskFiles(draft.root), draft.files),
    warn,
    signing,
  });
  const made = await graph.makeAll();
  const outputs: ReadOutput[] = [];
  for (const output of made) {
    outputs.push({ output, file: await readImage(output.source, output.name) });
  }
  return { plan: { graph, outputs: made, materials: materialsOf(graph, made) }, outputs };
}

export async function rulingsOn({ plan, outputs }: Rehearsal): Promise<Ruling[]> {
  const anchorsOf = await releaseAnchors(plan, outputs);
  const rulings: Ruling[] = [];
  for (const { output, file } of outputs) {
    rulings.push(...(await judge([file], anchorsOf(output))).rulings);
  }
  return rulings;
}

/** What a strict release would refuse. It tells the user of each rule, and what to do. */
export function brokenRules(rulings: readonly Ruling[], warn: Warn): Finding[] {
  const broken = rulings.filter(({ finding: { severity, dependsOn } }) =>
    severity === "error" || (severity === "warning" && dependsOn)
  );
  for (const [code, all] of Map.groupBy(broken, ({ finding }) => finding.code)) {
    const lines = [...new Set(all.map(({ finding }) => lineOf(finding)))];
    for (const line of lines.slice(0, MOST_SHOWN)) warn(line);
    const { remedy, dependsOn } = all[0].finding;
    const more = lines.length > MOST_SHOWN ? ` in ${lines.length} places` : "";
    const outcome = all.some(({ stops }) => stops)
      ? "the release will fail until that is mended"
      : '"strict: true" is commented out';
    const waiver = dependsOn ? ` Or, if ${dependsOn}, give its waiver a reason.` : "";
    warn(`the rule ${code} is broken${more}, so ${outcome}. ${remedy}${waiver}`);
  }
  return broken.map(({ finding }) => finding);
}

export function warnOfFailure(error: FitsealError, warn: Warn): void {
  warn(`the release will fail until this is mended: ${error.message} ${error.hint ?? ""}`.trim());
}
