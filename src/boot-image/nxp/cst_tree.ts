/** The key tree of NXP's Code Signing Tool: crts/NAME_crt.pem and keys/NAME_key.pem, or .der. */
import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { byBytes } from "../../bytes/encoding.ts";
import { entriesOf, fileExists, infoOf } from "../../bytes/files.ts";
import type { KeyTree } from "../../keys/key_set.ts";

const CERTIFICATE = /^([^.].*)_crt\.(pem|der)$/;
/** Such as SRK1_sha256_2048_65537_v3_ca, or IMG1_2_... for the second image key of root 1. */
const MEMBER = /^(SRK|CSF|IMG|SGK)([1-4])(?:_([1-9]\d?))?(?:_|$)/i;

interface Place {
  readonly label: string;
  readonly issuer?: string;
}

function placeOf(stem: string): Place | undefined {
  const [, use, root, serial = "1"] = MEMBER.exec(stem.toLowerCase()) ?? [];
  if (!use) return undefined;
  const label = `${use}${root}${serial === "1" ? "" : `-${serial}`}`;
  return use === "srk" ? { label } : { label, issuer: `srk${root}` };
}

/** The fuses hold the hash of all roots in order, so a tree that lacks one is of no use. */
function checkRoots(places: readonly Place[], at: string): void {
  const last = Math.max(1, ...places.map(({ label }) => Number(label[3])));
  for (let number = 1; number <= last; number++) {
    if (places.some(({ label }) => label === `srk${number}`)) continue;
    fail(`there is no certificate of root ${number}`, {
      at,
      hint: `Its name is like SRK${number}_sha256_2048_65537_v3_ca_crt.pem.`,
    });
  }
}

export function readKeyTree(folder: string): KeyTree {
  const [crts, keys] = [join(folder, "crts"), join(folder, "keys")];
  if (!infoOf(crts)?.isDirectory) {
    fail("this is no key tree of NXP's Code Signing Tool: it has no crts folder", {
      at: folder,
      hint: "Give the folder that holds crts and keys, or the files of one key.",
    });
  }
  const stems = [
    ...new Set(entriesOf(crts).flatMap(({ name }) => CERTIFICATE.exec(name)?.[1] ?? [])),
  ]
    .sort(byBytes);
  const forms = (folder: string, name: string): string[] =>
    [".pem", ".der"].map((ending) => join(folder, name + ending)).filter(fileExists);
  const members = stems.flatMap((stem) => {
    const place = placeOf(stem);
    const certificates = forms(crts, `${stem}_crt`);
    if (!place || certificates.length === 0) return [];
    return [{ ...place, certificates, privateKey: forms(keys, `${stem}_key`).at(0) }];
  });
  for (const [label, [first, second]] of Map.groupBy(members, ({ label }) => label)) {
    if (!second) continue;
    fail(`${first.certificates[0]} and ${second.certificates[0]} would both be ${label}`, {
      hint: "Two trees share this folder. Import a copy that holds only the one that you use.",
    });
  }
  checkRoots(members, crts);
  return {
    members,
    passphraseFile: [join(keys, "key_pass.txt")].find(fileExists),
    others: stems.filter((stem) => !placeOf(stem))
      .flatMap((stem) => forms(crts, `${stem}_crt`).slice(0, 1)),
  };
}
