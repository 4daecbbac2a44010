// A scratch folder in which a test uses fitseal as a person would.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { cpSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { attemptRun, run, type RunOptions } from "./programs.ts";
import { askResident } from "./resident.ts";

export const ROOT = join(import.meta.dirname!, "..", "..");

/** Deno's arguments for the command line, with the permissions that the tasks grant. */
export function fitsealArgs(...permissions: string[]) {
  const entry = ["--config", join(ROOT, "deno.json"), join(ROOT, "tasks/fitseal.ts")];
  return ["run", "-q", "--no-prompt", "-R", "-W", "-E", ...permissions, ...entry];
}

/** Repeatable bytes that do not compress. */
export function noise(label: string, size: number) {
  return new Uint8Array(createHash("shake256", { outputLength: size }).update(label).digest());
}

export function sha256(bytes: Uint8Array | string) {
  return createHash("sha256").update(bytes).digest("hex");
}

/** A command is a list of arguments, or a line in which 'quotes' keep spaces. */
type Command = string | string[];
type Options = RunOptions & { permissions?: string[] };

/** For a command that is timed, or that races another: it gets a process of its own. */
export const ANEW: Options = { env: {} };

function split(command: Command) {
  if (Array.isArray(command)) return command;
  return [...command.matchAll(/'([^']*)'|\S+/g)].map((match) => match[1] ?? match[0]);
}

export class Workspace {
  readonly dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "fitseal test " }));

  constructor(files: Record<string, string | Uint8Array> = {}) {
    for (const [name, content] of Object.entries(files)) this.write(name, content);
  }

  [Symbol.dispose]() {
    Deno.removeSync(this.dir, { recursive: true });
  }

  path(name: string) {
    return join(this.dir, name);
  }

  write(name: string, content: string | Uint8Array) {
    Deno.mkdirSync(dirname(this.path(name)), { recursive: true });
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
    Deno.writeFileSync(this.path(name), bytes);
  }

  read(name: string) {
    return Deno.readFileSync(this.path(name));
  }

  text(name: string) {
    return Deno.readTextFileSync(this.path(name));
  }

  has(name: string) {
    return existsSync(this.path(name));
  }

  /** Replaces text that must be there. */
  edit(name: string, from: string, to: string) {
    assert.ok(this.text(name).includes(from), `${name} does not hold ${from}`);
    this.write(name, this.text(name).replace(from, () => to));
  }

  /** Inverts one bit of a file. */
  flip(name: string, offset: number) {
    const bytes = this.read(name);
    assert.ok(offset >= 0 && offset < bytes.length, `${name} has no byte ${offset}`);
    bytes[offset] ^= 1;
    this.write(name, bytes);
  }

  /** Copies a file or folder of the project, or one named by an absolute path, into this one. */
  bring(from: string, to = from) {
    const filter = (path: string) => !/\/(dist|\.fitseal-cache)$/.test(path);
    const source = from.startsWith("/") ? from : join(ROOT, from);
    cpSync(source, this.path(to), { recursive: true, dereference: true, filter });
  }

  /** The digest of every file below a folder. */
  digests(folder = ".") {
    const found: Record<string, string> = {};
    const walk = (path: string) => {
      for (const entry of Deno.readDirSync(this.path(join(folder, path)))) {
        const name = join(path, entry.name);
        if (entry.isDirectory) walk(name);
        else found[name] = sha256(this.read(join(folder, name)));
      }
    };
    walk("");
    return found;
  }

  /** Runs another program here; it must succeed. */
  tool(command: Command, options: RunOptions = {}) {
    const [program, ...args] = split(command);
    return run(program, args, { cwd: this.dir, ...options });
  }

  /** Runs fitseal here. Whatever its status, it must not crash. With options, it starts anew. */
  async attempt(command: Command, given: Options = {}) {
    const { permissions = [], env, ...options } = given;
    const [deno, args] = [fitsealArgs(...permissions), split(command)];
    const isPlain = Object.keys(given).every((name) => name === "cwd");
    const result = (isPlain && await askResident(deno, args, given.cwd ?? this.dir)) ||
      await attemptRun(Deno.execPath(), [...deno, ...args], {
        cwd: this.dir,
        env: { SOURCE_DATE_EPOCH: "", ...env },
        ...options,
      });
    assert.doesNotMatch(result.err, /Uncaught|internal error|^\s+at .*:\d+:\d+/m, result.err);
    return result;
  }

  /** Runs fitseal here; it must succeed. */
  async fitseal(command: Command, options: Options = {}) {
    const result = await this.attempt(command, options);
    assert.equal(result.status, 0, `fitseal ${command}\n${result.out}${result.err}`);
    return result;
  }

  /** Runs fitseal here; it must end with `status`, 2 by default, and say `message`. */
  async refuses(command: Command, message: RegExp, options: Options & { status?: number } = {}) {
    const { status = 2, ...rest } = options;
    const result = await this.attempt(command, rest);
    assert.match(result.err + result.out, message);
    assert.equal(result.status, status, result.err + result.out);
    return result;
  }
}
