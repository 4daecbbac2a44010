/** The end of a ceremony: nothing is signed unless its response and its log can be written. */
import { join } from "node:path";
import { fail } from "../base/errors.ts";
import { isoDate } from "../base/timestamp.ts";
import { checkOutputs, checkReplaceable, draftFile, writeFile } from "../bytes/atomic.ts";
import { type Deferred, isSettled } from "../bytes/deferred.ts";
import { toHex } from "../bytes/encoding.ts";
import { openFile } from "../bytes/file.ts";
import { fileExists } from "../bytes/files.ts";
import { Source } from "../bytes/source.ts";
import { fingerprint } from "../crypto/public_key.ts";
import { describeScheme } from "../crypto/scheme.ts";
import { byKeeper, raiseCounters } from "../keys/directory/counters_file.ts";
import { COUNTERS_NAME } from "../keys/directory/file_names.ts";
import { DeferredSignature } from "../keys/keyring.ts";
import { meaningOf } from "./describe_request.ts";
import { checkLog, headOf, type LogEntry, type Signing, withLog } from "./log.ts";
import { digestToSign } from "./request.ts";
import { type Answer, type Response, writeResponse } from "./response.ts";
import { type Admission, admitItems, type Admitted, type Ceremony } from "./sign_request.ts";

const MOST_LETTERS = 300;
const USER_VARIABLES = ["SUDO_USER", "USER", "LOGNAME", "USERNAME"];

/** Who is at the key, for the log: the name given, or else the account's. */
export function operatorOf(
  given: string | undefined,
  readVariable: (name: string) => string | undefined,
): string | undefined {
  if (given === undefined) {
    return USER_VARIABLES.map(readVariable).find(Boolean)?.slice(0, MOST_LETTERS);
  }
  if (given.trim() !== "" && given.length <= MOST_LETTERS) return given;
  fail(`the operator's name must have 1 to ${MOST_LETTERS} letters`);
}

/** What the log says of a signature, as far as that is known before it is made. */
function aboutItem(
  { request, identity, tallies }: Ceremony,
  { signature, key, meaning, counter }: Admitted,
): Omit<Signing, "time" | "digest" | "signature"> {
  return {
    request: identity,
    key: key.name,
    fingerprint: fingerprint(key.publicKey),
    algo: describeScheme(signature.order.scheme),
    signed: meaning.title.slice(0, MOST_LETTERS),
    output: request.outputs.get(signature)!.slice(0, MOST_LETTERS),
    approvals: tallies.get(key.name)!.counted.map(({ name, approval }) => {
      return { key: name, fingerprint: approval.approver };
    }),
    counter: counter &&
      { property: counter.rule.property, product: counter.product, value: counter.value },
    shown: [...meaning.lines],
  };
}

/** A request that was signed before has the same signatures, which hide what came in between. */
function isInterleaved(entries: readonly LogEntry[], identity: string): boolean {
  const first = entries.findIndex(({ request }) => request === identity);
  return entries.slice(first).some(({ request }) => request !== identity);
}

async function signAndLog(
  ceremony: Ceremony,
  { items, counters }: Admission,
  operator: string | undefined,
): Promise<{ response: Response; head: string }> {
  const { request, identity, answers, keyring, tallies, log } = ceremony;
  const own = new Map(items.map((item) => [item.signature as Deferred, item]));
  const late = new Set(items.filter(({ signature }) => !isSettled(signature.input)));
  // Every passphrase first, so that a wrong one leaves nothing half signed.
  for (const { key } of items) await key.signer();
  await raiseCounters([...counters.keys()]);
  const signatures: Answer[] = [];
  const planned = items.map((item) => ({ ...aboutItem(ceremony, item), operator }));
  const entries = await withLog(log, planned, async (record) => {
    for (const value of request.values) {
      const item = own.get(value);
      if (item) {
        const { signature, key, number } = item;
        const [{ publicKey, order }, digest] = [signature, digestToSign(request, signature)];
        // By now the hashes over earlier signatures are known.
        const meaning = late.has(item) ? await meaningOf(signature) : item.meaning;
        const made = await keyring.sign({ ...order, keyName: key.name, publicKey, digest });
        answers.add(signature, digest, made);
        signatures.push({ number, key: order.keyName, value: made });
        record({
          time: isoDate(Math.floor(Date.now() / 1000)),
          operator,
          ...aboutItem(ceremony, { ...item, meaning }),
          digest: toHex(digest),
          signature: made.toBase64(),
        });
      }
      if (item || (!(value instanceof DeferredSignature) && isSettled(value.input))) {
        await value.settle();
      }
    }
  });
  const head = headOf(entries);
  const approvals = [...tallies.values()].flatMap(({ counted }) =>
    counted.map(({ approval }) => approval)
  );
  const logged = isInterleaved(entries, identity) ? head : undefined;
  return {
    response: { request: identity, materials: request.materials, signatures, approvals, logged },
    head,
  };
}

/** `consent` is asked last, and throws to refuse. Gives the hash of the log's last entry. */
export async function answerRequest(
  ceremony: Ceremony,
  { output, operator }: { readonly output: string; readonly operator: string | undefined },
  consent: () => void | Promise<void>,
): Promise<string> {
  const admission = admitItems(ceremony);
  const { log } = ceremony;
  checkReplaceable(log);
  // Read now, the log counts as an input under each of its names.
  if (fileExists(log)) openFile(log);
  const folders = byKeeper([...admission.counters.keys()]).keys();
  const records = [log, ...[...folders].map((folder) => join(folder, COUNTERS_NAME))];
  await checkOutputs([
    ...records.map((path) => ({ path, source: Source.EMPTY, managesKeys: true })),
    { path: output, source: Source.EMPTY },
  ]);
  (await draftFile(output, Source.EMPTY)).discard();
  // Before a counter is used up.
  await checkLog(log);
  await consent();
  const { response, head } = await signAndLog(ceremony, admission, operator);
  await writeFile(output, writeResponse(response));
  return head;
}
