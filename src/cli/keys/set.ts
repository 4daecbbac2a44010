import { fail, optional } from "../../base/errors.ts";
import { writeFiles } from "../../bytes/atomic.ts";
import { withFolderLock } from "../../bytes/lock.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { type KeyDirectory, openKeyDirectory } from "../../keys/directory/directory.ts";
import { keyNames } from "../../keys/directory/inspect.ts";
import { settingsFiles } from "../../keys/directory/install.ts";
import { hasSharedRules } from "../../keys/directory/shared_rules.ts";
import { STATUSES } from "../../keys/standing.ts";
import { note, warn } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { KEYS_OPTION, STANDING_OPTIONS } from "./new_key.ts";

/** Undefined for an AES key, of which nothing goes in a file that is not secret. */
function fingerprintOf(directory: KeyDirectory, name: string): string | undefined {
  if (!directory.has(name)) return undefined;
  const key = optional(() => directory.publicFile(name)?.publicKey);
  if (key) return fingerprint(key);
  warn(
    `the public half of "${name}" cannot be read, so a copy under another name stays active; ` +
      "add its fingerprint to keys.yaml",
  );
}

export const command: Command = defineCommand({
  operands: ["NAME"],
  details: "It edits keys.yaml and keeps its comments. A retired key can be embedded but no " +
    "longer signs; a revoked key can do neither.",
  options: {
    ...KEYS_OPTION,
    status: { value: "STATUS", choices: STATUSES, help: "The key's new status." },
    ...STANDING_OPTIONS,
  },
  examples: ["fitseal keys set os-2020 --status retired --keys keys"],
  run: ({ keys, status, role, stage }, [name]) =>
    withFolderLock(keys, async () => {
      if ((status ?? role ?? stage) === undefined) fail("give --status, --role or --stage");
      const directory = await openKeyDirectory(keys, { warn });
      keyNames(directory, [name]);
      const old = directory.settings(name);
      if (old.status === "revoked" && status && status !== "revoked") {
        const hint = "If that was a mistake, edit the file by hand.";
        fail(`key "${name}" is revoked, and stays so`, { at: old.at, hint });
      }
      const known = status === "revoked" && !old.fingerprint
        ? fingerprintOf(directory, name)
        : undefined;
      const files = await settingsFiles(keys, name, { role, status, stage, fingerprint: known });
      await writeFiles(files);
      note(files.length > 0 ? `wrote ${files[0].path}` : "keys.yaml already says so");
      if (status && status !== "active" && hasSharedRules(old)) {
        note(`A key that replaces "${name}" does not inherit its approvals rule or its counter.`);
      }
      if (status !== "revoked") return;
      note(
        `Boards trust "${name}" until they get a control tree without it, or their fuses revoke it.`,
      );
    }),
});
