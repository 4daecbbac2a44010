/** A release as an in-toto Statement with a SLSA provenance predicate, and its DSSE envelope. */
import { DeferredHex, settle } from "../../bytes/deferred.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { fingerprint, isRsa, type PublicKey } from "../../crypto/public_key.ts";
import { defaultAlgo, parseScheme, type Scheme } from "../../crypto/scheme.ts";
import type { SignatureWish } from "../../fit/signature_node.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { jsonFile, type Materials } from "./manifest.ts";

export const STATEMENT_TYPE = "https://in-toto.io/Statement/v1";
const PAYLOAD_TYPE = "application/vnd.in-toto+json";

/** JSON never holds a raw NUL, so its escape marks the places for the outputs' digests. */
const DIGEST_MARK = "\0";

interface Subject {
  readonly name: string;
  readonly source: Source;
}

/** The digests of signed outputs stay deferred, so that one offline trip can sign this too. */
export function statementOf(materials: Materials, outputs: readonly Subject[]): Source {
  const { timestamp, description, values, inputs, keys } = materials;
  const statement = {
    _type: STATEMENT_TYPE,
    subject: outputs.map(({ name }) => ({ name, digest: { sha256: DIGEST_MARK } })),
    predicateType: "https://slsa.dev/provenance/v1",
    predicate: {
      buildDefinition: {
        buildType: "urn:fitseal:release:1",
        externalParameters: { description: { sha256: description }, values, timestamp, keys },
        resolvedDependencies: inputs.map(({ path, sha256 }) => ({
          name: path,
          digest: { sha256 },
        })),
      },
      runDetails: { builder: { id: "urn:fitseal" } },
    },
  };
  const texts = `${JSON.stringify(statement, null, 2)}\n`.split(/(?<="sha256": ")\\u0000/);
  return Source.join(texts.flatMap((text, i) => {
    if (i === outputs.length) return [utf8(text)];
    const digits = new DeferredHex(digestField("sha256", outputs[i].source));
    return [utf8(text), Source.over(digits, digits.size)];
  }));
}

/** What a DSSE signature covers: the "pre-authentication encoding". */
export function envelopeMessage(statement: Source): Source {
  const prefix = `DSSEv1 ${PAYLOAD_TYPE.length} ${PAYLOAD_TYPE} ${statement.size} `;
  return Source.join([utf8(prefix), statement]);
}

export function envelopeScheme({ algo, padding, at }: SignatureWish, key: PublicKey): Scheme {
  return parseScheme(algo ?? defaultAlgo(key.kind), padding, at);
}

export interface Attestation {
  readonly statement: Source;
  readonly publicKey: PublicKey;
  /** Deferred, like any other. */
  readonly signature: Source;
}

export function attest(statement: Source, wish: SignatureWish, keys: Keyring): Attestation {
  const publicKey = keys.publicKey(wish.key, wish.at);
  const signature = keys.signature({
    keyName: wish.key,
    scheme: envelopeScheme(wish, publicKey),
    message: envelopeMessage(statement),
    purpose: "provenance",
    label: "the provenance statement",
    at: wish.at,
  });
  return { statement, publicKey, signature };
}

export async function envelopeOf(
  { statement, publicKey, signature }: Attestation,
): Promise<Source> {
  let sig = (await settle(signature)).read();
  // Other DSSE tools expect ECDSA signatures in DER.
  if (!isRsa(publicKey)) {
    sig = (await import("../../crypto/ecdsa.ts")).derEcdsaSignature(publicKey.kind, sig);
  }
  return jsonFile({
    payloadType: PAYLOAD_TYPE,
    payload: (await settle(statement)).read().toBase64(),
    signatures: [{ keyid: fingerprint(publicKey), sig: sig.toBase64() }],
  });
}
