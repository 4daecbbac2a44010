/** The signer of an audit: it finds each signature in the shipped files. */
import type { Source } from "../bytes/source.ts";
import { SIGNATURE_SIZES } from "../crypto/public_key.ts";
import { verifyDigest } from "../crypto/signature.ts";
import type { Part } from "../flash/read/part.ts";
import { signatureValuesIn } from "../flash/read/signature_values.ts";
import { DeferredSignature } from "../keys/keyring.ts";
import type { SignatureRequest, Signer } from "../keys/signer.ts";

export class ShippedSignatures implements Signer<SignatureRequest> {
  /** By message: the shipped bytes at the places where the rebuilt outputs have its signature. */
  readonly #inPlace = new Map<Source, Uint8Array[]>();
  #byLabel: Promise<Map<string, Uint8Array[]>> | undefined;

  constructor(private readonly shippedParts: () => Promise<Part[]>) {}

  /** Notes what `shipped` has wherever `rebuilt` waits for a signature. */
  align(rebuilt: Source, shipped: Source): void {
    let at = 0;
    for (const { store, length } of rebuilt.spans) {
      if (
        store instanceof DeferredSignature && length === store.size && at + length <= shipped.size
      ) {
        this.#inPlace.getOrInsert(store.input, []).push(shipped.read(at, at + length));
      }
      at += length;
    }
  }

  /** For files laid out otherwise: FIT signatures by their nodes' paths, and headers' under "". */
  async #search(): Promise<Map<string, Uint8Array[]>> {
    const found = new Map<string, Uint8Array[]>();
    for (const file of await this.shippedParts()) {
      for (const { value, inFit } of await signatureValuesIn(file)) {
        found.getOrInsert(inFit?.node.path ?? "", []).push(value);
      }
    }
    return found;
  }

  /** A shipped signature that holds, or else the likeliest one, which the keyring then reports. */
  async sign(
    { message, publicKey, scheme, digest, label, purpose }: SignatureRequest,
  ): Promise<Uint8Array> {
    const holding = async (candidates: readonly Uint8Array[]): Promise<Uint8Array | undefined> => {
      for (const one of candidates) {
        if (await verifyDigest(publicKey, scheme, digest, one)) return one;
      }
    };
    const inPlace = this.#inPlace.get(message) ?? [];
    const found = await holding(inPlace);
    if (found) return found;
    const size = SIGNATURE_SIZES[publicKey.kind];
    const inFit = purpose === "image" || purpose === "configuration";
    const elsewhere = ((await (this.#byLabel ??= this.#search())).get(inFit ? label : "") ?? [])
      .filter(({ length }) => length === size);
    const likeliest = inFit && elsewhere.length === 1 ? elsewhere[0] : inPlace[0] ?? elsewhere[0];
    return await holding(elsewhere) ?? likeliest ?? new Uint8Array(size);
  }
}
