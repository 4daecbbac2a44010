/** Every signature that a file holds, as the signer gave it. */
import { allSignatures, type Fit } from "../../fit/fit.ts";
import type { Node } from "../../fdt/tree.ts";
import { type Part, walkParts } from "./part.ts";
import { romSignaturesIn } from "./rom_signatures.ts";

const MAX_SIGNATURE = 1024;

export interface SignatureValue {
  readonly value: Uint8Array;
  readonly part: Part;
  /** For one in a FIT. */
  readonly inFit?: { readonly fit: Fit; readonly node: Node };
}

export async function signatureValuesIn(file: Part): Promise<SignatureValue[]> {
  const ofRoms = (await romSignaturesIn(file))
    .flatMap(({ part, signature }) => (signature.values ?? []).map((value) => ({ value, part })));
  const others = [...walkParts(file)].flatMap((part): SignatureValue[] => {
    const { fit, bootImage: { signed, update } = {} } = part;
    const inHeader = [...signed?.values() ?? [], ...update?.values ?? []].map((value) => ({
      value,
      part,
    }));
    const nodes = fit ? allSignatures(fit.tree.root) : [];
    return [
      ...inHeader,
      ...nodes.flatMap((node) => {
        const value = node.get("value");
        return value && value.size <= MAX_SIGNATURE
          ? [{ value: value.read(), part, inFit: { fit: fit!, node } }]
          : [];
      }),
    ];
  });
  return [...ofRoms, ...others];
}
