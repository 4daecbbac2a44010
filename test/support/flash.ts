// Packing and editing flash images in this process, with the example keys.
import assert from "node:assert/strict";
import { join, normalize } from "node:path";
import { FitsealError } from "../../src/base/errors.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { type Files, matchesPattern } from "../../src/bytes/files.ts";
import { Source } from "../../src/bytes/source.ts";
import type { RsaPublicKey } from "../../src/crypto/public_key.ts";
import { Node } from "../../src/fdt/tree.ts";
import { buildFit } from "../../src/fit/build.ts";
import { embedKey, readTrust } from "../../src/fit/control.ts";
import { readFit } from "../../src/fit/fit.ts";
import { verifyFit } from "../../src/fit/verify.ts";
import { dataOf, editParts, storedForm } from "../../src/flash/edit/edit.ts";
import type { EditOptions } from "../../src/flash/edit/options.ts";
import { signFile, type SignFileOptions } from "../../src/flash/edit/sign.ts";
import type { PackOptions } from "../../src/flash/pack/entry.ts";
import { packImages } from "../../src/flash/pack/pack.ts";
import { findPart } from "../../src/flash/read/part.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { openKeyDirectory } from "../../src/keys/directory/directory.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import { parseReleaseFile } from "../../src/workflow/release_file.ts";
import { Graph } from "../../src/workflow/steps/graph.ts";
import { sampleFip, sampleKeyBlock, sampleVbootKey } from "./boot_images.ts";
import { compile, dtb, its } from "./trees.ts";
import { noise, ROOT, type Workspace } from "./workspace.ts";

export type Contents = Record<string, string | Uint8Array>;

const quiet = () => {};
const store = await openKeyDirectory(join(ROOT, "keys.example"), { warn: quiet });

/** The example keys: "os" and "firmware" are RSA-2048, and "ec" is P-256. */
export const KEYS = new StoreKeyring(store, { warn: quiet });

/** The example keys, and the label of each signature that their signer is asked for. */
export function watchedKeys() {
  const asked: string[] = [];
  const keys = new StoreKeyring(store, {
    warn: quiet,
    signer: {
      async sign(request) {
        asked.push(request.label);
        return (await store.key(request.keyName).signer()).sign(request);
      },
    },
  });
  return { keys, asked };
}

export function bytesOf(content: string | Uint8Array) {
  return typeof content === "string" ? utf8(content) : content;
}

export function memoryFiles(contents: Contents): Files {
  const sources = new Map(
    Object.entries(contents).map(([path, data]) => [path, Source.of(bytesOf(data))]),
  );
  return {
    exists: (path) => sources.has(normalize(path)),
    open: (path) => sources.get(normalize(path))!,
    glob: (pattern) =>
      [...sources.keys()].filter((path) => matchesPattern(path, normalize(pattern))).sort(),
  };
}

/** Packs the text of a binman node. Signatures are left deferred. */
export function packAll(body: string, files: Contents = {}, options: Partial<PackOptions> = {}) {
  return packImages(compile(`/dts-v1/;\n/ { binman {\n${body}\n}; };`), {
    files: memoryFiles(files),
    folders: ["."],
    keys: () => KEYS,
    timestamp: 0,
    warn: quiet,
    update: true,
    ...options,
  });
}

export async function pack(body: string, files: Contents = {}, options: Partial<PackOptions> = {}) {
  const [image] = await packAll(body, files, options);
  return (await settle(image.file.source)).read();
}

/** The outputs of a release file in `workspace`, from the YAML under its `outputs`. */
export async function outputsOf(workspace: Workspace, outputs: string, keys = KEYS) {
  const release = await parseReleaseFile(
    `version: 1\noutputs:\n${outputs}`,
    workspace.path("release.yaml"),
  );
  const made = await new Graph(release, { keys, timestamp: 0, warn: quiet, signing: "now" })
    .makeAll();
  const files: Record<string, Uint8Array> = {};
  for (const { name, source } of made) files[name] = (await settle(source)).read();
  return files;
}

export async function imageIn(image: Uint8Array) {
  return await readImage(Source.of(image), "flash.bin");
}

export async function partOf(image: Uint8Array, path: string) {
  return await findPart(await imageIn(image), path);
}

export async function extracted(image: Uint8Array, path: string) {
  return (await dataOf(await findPart(await readImage(Source.of(image), "flash.bin"), path)))
    .read();
}

export async function replaced(
  image: Uint8Array,
  changes: Contents,
  options: Partial<EditOptions> = {},
) {
  const root = await readImage(Source.of(image), "flash.bin");
  const contents = new Map();
  for (const [path, data] of Object.entries(changes)) {
    const part = await findPart(root, path);
    contents.set(part, await storedForm(part, Source.of(bytesOf(data))));
  }
  return (await settle(
    await editParts(root, { contents }, { timestamp: 0, warn: quiet, ...options }),
  )).read();
}

export async function signed(image: Uint8Array, options: Partial<SignFileOptions> = {}) {
  const settings = { keys: KEYS, timestamp: 0, warn: quiet, ...options };
  return (await settle(await signFile(Source.of(image), "flash.bin", settings))).read();
}

/** The work must fail as bad input does, with `message` in its text or its hint. */
export function refused(work: Promise<unknown>, message: RegExp) {
  return assert.rejects(work, (error) => {
    assert.ok(error instanceof FitsealError, error as Error);
    assert.match(`${error.message} ${error.hint ?? ""}`, message);
    return true;
  });
}

/** Why a board that requires `key` would refuse a FIT. */
export async function faultsIn(fit: Uint8Array, key = "os") {
  const control = new Node();
  embedKey(control, { name: key, publicKey: KEYS.publicKey(key), required: "conf" }, quiet);
  return (await verifyFit(readFit(Source.of(fit), "fit"), readTrust(control))).faults;
}

/** An unsigned FIT with the images "kernel" and "fdt", which asks for the key "os". */
export function sampleFit(shape: Parameters<typeof its>[0] = {}, external?: { align?: number }) {
  const files = { "Image": noise("kernel", 1001), "board.dtb": dtb('model = "Board";') };
  return buildFit(compile(its(shape), files), { timestamp: 0, warn: quiet, external }).read();
}

/** The public files that a vblock signed by "firmware" needs. */
export function vbootFiles() {
  const key = KEYS.publicKey("firmware") as RsaPublicKey;
  return { "fw.keyblock": sampleKeyBlock(key), "kernel.vbpubk": sampleVbootKey(key) };
}

export const PRE_LOAD =
  'algo-name = "sha256,rsa2048"; key-name = "os.key"; header-size = <1024>; version = <1>;';
export const VBLOCK =
  'keyblock = "fw.keyblock"; kernelkey = "kernel.vbpubk"; signprivate = "firmware.vbprivk"; version = <1>;';

export function blob(name: string, more = "", file = name) {
  return `${name} { type = "blob"; filename = "${file}"; ${more} };`;
}

/** A small image with one of most things: sections, a FIP, headers over a FIT, and both maps. */
export function sampleFlash(files: Contents = {}) {
  return pack(
    `allow-repack; pad-byte = <0xff>;
    image-header { location = "start"; };
    ${blob("spl", 'hash { algo = "sha256"; };')}
    store { type = "section"; align = <0x100>; ${blob("a")} ${
      blob("b", 'align = <16>; compress = "lz4";')
    } };
    packed { type = "section"; compress = "gzip"; ${blob("c", "", "a")} ${blob("d", "", "b")} };
    ${blob("fip")}
    vblock { content = <&fit>; ${VBLOCK} };
    pre-load { content = <&fit>; ${PRE_LOAD} };
    fit: ${blob("fit")}
    fmap { }; fdtmap { };`,
    {
      spl: noise("spl", 100),
      a: "first",
      b: "second ".repeat(20),
      fip: sampleFip(),
      fit: sampleFit(),
      ...vbootFiles(),
      ...files,
    },
  );
}
