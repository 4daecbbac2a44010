/** DSSE: the envelope in which an in-toto Statement is signed. */
import * as v from "../../deps/valibot.ts";
import { settle } from "../../bytes/deferred.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digest } from "../../crypto/digest.ts";
import { fingerprint, isRsa, type PublicKey } from "../../crypto/public_key.ts";
import type { Scheme } from "../../crypto/scheme.ts";
import { storedForm, verifyDigest } from "../../crypto/signature.ts";
import type { Key } from "../../keys/key.ts";
import { shortText } from "./json_file.ts";

export const STATEMENT_TYPE = "https://in-toto.io/Statement/v1";
const PAYLOAD_TYPE = "application/vnd.in-toto+json";
const MAX_PAYLOAD = 32 << 20;

/** Base64 in its one spelling, so that an envelope cannot be respelled. */
function base64Of(most: number): v.GenericSchema<string> {
  const isCanonical = (text: string): boolean => {
    try {
      return Uint8Array.fromBase64(text).toBase64() === text;
    } catch {
      return false;
    }
  };
  return v.pipe(v.string(), v.maxLength(most), v.check(isCanonical, "its base64 is damaged"));
}

export const ENVELOPE = v.object({
  payloadType: v.literal(PAYLOAD_TYPE),
  payload: base64Of(MAX_PAYLOAD),
  signatures: v.strictTuple([v.object({ keyid: v.optional(shortText), sig: base64Of(4096) })]),
});

export type Envelope = v.InferOutput<typeof ENVELOPE>;

/** What a DSSE signature covers: the "pre-authentication encoding". */
export function envelopeMessage(statement: Source): Source {
  const prefix = `DSSEv1 ${PAYLOAD_TYPE.length} ${PAYLOAD_TYPE} ${statement.size} `;
  return Source.join([utf8(prefix), statement]);
}

export interface Attestation {
  readonly statement: Source;
  readonly key: Key;
  /** Deferred, like any other. */
  readonly signature: Source;
}

export async function envelopeOf({ statement, key, signature }: Attestation): Promise<Envelope> {
  const { publicKey, settings: { "key-id": keyid = fingerprint(publicKey) } } = key;
  let sig = (await settle(signature)).read();
  // Other DSSE tools expect ECDSA signatures in DER.
  if (!isRsa(publicKey)) {
    sig = (await import("../../crypto/ecdsa.ts")).derEcdsaSignature(publicKey.kind, sig);
  }
  return {
    payloadType: PAYLOAD_TYPE,
    payload: (await settle(statement)).read().toBase64(),
    signatures: [{ keyid, sig: sig.toBase64() }],
  };
}

export function statementIn({ payload }: Envelope): Source {
  return Source.of(Uint8Array.fromBase64(payload));
}

/** The envelope's signature, where it holds for that key. */
export async function verifiedSignature(
  envelope: Envelope,
  publicKey: PublicKey,
  scheme: Scheme,
): Promise<Uint8Array | undefined> {
  const signature = await storedForm(publicKey, Uint8Array.fromBase64(envelope.signatures[0].sig));
  const signed = digest(scheme.hash, envelopeMessage(statementIn(envelope)));
  return await verifyDigest(publicKey, scheme, signed, signature) ? signature : undefined;
}
