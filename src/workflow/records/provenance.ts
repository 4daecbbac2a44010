/** A release as an in-toto Statement with a SLSA provenance predicate. */
import { DeferredHex } from "../../bytes/deferred.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import type { PublicKey } from "../../crypto/public_key.ts";
import { defaultAlgo, parseScheme, type Scheme } from "../../crypto/scheme.ts";
import type { SignatureWish } from "../../fit/signature_node.ts";
import type { StoreKeyring } from "../../keys/keyring.ts";
import { type Attestation, envelopeMessage, STATEMENT_TYPE } from "./envelope.ts";
import type { Materials } from "./manifest.ts";

export const PROVENANCE_TYPE = "https://slsa.dev/provenance/v1";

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
    predicateType: PROVENANCE_TYPE,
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

export function envelopeScheme({ algo, padding, at }: SignatureWish, key: PublicKey): Scheme {
  return parseScheme(algo ?? defaultAlgo(key.kind), padding, at);
}

export function attest(statement: Source, wish: SignatureWish, keys: StoreKeyring): Attestation {
  const key = keys.admit(wish.key, "trust", wish.at);
  const signature = keys.signature({
    keyName: wish.key,
    scheme: envelopeScheme(wish, key.publicKey),
    message: envelopeMessage(statement),
    purpose: "provenance",
    label: "the provenance statement",
    at: wish.at,
  });
  return { statement, key, signature };
}
