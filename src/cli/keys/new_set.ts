/** What keygen, keys restore and keys import share where the keys are a whole set. */
import { loadKeySet } from "../../boot-image/table.ts";
import { fingerprint, type PublicKey } from "../../crypto/public_key.ts";
import type { KeyDirectory } from "../../keys/directory/directory.ts";
import { checkNewName } from "../../keys/directory/file_names.ts";
import { checkVacant } from "../../keys/directory/install.ts";
import { checkRoomForSet, finishSet, installSet } from "../../keys/directory/install_set.ts";
import type { Subject } from "../../keys/encoding/shares/sheet.ts";
import { randomSeed } from "../../keys/generate.ts";
import { generateSet, kindFor, memberName } from "../../keys/key_set.ts";
import { type PASSPHRASE_OPTIONS, secretPlace } from "../options/key_access.ts";
import { note, print, printJson, warn } from "../output/terminal.ts";
import type { Values } from "../parse/command.ts";
import { type NEW_KEY_OPTIONS, newPassphrase } from "./new_key.ts";
import { noteEarlierPaper, type Paper } from "./paper.ts";

type SetOptions = Values<typeof NEW_KEY_OPTIONS & typeof PASSPHRASE_OPTIONS>;

interface SetWish {
  readonly set: string;
  readonly kind?: string;
  readonly seed?: Uint8Array;
  readonly paper?: Paper;
  /** Sees the first key before anything is written, and may refuse it. */
  readonly check?: (first: Subject["first"]) => void;
}

/** `emit` is `note` where standard output is taken. */
export function reportSet(
  directory: KeyDirectory,
  name: string,
  members: Iterable<string>,
  files: readonly string[],
  { json }: Pick<SetOptions, "json">,
  emit = print,
): void {
  const describe = (name: string, key: PublicKey) => {
    return { name, kind: key.kind, fingerprint: fingerprint(key) };
  };
  const keys = [...members].map((name) => describe(name, directory.key(name).publicKey));
  if (json) return printJson({ name, keys, files });
  for (const path of files) note(`wrote ${path}`);
  if (files.length === 0) note("the keys were already there");
  for (const key of keys) emit(Object.values(key).join("  "));
}

export async function makeSet(
  directory: KeyDirectory,
  name: string,
  { set: id, kind: asked, seed: given, paper, check }: SetWish,
  options: SetOptions,
): Promise<void> {
  const set = await loadKeySet(id);
  const kind = kindFor(set, asked, warn);
  const members = set.members.map(({ label }) => memberName(name, label));
  for (const each of [name, ...members]) checkNewName(each);
  const report = (files: string[]): void =>
    reportSet(directory, name, members, files, options, paper ? note : print);
  const what = `${id}.${kind}`;
  const finished = await finishSet(directory, name);
  if (!given && finished?.what === what) {
    if (paper) noteEarlierPaper("their", paper);
    return report(finished.files);
  }
  if (!given) { for (const member of members) checkVacant(directory, member); }
  const seed = given ?? (paper && randomSeed());
  const place = secretPlace("passphrase", options);
  const passphrase = newPassphrase(name, place, options.encrypt, "passphrase");
  const made = await generateSet({ id, set, name, kind }, seed);
  const keys = new Map([...made].map(([name, key]) => [name, { ...key, passphrase }]));
  const first = { name: members[0], publicKey: made.get(members[0])!.publicKey };
  check?.(first);
  checkRoomForSet(directory, keys);
  await paper?.show({ kind, seed: seed!, set: id, name, first });
  const { role, stage } = options;
  const files = await installSet(directory, { name, what, keys }, { role, stage });
  report([...finished?.files ?? [], ...files]);
}
