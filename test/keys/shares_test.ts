import assert from "node:assert/strict";
import * as fc from "fast-check";
import Slip39 from "slip39";
import { attempt, FitsealError } from "../../src/base/errors.ts";
import { joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { KEY_KINDS } from "../../src/crypto/scheme.ts";
import { wordlist } from "../../src/deps/slip39.ts";
import { restoreSeed, splitSeed } from "../../src/keys/encoding/shares/backup.ts";
import { decodeShare, encodeShare, type Share } from "../../src/keys/encoding/shares/mnemonic.ts";
import { readShares } from "../../src/keys/encoding/shares/sheet.ts";
import { wordsIn } from "../../src/keys/encoding/typed_words.ts";
import { ends } from "../support/in_process.ts";
import { testWith } from "../support/programs.ts";
import { onTerminal } from "../support/terminal.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const SEED = new Uint8Array(noise("seed", 32));
const RECOVERY = { kind: "ecdsa256", seed: SEED } as const;

const lineOf = (share: Share) => encodeShare(share).join(" ");
const restore = (lines: string[]) => restoreSeed(readShares(lines.join("\n"), "in"), ["hab"]);
const altered = (share: Share, at = 0) => ({
  ...share,
  value: share.value.with(at, ~share.value[at]),
});

/** The shared secret, by the manual's recipe. */
function secretOf(what: string, seed: Uint8Array) {
  const check = Uint8Array.fromHex(sha256(joinBytes(utf8(`fitseal shares 1 ${what}\0`), seed)));
  return [...seed, ...check.subarray(0, 4)];
}

function theirShares(secret: number[], options: object): string[] {
  return Slip39.fromArray(secret, options).fromPath("r").mnemonics;
}

/** Runs a command that prints shares, and saves them as PREFIX1 and so on. */
async function saveShares(w: Workspace, line: string, prefix = "s") {
  const sheets = (await ends(w, line)).match(/# Share [^]*?36\. \w+/g)!;
  for (const [i, sheet] of sheets.entries()) w.write(`${prefix}${i + 1}`, sheet);
  return sheets;
}

const files = (...names: string[]) => names.map((name) => `--share-file ${name}`).join(" ");

const BACKUPS = fc.record({
  kind: fc.constantFrom(...KEY_KINDS),
  seed: fc.constantFrom(16, 20, 24, 28, 32)
    .chain((size) => fc.uint8Array({ minLength: size, maxLength: size })),
  holders: fc.integer({ min: 2, max: 16 }).chain((count) => {
    const chosen = fc.shuffledSubarray([...Array(count).keys()], { minLength: 2 });
    return fc.record({ count: fc.constant(count), chosen });
  }),
});

Deno.test("the word list is the standard's", () => {
  const digest = "bcc4555340332d169718aed8bf31dd9d5248cb7da6e5d355140ef4f1e601eec3";
  assert.equal(sha256(`${wordlist.join("\n")}\n`), digest);
});

Deno.test("another SLIP-39 program combines our shares, and we combine its", async () => {
  const property = fc.asyncProperty(BACKUPS, fc.nat(1), async (backup, flag) => {
    const { kind, seed, holders: { count, chosen } } = backup;
    const ours = (await splitSeed({ kind, seed }, { need: chosen.length, count })).map(lineOf);
    assert.deepEqual(Slip39.recoverSecret(chosen.map((i) => ours[i]), ""), secretOf(kind, seed));
    assert.deepEqual(await restore(ours), { kind, seed });
    await assert.rejects(restore(chosen.slice(1).map((i) => ours[i])), {
      hint: /needs 1 more share,/,
    });
    const theirs = theirShares(secretOf(`${kind} hab`, seed), {
      groups: [[chosen.length, count]],
      extendableBackupFlag: flag,
      iterationExponent: 1 - flag,
    });
    assert.deepEqual(await restore(chosen.map((i) => theirs[i])), { kind, seed, set: "hab" });
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

Deno.test("shares that fitseal would not make are refused, each with its cause", async () => {
  const secret = secretOf("rsa2048", SEED);
  const cases: [number[], object, RegExp][] = [
    [[...SEED], { groups: [[2, 2]] }, /hold no key that this fitseal knows/],
    [secret, { groups: [[2, 2]], passphrase: "more" }, /hold no key that this fitseal knows/],
    [secret, { groups: [[1, 1]] }, /needs no other, so fitseal did not make it/],
    [secret, { groups: [[2, 2], [2, 2]] }, /several groups/],
  ];
  for (const [secret, options, message] of cases) {
    await assert.rejects(async () => await restore(theirShares(secret, options)), message);
  }
  const [share] = await splitSeed(RECOVERY, { need: 2, count: 2 });
  assert.throws(() => restore([lineOf({ ...share, exponent: 9 })]), /limit of 8/);
  assert.throws(() => restore([" ".repeat(65537)]), /64 KiB/);
});

Deno.test("two splits of one seed have no share in common", async () => {
  const split = () => splitSeed(RECOVERY, { need: 4, count: 6 });
  const values = [...await split(), ...await split()].map(({ value }) => value.toHex());
  assert.equal(new Set(values).size, 12);
});

Deno.test("one wrong, lost, doubled or swapped word is named by its number", () => {
  const share = { backup: 4711, extendable: true, exponent: 0, index: 2, threshold: 3 };
  const words = encodeShare({ ...share, value: noise("share", 36) });
  const said = (slip: string[]) => {
    const error = attempt(() => decodeShare(slip, "in"));
    assert.ok(error instanceof FitsealError);
    return error.reason;
  };
  const other = (i: number, change: number) => wordlist[wordlist.indexOf(words[i]) ^ change];
  for (const [i, word] of words.entries()) {
    for (const change of [1, 16, 531, 1023]) {
      assert.equal(
        said(words.with(i, other(i, change))),
        `word ${i + 1} is in the word list, but the checksum says that it is wrong`,
      );
    }
    assert.equal(said(words.with(i, `${word}x`)), `word ${i + 1} is not in the word list`);
    assert.equal(said(words.toSpliced(i, 1)), `word ${i + 1} was left out`);
    assert.equal(said(words.toSpliced(i, 0, word)), `word ${i + 1} is one too many`);
    if (i === 0) continue;
    const swapped = words.toSpliced(i - 1, 2, word, words[i - 1]);
    assert.equal(said(swapped), `words ${i} and ${i + 1} are in the wrong order`);
    assert.match(said(words.with(0, other(0, i)).with(i, other(i, 77))), /two or more are wrong/);
  }
});

Deno.test("an altered share gives no key, and one more share tells which it is", async () => {
  const shares = await splitSeed(RECOVERY, { need: 3, count: 5 });
  for (const [i, share] of shares.slice(0, 3).entries()) {
    const lines = shares.with(i, altered(share, i * 17)).map(lineOf);
    await assert.rejects(restore(lines.slice(0, 3)), /at least one was altered/);
    await assert.rejects(restore(lines.slice(0, 4)), new RegExp(`in:${i + 1}: share ${i + 1} was`));
    await assert.rejects(restore(lines.with(4, lineOf(altered(shares[4], 1)))), /two or more/);
  }
  const lowered = shares.slice(0, 2).map((share) => lineOf({ ...share, threshold: 2 }));
  await assert.rejects(restore(lowered), /do not fit together/);
  await assert.rejects(restore([lowered[0], ...shares.slice(1).map(lineOf)]), /in:1: .*threshold/);
});

Deno.test("shares are told apart however they are laid out", async () => {
  const shares = (await splitSeed(RECOVERY, { need: 2, count: 2 })).map(encodeShare);
  const layouts = [
    shares.map((words, i) => `${i + 1}. ${words.map((word) => word.slice(0, 4)).join(", ")}`),
    shares.map((words) => `${words.join("\r\n").toUpperCase()}\r\n`),
    shares.map((words) => words.map((word, i) => `${i + 1}) ${word}\n`).join("\n")),
    shares.map((words) => `${words.slice(0, 21).join(" ")}\n${words.slice(21).join("\t")}`),
  ];
  for (const layout of layouts) assert.deepEqual(await restore(layout), RECOVERY);
});

Deno.test("keygen's shares restore the same files, and each mistake is named", async () => {
  using w = new Workspace();
  const sheets = await saveShares(w, "keygen os --algo ecdsa384 --keys keys --shares 3-of-5");
  assert.equal(sheets.length, 5);
  const [backup] = sheets[0].match(/backup \d+/)!;
  const [stated] = sheets[0].match(/--fingerprint \w+/)!;
  assert.match(sheets[1], /^# Share 2 of 5 of backup \d+, for the ecdsa384 key "os"/);
  const [first] = readShares(sheets[0], "in");
  w.write("foreign", lineOf({ ...first, backup: first.backup ^ 1 }));
  w.write("twin", lineOf(altered(first)));
  w.write("slip", sheets[3].replace(/ 7\. \w+/, " 7. qwerty"));
  w.write("empty", "# nothing\n");
  const cases: [string, RegExp][] = [
    [files("s4"), /only number 4\n.*needs 2 more shares, to make 3/],
    [files("s1", "s2", "s1"), /s1: this is share 1 again.*\n.*needs 1 more share,/],
    [files("s1", "s2", "twin"), /twin: this is share 1 with other words, which s1 gave/],
    [files("foreign", "s2", "s3"), new RegExp(`foreign: this share is of .* s2 is of ${backup}`)],
    [files("s1", "s2", "slip"), /slip: word 7 is not in the word list/],
    [files("empty"), /empty: there are no words/],
    [`${files("s1", "s2", "s3")} --fingerprint ${"0".repeat(64)}`, /gives "os" the fingerprint/],
    [`${files("s1")} --words-file s2`, /not both/],
  ];
  for (const [options, message] of cases) {
    const said = await ends(w, `keys restore os --keys new ${options}`, 2);
    assert.match(said, message);
    for (
      const secret of [
        "qwerty",
        ...sheets.map((sheet) => wordsIn(sheet).slice(4, 6).join(" ")),
      ]
    ) {
      assert.ok(!said.includes(secret), said);
    }
    assert.ok(!w.has("new"));
  }
  await ends(w, `keys restore os --keys new ${files("s5", "s1", "s3")} ${stated}`);
  assert.deepEqual(w.digests("new"), w.digests("keys"));
});

Deno.test("a set is split from its seed, its words or its shares, and checked against its keys", async () => {
  using w = new Workspace({ seed: SEED.toHex() });
  const seed = "--for ahab --seed-file seed";
  await saveShares(w, `keygen rom ${seed} --keys keys --shares 2of3`, "a");
  w.write("words", await ends(w, `keys words ${seed}`));
  const split = "keys split rom --keys keys --shares 2/3";
  await saveShares(w, `${split} ${seed}`, "b");
  await saveShares(w, `${split} --words-file words`, "c");
  await saveShares(w, `${split} ${files("a1", "a2")}`, "d");
  const [stated] = w.text("a1").match(/--fingerprint \w+/)!;
  for (const from of "abcd") {
    assert.ok(w.text(`${from}2`).includes(stated));
    await ends(w, `keys restore rom --keys ${from} ${files(`${from}3`, `${from}1`)} ${stated}`);
    assert.deepEqual(w.digests(from), w.digests("keys"));
  }
  const wrong = `keys restore rom --keys e ${files("a1", "a2")} --fingerprint ${"0".repeat(64)}`;
  assert.match(await ends(w, wrong, 2), /gives "rom-srk1" the fingerprint/);
  const said = await ends(w, `${split} ${seed} --algo ecdsa256`, 2);
  assert.match(said, /gives another key than "rom-srk1"/);
  assert.doesNotMatch(said, /# Share/);
});

Deno.test("keygen makes no key where it cannot make the shares", async () => {
  using w = new Workspace({ long: noise("long", 33).toHex() });
  const cases: [string, RegExp][] = [
    ["1-of-3", /enough alone/],
    ["4-of-3", /only 3/],
    ["2-of-17", /at most 16/],
    ["3", /such as 3-of-5/],
    ["2-of-3 --words", /not both/],
    ["2-of-3 --json", /not both/],
    ["2-of-3 --seed-file long", /this one has 33/],
  ];
  for (const [options, message] of cases) {
    assert.match(
      await ends(w, `keygen os --algo ecdsa256 -k keys --shares ${options}`, 2),
      message,
    );
  }
  assert.match(await ends(w, "keygen os --algo aes128 -k keys --shares 2-of-3", 2), /signing keys/);
  assert.ok(!w.has("keys"));
});

testWith(["script"], "typed shares are not shown, and a slip costs one word or share", async () => {
  using w = new Workspace({ seed: SEED.toHex() });
  const keygen = "keygen os --algo ecdsa256 --seed-file seed --keys keys --shares 3-of-4";
  const sheets = await saveShares(w, keygen);
  const [first, second] = sheets.map(wordsIn);
  const slip = second.with(8, second[8] === "acid" ? "zero" : "acid");
  const command = "keys restore os --keys new --share-file s1 --from-shares";
  const { status, screen, echoes } = await onTerminal(w, command, [
    [/needs 2 more shares[^]*entry 2\): /, `${first.join(" ")}\r`],
    [/share 1 again[^]*entry 2\): /, `${slip.join(" ")}\r`],
    [/entry 2: word 9 is in the word list, but[^]*word 9 again.*: /, `${second[8]}\r`],
    [/needs 1 more share[^]*entry 3\): /, `${sheets[3].replaceAll("\n", "\r\n")}\r`],
  ]);
  assert.equal(status, 0, screen);
  assert.ok(echoes);
  assert.doesNotMatch(screen, /academic/);
  assert.deepEqual(w.digests("new"), w.digests("keys"));
});

testWith(["script"], "a terminal shows one share at a time, and checks each copy", async () => {
  using w = new Workspace();
  const copy = (screen: string) =>
    [...screen.matchAll(/\d\. (\w+)/g)].slice(-36).map((it) => it[1]);
  const show = (number: number): [RegExp, string][] => [
    [new RegExp(`holder of share ${number} of 2.*: `), "\r"],
    [/on paper: /, "\r"],
  ];
  const { status, screen } = await onTerminal(w, "keygen os --algo ecdsa256 -k keys --shares 2/2", [
    ...show(1),
    [/check the copy.*: /, (screen) => `${copy(screen).with(4, "qwerty").join(" ")}\r`],
    [/differs at word 5;[^]*share 1 of 2.*: /, "\r"],
    [/on paper: /, "\r"],
    [/check the copy.*: /, (screen) => `${copy(screen).join(" ")}\r`],
    ...show(2),
    [/check the copy.*: /, "\r"],
  ]);
  assert.equal(status, 0, screen);
  const parts = screen.replaceAll("\x1b", "").split(/\[\?1049[hl]/);
  assert.deepEqual(
    parts.map((part) => part.match(/academic/) !== null),
    parts.map((_, i) => i % 2 > 0),
  );
  assert.match(parts[4], /the copy is right/);
  for (const i of [3, 5]) w.write(`s${i}`, copy(parts[i]).join(" "));
  await ends(w, `keys restore os --keys new ${files("s3", "s5")}`);
  assert.deepEqual(w.digests("new"), w.digests("keys"));

  const stopped = await onTerminal(w, "keygen b --algo ecdsa256 -k keys --shares 2/2", [
    show(1)[0],
    [/on paper: /, "\x03"],
  ]);
  assert.match(stopped.screen, /on paper: [^]*\[\?1049l/);
  assert.ok(!w.has("keys/b.pem"));
});
