import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { openFile } from "../../bytes/file.ts";
import { fingerprint } from "../../crypto/public_key.ts";
import { describeScheme } from "../../crypto/scheme.ts";
import { describeCounter } from "../../keys/counter.ts";
import { openKeyDirectory } from "../../keys/directory/directory.ts";
import { LOG_NAME, requireFolder } from "../../keys/directory/file_names.ts";
import { answerRequest, operatorOf } from "../../offline/answer.ts";
import { readApprovals } from "../../offline/approvals/approval.ts";
import { describeRejected, describeTally, type Tally } from "../../offline/approvals/tally.ts";
import { codeOf } from "../../offline/request.ts";
import { readSignatures } from "../../offline/round_trip.ts";
import { admitItems, type Item, openCeremony } from "../../offline/sign_request.ts";
import { describeValues } from "../../workflow/product_line/variables.ts";
import { directoryOptions, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { showProgress } from "../output/steps.ts";
import { confirm, note, print, styled, warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

function show({ number, signature: { publicKey, order }, key, meaning, label }: Item): void {
  const whose = key ? `key "${key.name}"` : "another custodian's key, not signed here";
  print(styled("bold", `Signature ${number}`), `: ${whose}, ${describeScheme(order.scheme)}`);
  print(`  fingerprint ${fingerprint(publicKey)}`);
  const seen = meaning.purposes.length > 0;
  print(
    "  signs ",
    seen ? styled("bold", meaning.title) : styled("red", `UNSEEN: ${meaning.title}`),
  );
  for (const line of meaning.lines) print(`    ${line}`);
  const claim = `claimed by the request, unchecked: ${order.purpose}, ${label}`;
  print("  ", styled("dim", claim.length > 160 ? `${claim.slice(0, 160)}...` : claim));
  print();
}

function showApprovals(tally: Tally): void {
  const { rule, counted, rejected } = tally;
  if (!rule && counted.length + rejected.length === 0) return;
  print(styled("bold", "Approvals: "), describeTally(tally));
  for (const { name, approval } of counted) {
    print("  ", styled("green", `approved by "${name}"`), `, fingerprint ${approval.approver}`);
  }
  for (const one of rejected) print("  ", styled("red", describeRejected(one)));
}

export const command = defineCommand({
  operands: ["REQUEST"],
  details: "What it shows is read from the bytes that it will sign. It signs for each private " +
    "key that the key directory has, within the limits of that directory's keys.yaml.",
  options: {
    keys: { value: "DIR", required: true, help: "The key directory, with the private keys." },
    output: { short: "o", value: "RESPONSE", help: "The file to write. Without it, only show." },
    yes: { short: "y", help: "Do not ask before signing." },
    code: { value: "CODE", help: "Refuse unless this is the request's code." },
    key: { value: "NAME", multiple: true, help: "Sign only with this key." },
    signatures: {
      value: "FILE",
      multiple: true,
      help: "Another custodian's response, if a signature here covers one of theirs.",
    },
    approval: {
      value: "FILE",
      multiple: true,
      help: "An approval of this request, from fitseal approve.",
    },
    operator: { value: "NAME", help: "Your name, for the log; by default your account's." },
    log: {
      value: "FILE",
      help: `The log of signatures; by default ${LOG_NAME} in the key directory.`,
    },
    ...UNLOCK_OPTIONS,
  },
  examples: [
    "fitseal sign-request release.request --keys /secure/keys -o release.response",
    "fitseal sign-request release.request --keys keys --approval ci.approval --approval qa.approval -o release.response",
  ],
  async run(options, [path]): Promise<void> {
    if (options.yes && options.output === undefined) fail("--output RESPONSE is missing");
    const given = options.code?.replace(/[\s-]/g, "").toUpperCase();
    if (given === "") {
      fail("--code is empty", { hint: "Give the code that the build machine showed." });
    }
    requireFolder(options.keys);
    showProgress();
    const directory = await openKeyDirectory(options.keys, directoryOptions(options));
    for (const name of options.key) directory.key(name);
    const operator = operatorOf(options.operator, (name) => Deno.env.get(name));
    const log = options.log ?? join(options.keys, LOG_NAME);
    const ceremony = await openCeremony(openFile(path), path, {
      directory,
      only: options.key,
      earlier: readSignatures(options.signatures),
      approvals: readApprovals(options.approval),
      log,
      warn,
    });
    const code = codeOf(ceremony.identity);
    ceremony.items.forEach(show);
    const { values } = ceremony.request.materials;
    if (values) {
      print(styled("dim", `Claimed by the request, unchecked: ${describeValues(values)}`));
    }
    ceremony.tallies.forEach(showApprovals);
    print("Request code: ", styled("bold", code));
    if (given !== undefined && given !== code.replaceAll("-", "")) {
      fail(`the request's code is ${code}, not ${options.code}`, { at: path });
    }
    const { items, counters } = admitItems(ceremony);
    for (const [{ key, rule, value, product }, highest] of counters) {
      const before = highest === undefined ? "its first" : `after ${highest}`;
      print(
        `Counter of key "${key}": `,
        styled("bold", describeCounter(rule.property, value, product)),
        `, ${before}`,
      );
    }
    const count = counted(items.length, "signature");
    if (options.output === undefined) return note("Nothing is signed without -o RESPONSE.");
    if (!operator && options.approval.length > 0) {
      warn("the log will not say who signed; give your name with --operator");
    }
    const head = await answerRequest(ceremony, { operator, output: options.output }, () => {
      const question = `If the build machine shows this code, type "yes" to make ${count}`;
      if (options.yes || confirm(question)) return;
      fail("nothing was signed", { hint: 'Answer "yes", or pass --yes in a script.' });
    });
    note(`wrote ${count} to ${options.output}; ${log} now ends with ${head}`);
  },
});
