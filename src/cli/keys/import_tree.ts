/** Imports the set of keys that a vendor's own tool made. */
import { fail } from "../../base/errors.ts";
import { findKeyTree } from "../../boot-image/table.ts";
import { sameBytes } from "../../bytes/encoding.ts";
import { publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import type { KeyDirectory } from "../../keys/directory/directory.ts";
import { checkNewName } from "../../keys/directory/file_names.ts";
import type { NewKey } from "../../keys/directory/install.ts";
import { finishSet, installSet } from "../../keys/directory/install_set.ts";
import type { SettingsChange } from "../../keys/directory/settings_edit.ts";
import { isIssuedBy } from "../../keys/encoding/issuer.ts";
import { readKeyFile } from "../../keys/encoding/key_file.ts";
import { pssKeyIn } from "../../keys/encoding/pss_key.ts";
import { type KeyTree, memberName } from "../../keys/key_set.ts";
import type { SecretOptions } from "../../keys/unlock/passphrases.ts";
import { prepareUnlock, unlock } from "../../keys/unlock/unlock.ts";
import { note } from "../output/terminal.ts";
import { reportSet } from "./new_set.ts";

type Member = KeyTree["members"][number];
type Certified = NewKey & { readonly certificates: readonly Uint8Array[] };

interface TreeImport {
  readonly change: SettingsChange;
  readonly json: boolean;
  /** Gives what the keys are stored under, from what opens each. It is called once. */
  relock(): (passphrase: string | undefined) => string | undefined;
  /** Whether a new passphrase was asked for. */
  readonly encrypts: boolean;
}

function publicHalf({ certificates: paths }: Member): Certified {
  const [first, ...copies] = paths.map(readKeyFile);
  for (const { path, certificates } of [first, ...copies]) {
    if (certificates.length === 0) fail("this holds no certificate", { at: path });
    if (sameBytes(certificates[0], first.certificates[0])) continue;
    fail(`${first.path} and ${path} hold different certificates`, {
      hint: "Import a copy of the tree that holds only the one that you use.",
    });
  }
  return { publicKey: first.publicKey!, certificates: first.certificates };
}

async function checkIssuers(halves: ReadonlyMap<Member, Certified>): Promise<void> {
  for (const [member, { certificates }] of halves) {
    const issuer = [...halves.keys()].find(({ label }) => label === member.issuer);
    if (!issuer || await isIssuedBy(certificates[0], halves.get(issuer)!.publicKey)) continue;
    fail(`${member.certificates[0]} is not issued by ${issuer.certificates[0]}`, {
      hint: "A boot ROM would refuse all that its key signs. Is it left from an earlier tree?",
    });
  }
}

/** An option wins over the tree's own file, and a person is asked once for all keys. */
function treeAccess(options: SecretOptions, { passphraseFile }: KeyTree): SecretOptions {
  const { file, variable } = options.passphrase ?? {};
  let answer: string | undefined;
  return {
    ...options,
    passphrase: (file ?? variable) === undefined ? { file: passphraseFile } : options.passphrase,
    ask: (question) => answer ??= options.ask?.(question),
  };
}

async function withPrivateHalf(
  member: Member,
  half: Certified,
  access: SecretOptions,
): Promise<Certified> {
  if (!member.privateKey) return half;
  const file = readKeyFile(member.privateKey);
  await prepareUnlock(file);
  const unlocked = unlock(file, {}, access);
  if (sameKey(publicKeyOf(unlocked.privateKey), half.publicKey)) return { ...half, ...unlocked };
  fail(`${file.path} does not match ${member.certificates[0]}`);
}

/** The padding is part of what the fuses hold, so a key that is marked for PSS keeps to it. */
function limitsOf({ certificates }: Certified): SettingsChange {
  return pssKeyIn("CERTIFICATE", certificates[0]) ? { allow: { paddings: ["pss"] } } : {};
}

export async function importTree(
  directory: KeyDirectory,
  name: string,
  folder: string,
  wish: TreeImport,
): Promise<void> {
  const tree = await findKeyTree(folder);
  for (const { label } of tree.members) checkNewName(memberName(name, label));
  const halves = new Map(tree.members.map((member) => [member, publicHalf(member)]));
  await checkIssuers(halves);
  const lacking = tree.members.filter(({ privateKey }) => !privateKey);
  if (wish.encrypts && lacking.length === halves.size) fail("there is no private key to encrypt");
  const access = treeAccess(directory.options, tree);
  const opened = new Map<string, Certified>();
  for (const [member, half] of halves) {
    opened.set(memberName(name, member.label), await withPrivateHalf(member, half, access));
  }
  const relock = wish.relock();
  const keys = new Map([...opened].map(([name, key]) => {
    const change = directory.settings(name).allow ? {} : limitsOf(key);
    return [name, { ...key, passphrase: relock(key.passphrase), change }];
  }));
  const finished = await finishSet(directory, name);
  const files = await installSet(directory, { name, what: "import", keys }, wish.change);
  for (const path of tree.others) note(`left out ${path}, which is no part of the set`);
  if (lacking.length > 0) {
    const which = lacking.length < keys.size
      ? ` of ${lacking.map(({ label }) => memberName(name, label)).join(", ")}`
      : "";
    note(`${folder} has no private keys${which}, so only their certificates are imported`);
  }
  if (!wish.encrypts && [...keys.values()].some(({ passphrase }) => passphrase)) {
    note("the private keys keep their passphrase; to sign, give it with --passphrase-file");
  }
  reportSet(directory, name, keys.keys(), [...finished?.files ?? [], ...files], wish);
}
