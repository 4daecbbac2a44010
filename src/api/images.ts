/** The library's functions for single images. Each does what the command of its name does. */
import { fail } from "../base/errors.ts";
import { oneOf } from "../base/suggest.ts";
import { writeFile } from "../bytes/atomic.ts";
import { openFile } from "../bytes/file.ts";
import type { Listed } from "../flash/read/listing.ts";
import type { Signer } from "../keys/signer.ts";
import { keyringAt, listOf, required, timestampOf, withWarnings, type Written } from "./common.ts";

/** How to build a FIT. */
export interface BuildOptions {
  /** The file to write. */
  readonly output: string;
  /** More folders to search for the files that the source names. */
  readonly include?: readonly string[];
  /** Stores payloads after the tree, and can align them or fix where they start. */
  readonly external?: boolean | { readonly align?: number; readonly position?: number };
  /** In seconds since 1970. By default SOURCE_DATE_EPOCH, or else 0. */
  readonly timestamp?: number;
}

/** What every change to an existing image takes. */
export interface EditOptions {
  /** Where to write; by default the file is changed in place. */
  readonly output?: string;
  /** A key directory. With it, the signatures that a change spoils are made again. */
  readonly keys?: string;
  /** Makes every signature, so that the key directory needs only public keys. */
  readonly signer?: Signer;
  /** In an image with no map: how many bytes a FIT may take. */
  readonly room?: number;
  /** The keys of signed headers, where no map names them. */
  readonly renewWith?: readonly string[];
  /** In seconds since 1970. By default SOURCE_DATE_EPOCH, or else 0. */
  readonly timestamp?: number;
}

/** What to sign. */
export interface SignOptions extends EditOptions {
  /** The key directory. */
  readonly keys: string;
  /** The FITs to sign; by default each that asks for a signature. */
  readonly entries?: readonly string[];
  /** Signature nodes to add first: to each configuration, or with `images` to each image. */
  readonly add?: readonly {
    readonly key: string;
    readonly algo?: string;
    readonly padding?: "pkcs-1.5" | "pss";
    readonly images?: boolean;
  }[];
}

/** Which key to put in a control tree. */
export interface EmbedKeyOptions {
  /** The key directory. Public keys are enough. */
  readonly keys: string;
  /** The name of the key, or of several. */
  readonly key: string | readonly string[];
  /** What the key must have signed for U-Boot to boot. Without it, the key protects nothing. */
  readonly required?: "conf" | "image";
  /** Whether every required key must sign, or any one of them. */
  readonly requiredMode?: "all" | "any";
  /** Such as "sha256,rsa2048"; by default the usual one for the key. */
  readonly algo?: string;
  /** Removes all other keys. */
  readonly exact?: boolean;
  /** Where to write; by default the file is changed in place. */
  readonly output?: string;
}

function checkedSize(value: number | undefined, name: string): number | undefined {
  if (value === undefined || (Number.isSafeInteger(value) && value >= 0)) return value;
  fail(`the option "${name}" must be a whole number of bytes, not ${value}`);
}

/**
 * Builds an unsigned FIT from an `.its` file.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { build } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const fit = `${folder}/kernel.itb`;
 * await build("examples/small/kernel.its", { output: fit });
 * assert.ok((await Deno.stat(fit)).size > 0);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function build(its: string, options: BuildOptions): Promise<Written> {
  return withWarnings(async (warn) => {
    const { buildFromSource } = await import("../fit/build_source.ts");
    const { output, include, external: wish, timestamp } = options;
    const { align, position } = typeof wish === "object" ? wish : {};
    const external = wish
      ? { align: checkedSize(align, "align"), position: checkedSize(position, "position") }
      : undefined;
    const settings = {
      include: listOf(include),
      external,
      timestamp: timestampOf(timestamp),
      warn,
    };
    await writeFile(required(output, "output"), await buildFromSource(its, settings));
  });
}

/**
 * Signs a FIT, or the FITs in a flash image. Each signature node names its key.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { build, sign, verify } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const fit = `${folder}/kernel.itb`;
 * await build("examples/small/kernel.its", { output: fit });
 * await sign(fit, { keys: "keys.example" });
 * assert.equal((await verify(fit, { keys: "keys.example" })).verdict, "verified");
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function sign(file: string, options: SignOptions): Promise<Written> {
  return withWarnings(async (warn) => {
    const { signFile } = await import("../flash/edit/sign.ts");
    const { output, entries, add, room, renewWith, timestamp, signer } = options;
    const source = openFile(file);
    const signed = await signFile(source, file, {
      ...{
        entries: listOf(entries),
        add,
        renewWith: listOf(renewWith),
        warn,
        refuseEmpty: true,
        addTimestamp: true,
      },
      room: checkedSize(room, "room"),
      timestamp: timestampOf(timestamp),
      keys: await keyringAt(options.keys, warn, signer),
    });
    if (signed !== source || output) await writeFile(output ?? file, signed, { edits: file });
  });
}

/**
 * Tells what a file holds, as `fitseal ls --json` does. It verifies nothing, and a damaged part has
 * a `problem`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { build, list } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const fit = `${folder}/kernel.itb`;
 * await build("examples/small/kernel.its", { output: fit });
 * const { children } = await list(fit);
 * assert.ok(children.some(({ name }) => name === "kernel"));
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export async function list(file: string): Promise<Listed> {
  const { readImage } = await import("../flash/read/read_image.ts");
  const { listPart } = await import("../flash/read/listing.ts");
  return listPart(await readImage(openFile(file), file));
}

/**
 * Writes one entry of an image to a file. `entry` is a `path` that `list` gives. With `raw`, it
 * takes the bytes as they are stored, with their padding.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { build, extract } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const fit = `${folder}/kernel.itb`;
 * await build("examples/small/kernel.its", { output: fit });
 * await extract(fit, "kernel", { output: `${folder}/kernel` });
 * const kernel = await Deno.readFile("examples/small/kernel.txt");
 * assert.deepEqual(await Deno.readFile(`${folder}/kernel`), kernel);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function extract(
  file: string,
  entry: string,
  options: { readonly output: string; readonly raw?: boolean },
): Promise<Written> {
  return withWarnings(async () => {
    const { openImage } = await import("../flash/read/read_image.ts");
    const { findPart } = await import("../flash/read/part.ts");
    const { dataOf, rawBytesOf } = await import("../flash/edit/edit.ts");
    const part = await findPart(await openImage(openFile(file), file), entry);
    await writeFile(
      required(options.output, "output"),
      await (options.raw ? rawBytesOf : dataOf)(part),
    );
  });
}

/**
 * Puts the file `data` in one entry of an image, and brings maps, hashes and headers up to date.
 * Without `keys`, a signature that this spoils gives a warning.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { build, list, replace } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * const fit = `${folder}/kernel.itb`;
 * await build("examples/small/kernel.its", { output: fit });
 * await replace(fit, "kernel", "LICENSE");
 * const [kernel] = (await list(fit)).children;
 * assert.equal(kernel.size, (await Deno.stat("LICENSE")).size);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function replace(
  file: string,
  entry: string,
  data: string,
  options: EditOptions = {},
): Promise<Written> {
  return withWarnings(async (warn) => {
    const { replaceEntry } = await import("../flash/edit/replace.ts");
    const { output = file, room, renewWith, timestamp, signer } = options;
    const folder = signer ? required(options.keys, "keys") : options.keys;
    const keys = folder === undefined ? undefined : await keyringAt(folder, warn, signer);
    const changed = await replaceEntry(file, entry, data, {
      ...{ keys, renewWith: listOf(renewWith), warn, mustRenew: !!keys },
      room: checkedSize(room, "room"),
      timestamp: timestampOf(timestamp),
    });
    await writeFile(output, changed, { edits: file });
  });
}

/**
 * Puts public keys in a control tree: a u-boot.dtb, or a program with its tree appended.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { embedKey, list, release } from "fitseal";
 *
 * const folder = await Deno.makeTempDir();
 * await release({ output: folder, cache: false });
 * const tree = `${folder}/u-boot.dtb`;
 * await embedKey(tree, { keys: "keys.example", key: "firmware", required: "conf", exact: true });
 * assert.equal((await list(tree)).facts.trusts, "firmware");
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function embedKey(file: string, options: EmbedKeyOptions): Promise<Written> {
  return withWarnings(async (warn) => {
    const { embedKeys } = await import("../flash/edit/embed_keys.ts");
    const { REQUIRED_FOR, REQUIRED_MODES } = await import("../fit/control.ts");
    const { key, algo, exact, requiredMode, output = file } = options;
    const names = [required(key, "key")].flat();
    if (names.length === 0) fail('the option "key" names no key');
    const embedded = await embedKeys(openFile(file), file, {
      ...{ names, algo, exact, warn },
      required: options.required && oneOf(options.required, REQUIRED_FOR, "value of required"),
      mode: requiredMode && oneOf(requiredMode, REQUIRED_MODES, "value of requiredMode"),
      keys: await keyringAt(options.keys, warn),
    });
    await writeFile(output, embedded, { edits: file });
  });
}
