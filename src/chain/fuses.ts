/** What to burn for a signed first stage. It gives nothing for one that a board should not be tied to. */
import { fail } from "../base/errors.ts";
import { listedWord } from "../boot-image/listing.ts";
import type { FuseHash, FuseWord, RomRoot } from "../boot-image/rom_signature.ts";
import type { Part } from "../flash/read/part.ts";
import { romSignaturesIn } from "../flash/read/rom_signatures.ts";
import { trail } from "../flash/read/trail.ts";
import { isExampleFingerprint } from "../keys/example_keys.ts";
import type { Key } from "../keys/key.ts";
import { identitiesIn, isFirstStage } from "./follow_rom.ts";
import { judge } from "./judge.ts";
import type { Finding } from "./report.ts";

interface Fuses {
  readonly scheme: string;
  /** With a SoC, only its own. */
  readonly hashes: readonly FuseHash[];
  /** Where a SoC is named and a document gives its words. */
  readonly words?: readonly FuseWord[];
  /** The root's keys that the key directory lacks, by their fingerprints. */
  readonly unknown: readonly string[];
  /** What else must be true of a board that is to boot the image. */
  readonly conditions: readonly string[];
}

function checkKeys(root: RomRoot, keys: readonly Key[], at: string): void {
  const hint = "A chip trusts the keys of its fuses for ever. Make keys for production.";
  const used = [...root.keys, ...root.signers];
  const named = keys.filter(({ publicKey }) =>
    identitiesIn(root, publicKey).some((one) => used.includes(one))
  );
  if (used.some(isExampleFingerprint) || named.some(({ settings }) => settings.seed)) {
    fail("it relies on an example key, with which anyone can sign", { at, hint });
  }
  for (const { name, settings: { stage, status } } of named) {
    if (stage === "development") fail(`"${name}" is a development key`, { at, hint });
    if (status === "revoked") fail(`the key "${name}" is revoked`, { at, hint });
  }
}

/** Gives the errors in its place where the file does not verify. `keys` are a key directory's. */
export async function fusesFor(
  file: Part,
  soc: string | undefined,
  keys: readonly Key[],
): Promise<Fuses | readonly Finding[]> {
  const signatures = await romSignaturesIn(file);
  const first = signatures.find(isFirstStage);
  const own = first?.signature.root?.hashes.map(({ hex }) => hex);
  const { report } = await judge([file], { fingerprints: own });
  const errors = report.findings.filter(({ severity }) => severity === "error");
  const spoiled = signatures.some(({ signature }) => signature.fault) ||
    errors.some(({ code }) => code === "damaged");
  if (errors.length > 0 && (first ?? spoiled)) return errors;
  if (!first) {
    fail("it holds no first stage that is signed for a ROM", {
      at: file.name,
      hint: "The hash is taken from the signed image, so that it is the one that the ROM will see.",
    });
  }
  const { scheme, root, conditions = [] } = first.signature;
  checkKeys(root!, keys, trail(first.part));
  const known = keys.flatMap(({ publicKey }) => identitiesIn(root, publicKey));
  const unknown = [...new Set(root!.keys)].filter((key) => !known.includes(key));
  if (soc === undefined) return { scheme, hashes: root!.hashes, unknown, conditions };
  const hash = root!.hashes.find(({ socs }) => Object.hasOwn(socs, soc)) ??
    fail(`this ${scheme} image is for no SoC that fitseal knows as "${soc}"`, {
      at: file.name,
      // The nearest name is another chip, so none is suggested.
      hint: `It can be for: ${
        root!.hashes.flatMap(({ socs }) => Object.keys(socs)).join(", ") || "none"
      }.`,
    });
  const words = hash.socs[soc];
  return {
    scheme,
    hashes: [hash],
    words: words.length > 0 ? words : undefined,
    unknown,
    conditions,
  };
}

/** Without -y, so that U-Boot asks before each word. */
export function fuseCommand({ bank, word, value }: FuseWord): string {
  return `fuse prog ${bank} ${word} 0x${listedWord(value)}`;
}
