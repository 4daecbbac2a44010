// Input just past a limit of docs/limits.md is refused with the number that stands there.
import assert from "node:assert/strict";
import { FitsealError } from "../../src/base/errors.ts";
import { GIB, MIB } from "../../src/base/numbers.ts";
import { format as toc0 } from "../../src/boot-image/allwinner/toc0.ts";
import { readFip } from "../../src/boot-image/trusted-firmware/fip.ts";
import { readCapsule } from "../../src/boot-image/uefi/capsule.ts";
import { readPkcs7 } from "../../src/boot-image/uefi/pkcs7.ts";
import { decompress } from "../../src/bytes/compress/mod.ts";
import { utf8, words } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { parseDts } from "../../src/fdt/dts/parse.ts";
import { readTree } from "../../src/fdt/read.ts";
import { newTree, Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { readKeyFile } from "../../src/keys/encoding/key_file.ts";
import { readApproval, readBundle } from "../../src/offline/approvals/approval.ts";
import { readRequest, withChecksum } from "../../src/offline/request_file.ts";
import { readResponse } from "../../src/offline/response.ts";
import { readReleaseFile } from "../../src/workflow/release_file.ts";
import { parseYaml } from "../../src/yaml/document.ts";
import { fusedImage } from "../support/fused.ts";
import { compile } from "../support/trees.ts";
import { ROOT, Workspace } from "../support/workspace.ts";

const text = (content: string) => Source.of(utf8(content));
const dts = (body: string, files = {}) => compile(`/dts-v1/; ${body}`, files);
const yaml = (content: string) => parseYaml(content, "in.yaml");

/** Bytes that fail the test if they are read. */
function unread(size: number) {
  return Source.over({ read: () => assert.fail("it was read before it was refused") }, size);
}

/** A blob with this structure block. `names` is the size that it claims for its strings. */
function blob(structure: Uint8Array[], { names = 0, reservations = 0 } = {}) {
  const [tags, start] = [Source.join(structure), 56 + 16 * reservations];
  const end = start + tags.size;
  const header = words(0xd00dfeed, end + names, start, end, 40, 17, 16, 0, names, tags.size);
  const parts = [header, Source.fill(16 * reservations, 1), Source.fill(16), tags, unread(names)];
  return readTree(Source.join(parts), "in.dtb");
}

function repeated(bytes: Uint8Array, count: number) {
  return new Uint8Array(Buffer.alloc(bytes.length * count, bytes));
}

function request(values: unknown[]) {
  const materials = { timestamp: 0, description: "0".repeat(64), inputs: [], keys: [] };
  const index = JSON.stringify({ materials, keys: [], values });
  return requestOf(withChecksum(text(`fitseal request 1\n${index.length} 0\n${index}`)));
}

const requestOf = (file: Source) => readRequest(file, "request", () => assert.fail("it signs"));
const digestOf = (...input: unknown[]) => ({ type: "digest", algo: "sha256", input });
const ROOT_TAG = words(1, 0);

/** The start of a row, one of its numbers, and input past that. */
const TOC0 = await fusedImage("sunxi_toc0");

const CASES: [string, string, () => unknown][] = [
  ["A TOC0", "64", () => toc0.read(Source.of(TOC0).patch(24, Uint8Array.of(65)), "image", true)],
  ["A FIT with", "2 GiB", () => writeTree(newTree(new Node().set("data", unread(2 * GIB))))],
  ["A device tree", "100", () => blob([ROOT_TAG, repeated(words(1, 0x61000000), 100)])],
  ["A device tree", "1,000,000", () => blob([ROOT_TAG, repeated(words(4), 1_000_000)])],
  ["A device tree", "16 MiB", () => blob([ROOT_TAG], { names: 16 * MIB + 1 })],
  ["A device tree", "1,024", () => blob([ROOT_TAG, words(1), utf8("a".repeat(1032))])],
  ["A device tree", "1,024", () => dts(`/ { ${"a".repeat(1025)}; };`)],
  ["A device tree", "4,096", () => blob([ROOT_TAG], { reservations: 4097 })],
  ["A device tree", "4,096", () => dts("/memreserve/ 1 1;".repeat(4097))],
  ["A device tree", "100", () => dts(`/ { ${"a { ".repeat(101)}`)],
  ["Device-tree source", "64 MiB", () => {
    const files = { exists: () => true, open: () => unread(64 * MIB), glob: () => [] };
    parseDts("in.dts", text('/include/ "a"'), { files });
  }],
  ["Device-tree source", "500,000", () => dts(`/ { }; / { ${"a;".repeat(500_001)} };`)],
  ["Device-tree source", "200", () => dts(`/ { a = <${"(".repeat(201)}`)],
  ["Device-tree source", "200", () => dts(`/ { a = <(${"1 ? 1 : ".repeat(201)}`)],
  ["Includes", "32", () => dts('/include/ "a"', { a: '/include/ "a"' })],
  ["Includes", "10,000", () => dts('/include/ "a"\n'.repeat(10_001), { a: "" })],
  ["A release file", "4 MiB", () => readReleaseFile("in.yaml", unread(9 * MIB))],
  ["A release file", "4 MiB", () => yaml("#".repeat(4 * MIB + 1))],
  ["A release file", "64", () => yaml(`${"[".repeat(66)}${"]".repeat(66)}`)],
  [
    "A release file",
    "64",
    () => yaml(Array.from({ length: 2500 }, (_, i) => `${" ".repeat(i)}a:`).join("\n")),
  ],
  ["A release file", "500,000", () => yaml(`[${"1,".repeat(500_001)}`)],
  ["A release file", "500,000", () => yaml(`- &a [${"1,".repeat(999)}]\n- [${"*a,".repeat(501)}]`)],
  [
    "Decompression",
    "4 GiB",
    () => decompress("zstd", Source.of(Uint8Array.fromHex("28b52ffdc0000100000001000000010000"))),
  ],
  [
    "Decompression",
    "128 MiB",
    () => decompress("zstd", Source.of(Uint8Array.fromHex("28b52ffd0090010000"))),
  ],
  ["A FIP", "1,024", () => {
    const record = new Uint8Array(40).fill(1, 0, 16);
    readFip(Source.join([words(0x010064aa, 1, 0, 0), repeated(record, 1025), new Uint8Array(40)]));
  }],
  ["A UEFI capsule", "64", () => {
    const header = "edd5cb6d2de8444cbda17194199ad92a1c00000000000000240000000100000000004100";
    readCapsule(Source.of(Uint8Array.fromHex(header)), "in.cap");
  }],
  ["A UEFI capsule", "64 KiB", () => readPkcs7(unread(MIB), "in.cap")],
  ["A key file", "1 MiB", () => {
    using w = new Workspace({ key: new Uint8Array(2 * MIB) });
    readKeyFile(w.path("key"));
  }],
  ["A request", "50,000", () => request(Array(50_001).fill(0))],
  ["A request", "32 MiB", () => requestOf(text(`fitseal request 1\n${32 * MIB + 1} 0\n`))],
  ["A request", "16 GiB", () => request([digestOf(["fill", 0, 16 * GIB + 1])])],
  ["Approvals", "64 KiB", () => readApproval(text(" ".repeat(MIB)), "approval")],
  ["Approvals", "1,000", () => readBundle(text("{}\n".repeat(1001)), "approvals")],
  ["A response", "64 MiB", () => readResponse(unread(64 * MIB + 1), "response")],
  ["JSON", "2,000,000", () => readResponse(text(`[${"[],".repeat(1_000_001)}`), "response")],
  ["JSON", "2,000,000", () => request(Array(2_000_001).fill(0))],
];

Deno.test("each refusal states the limit that the manual does", async () => {
  const rows = Deno.readTextFileSync(`${ROOT}/docs/limits.md`).split("\n");
  for (const [start, limit, exceed] of CASES) {
    const about = `${start}: ${limit}`;
    assert.ok(rows.some((row) => row.startsWith(`| ${start}`) && row.includes(limit)), about);
    await assert.rejects(async () => await exceed(), (error) => {
      assert.ok(error instanceof FitsealError, `${about}: ${error}`);
      assert.match(
        error.reason,
        new RegExp(`\\b${limit.replaceAll(",", "")}\\b`),
        `${about}: ${error}`,
      );
      return true;
    }, about);
  }
});
