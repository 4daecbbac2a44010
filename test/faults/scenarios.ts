// What a machine does to a run. Each scenario asserts, and counts how its rounds ended.
import assert from "node:assert/strict";
import { randomFrom } from "../fuzz/mutate.ts";
import { attemptRun } from "../support/programs.ts";
import { exampleWorkspace } from "../support/trees.ts";
import { ANEW, fitsealArgs, noise, sha256, Workspace } from "../support/workspace.ts";

type Random = (bound: number) => number;
type Count = (outcome: string) => void;

const INPUT = "examples/small/initrd.txt";
const RECORDS = ["manifest.json", "SHA256SUMS", "provenance.json"];
const SIZE = 12 << 20;
const [OLD, NEW] = [noise("old", SIZE), noise("new", SIZE)];

const visible = (digests: Record<string, string>) =>
  Object.fromEntries(Object.entries(digests).filter(([name]) => !/\.(tmp|waiting)$/.test(name)));
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

async function timed(work: Promise<unknown>) {
  const start = performance.now();
  await work;
  return performance.now() - start;
}

/**
 * One kill in four comes at any moment of the run. The others come up to 127 ms after its first
 * change to `folder`, since writing is a small part of a run and the part that matters.
 */
async function kill(w: Workspace, line: string, folder: string, duration: number, random: Random) {
  const [anywhere, fraction] = [random(4) === 0, random(1000) / 1000];
  const watcher = Deno.watchFs(w.path(folder), { recursive: false });
  const child = new Deno.Command(Deno.execPath(), {
    args: [...fitsealArgs(), ...line.split(" ")],
    cwd: w.dir,
    stdout: "null",
    stderr: "null",
  }).spawn();
  const changed = async () => {
    for await (const { kind } of watcher) if (kind === "create") return;
  };
  if (!anywhere) await Promise.race([changed(), child.status]);
  const delay = anywhere ? duration * fraction : 2 ** (7 * fraction) - 1;
  await sleep(delay);
  for (const end of [() => child.kill("SIGKILL"), () => watcher.close()]) {
    try {
      end();
    } catch {
      // It had ended by itself.
    }
  }
  await child.status;
}

/** The example with a large ramdisk: released with OLD in "old", and with NEW in "new". */
async function twoReleases() {
  const w = exampleWorkspace();
  w.edit("release.yaml", "      size: 256K\n", "");
  for (const offset of [", offset: 0x20000", " offset: 0x30000 "]) {
    w.edit("release.yaml", offset, "");
  }
  await w.fitseal("keygen os --algo rsa2048 --keys keys");
  w.edit("release.yaml", "keys.example", "keys");
  w.write(INPUT, OLD);
  await w.fitseal("release --no-cache -o old");
  w.write(INPUT, NEW);
  const duration = await timed(w.fitseal("release --no-cache -o new", ANEW));
  const [old, fresh] = [w.digests("old"), w.digests("new")];
  const reset = () => {
    for (const name of ["dist", ".fitseal-cache"]) {
      if (w.has(name)) Deno.removeSync(w.path(name), { recursive: true });
    }
    w.bring(w.path("old"), "dist");
  };
  /** Every file is the old or the new one, and a record is true of all beside it. */
  const state = (folder = "dist") => {
    const now = visible(w.digests(folder));
    for (const name of Object.keys(old).filter((name) => now[name] || !RECORDS.includes(name))) {
      assert.ok([old[name], fresh[name]].includes(now[name]), `${name} is neither old nor new`);
    }
    const record = RECORDS.find((name) => now[name]);
    if (!record) return "whole files, no manifest";
    const told = now[record] === old[record] ? old : fresh;
    for (const [name, digest] of Object.entries(now)) {
      assert.equal(digest, told[name], `${record} is false of ${name}`);
    }
    return !now["manifest.json"] ? "whole files, no manifest" : told === old ? "old" : "new";
  };
  const recovers = async () => {
    await w.fitseal("release");
    assert.deepEqual(w.digests("dist"), fresh);
  };
  return {
    w,
    duration,
    old,
    fresh,
    reset,
    state,
    recovers,
    [Symbol.dispose]: () => w[Symbol.dispose](),
  };
}

/** Runs a release into a file system of `size` bytes that holds the old one, then with room again. */
const ON_SMALL_DISK = `size=$1; shift
  mount -t tmpfs -o size=$size tmpfs small && cp -r old small/dist || exit 9
  "$@" release -o small/dist --cache small/cache; echo "status $?"; cp -r small/dist full
  mount -o remount,size=1g small && "$@" release -o small/dist --cache small/cache && cp -r small/dist after`;

export const SCENARIOS: Record<
  string,
  (rounds: number, random: Random, count: Count) => Promise<void>
> = {
  async "a release is killed"(rounds, random, count) {
    using site = await twoReleases();
    for (let round = 0; round < rounds; round++) {
      site.reset();
      await kill(site.w, "release", "dist", site.duration, random);
      const drafts = Object.keys(site.w.digests("dist")).some((name) => name.endsWith(".tmp"));
      count(`${site.state()}${drafts ? ", killed while writing" : ""}`);
      await site.recovers();
    }
  },

  async "a replace is killed"(rounds, random, count) {
    using site = await twoReleases();
    const { w, old, fresh } = site;
    const line = "replace dist/flash.bin fit new/kernel.itb";
    site.reset();
    const duration = await timed(w.fitseal(line, ANEW));
    for (let round = 0; round < rounds; round++) {
      site.reset();
      await kill(w, line, "dist", duration, random);
      const now = w.digests("dist");
      assert.ok([old["flash.bin"], fresh["flash.bin"]].includes(now["flash.bin"]));
      const drafts = Object.keys(now).some((name) => name.endsWith(".tmp"));
      count(
        `${now["flash.bin"] === old["flash.bin"] ? "old" : "new"}${
          drafts ? ", killed while writing" : ""
        }`,
      );
      await w.fitseal(line);
      assert.deepEqual(w.digests("dist"), { ...old, "flash.bin": fresh["flash.bin"] });
    }
  },

  async "a keygen is killed"(rounds, random, count) {
    using w = new Workspace({ seed: sha256("a seed for this test") });
    const line = (folder: string) =>
      `keygen os --algo ecdsa256 --seed-file seed --role test --keys ${folder}`;
    const duration = await timed(w.fitseal(line("whole"), ANEW));
    const whole = w.digests("whole");
    for (let round = 0; round < rounds; round++) {
      const folder = `keys${round}`;
      Deno.mkdirSync(w.path(folder));
      await kill(w, line(folder), folder, duration, random);
      const left = visible(w.digests(folder));
      const drafts = Object.keys(w.digests(folder)).length > Object.keys(left).length;
      for (const [name, digest] of Object.entries(left)) assert.equal(digest, whole[name]);
      const done = Object.keys(left).length === Object.keys(whole).length;
      const state = done ? "new" : Object.keys(left).length > 0 ? "some whole files" : "nothing";
      count(`${state}${drafts ? ", killed while writing" : ""}`);
      if (!done) await w.fitseal(line(folder));
      assert.deepEqual(w.digests(folder), whole);
    }
  },

  async "the disk fills"(rounds, random, count) {
    using site = await twoReleases();
    const { w } = site;
    Deno.mkdirSync(w.path("small"));
    for (let round = 0; round < rounds; round++) {
      const size = 2 * SIZE + (200 << 10) + random(2 * SIZE - (200 << 10));
      const script = [
        "sh",
        "-c",
        ON_SMALL_DISK,
        "sh",
        String(size),
        Deno.execPath(),
        ...fitsealArgs(),
      ];
      const { status, out, err } = await attemptRun("unshare", [
        "--map-root-user",
        "--mount",
        ...script,
      ], { cwd: w.dir });
      assert.equal(status, 0, err);
      assert.match(out + err, /status 2[^]*error: cannot write .*: no space left on device/);
      assert.deepEqual(w.digests("full"), site.old);
      assert.deepEqual(w.digests("after"), site.fresh);
      count("old");
      for (const name of ["full", "after"]) Deno.removeSync(w.path(name), { recursive: true });
    }
  },

  async "an input changes while it is read"(rounds, random, count) {
    using site = await twoReleases();
    const { w } = site;
    w.write(INPUT, NEW.with(77, NEW[77] ^ 1));
    await w.fitseal("release --no-cache -o changed");
    for (let round = 0; round < rounds; round++) {
      site.reset();
      w.write(INPUT, NEW);
      Deno.utimeSync(w.path(INPUT), 1000, 1000);
      const running = w.attempt("release", ANEW);
      await sleep(site.duration * (0.45 + random(500) / 1000));
      using file = Deno.openSync(w.path(INPUT), { write: true });
      file.seekSync(77, Deno.SeekMode.Start);
      file.writeSync(Uint8Array.of(NEW[77] ^ 1));
      file.utimeSync(1000, 1000);
      const { status, err } = await running;
      if (status !== 0) assert.match(err, /initrd\.txt changed while it was being read/);
      const now = JSON.stringify(w.digests("dist"));
      const equal = ["old", "new", "changed"].find((folder) =>
        JSON.stringify(w.digests(folder)) === now
      );
      assert.ok(status === 0 ? equal === "new" || equal === "changed" : equal === "old", err);
      count(status === 0 ? "one whole version of it" : "refused, old");
      await w.fitseal("release");
      assert.deepEqual(w.digests("dist"), w.digests("changed"));
    }
  },

  async "two releases share a cache and a folder"(rounds, random, count) {
    using site = await twoReleases();
    const { w } = site;
    for (const path of ["release.yaml", "keys", "examples"]) {
      w.bring(w.path(path), `second/${path}`);
    }
    w.write(`second/${INPUT}`, OLD);
    for (let round = 0; round < rounds; round++) {
      site.reset();
      const second = "release -f second/release.yaml -o dist --cache .fitseal-cache";
      await Promise.all(
        ["release", second].map((line) => sleep(random(60)).then(() => w.fitseal(line, ANEW))),
      );
      assert.match(site.state(), /^(old|new)$/);
      count("the whole of one");
      await w.fitseal("cache list");
      await site.recovers();
    }
  },

  async "the cache is damaged"(rounds, random, count) {
    using site = await twoReleases();
    const { w } = site;
    await site.recovers();
    for (let round = 0; round < rounds; round++) {
      const names = Object.keys(w.digests(".fitseal-cache")).sort().map((name) =>
        `.fitseal-cache/${name}`
      );
      const pick = () => names[random(names.length)];
      for (const name of new Set([pick(), pick(), pick()])) {
        const bytes = w.read(name);
        [
          () => w.write(name, bytes.map((byte, i) => i === bytes.length >> 1 ? ~byte : byte)),
          () => w.write(name, bytes.subarray(0, random(bytes.length))),
          () => w.write(name, w.read(names.find((other) => other !== name && w.has(other))!)),
          () => Deno.removeSync(w.path(name)),
        ][random(4)]();
      }
      Deno.removeSync(w.path("dist"), { recursive: true });
      await site.recovers();
      count("new");
    }
  },
};

/** Runs one scenario, and gives how many rounds ended in each way. */
export async function runScenario(name: string, rounds: number, seed: number) {
  const outcomes = new Map<string, number>();
  await SCENARIOS[name](
    rounds,
    randomFrom(seed),
    (outcome) => outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1),
  );
  return outcomes;
}
