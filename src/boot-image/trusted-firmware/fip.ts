/** Trusted Firmware-A's Firmware Image Package: a table of UUIDs, then the files. */
import { fail, type Warn } from "../../base/errors.ts";
import { alignUp, hex, KIB, largest } from "../../base/numbers.ts";
import { choices, namesOf, rowOf } from "../../base/suggest.ts";
import { joinBytes, littleEndian, toHex, viewOf } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import type { BootFormat, BootImage } from "../format.ts";

const MAGIC = littleEndian(0xaa640001, 4);
/** The value that fiptool writes. A loader asks only that it is not zero. */
const SERIAL = 0x12345678;
const HEADER_SIZE = 16;
const RECORD_SIZE = 40;
const MAX_INFERRED_ALIGNMENT = 64 * KIB;
const MAX_FILES = 1024;
const UUID_SIZE = 16;

/** fiptool's name for each kind of file, with its UUID as the package stores it. */
export const FIP_TYPES: Readonly<Record<string, string>> = {
  "scp-fwu-cfg": "659227032f74e6448dff579ac1ff0610",
  "ap-fwu-cfg": "60b3eb37c1e5ea419df319eda11f6801",
  "fwu": "4f511d112be54e49b4c583c2f715840a",
  "fwu-cert": "71408ab218d6874c8b2ec6dccd50f096",
  "tb-fw": "5ff9ec0b4d223e4da544c39d81c73f0a",
  "scp-fw": "9766fd3d89bee849ae5d78a140608213",
  "soc-fw": "47d4086d4cfe98469b952950cbbd5a00",
  "tos-fw": "05d0e18953dc13478d2b500a4b7a3e38",
  "tos-fw-extra1": "0b70c29b2a5a78409f650a5682738288",
  "tos-fw-extra2": "8ea87bb1cfa23f4d85fde7bba50220d9",
  "nt-fw": "d6d0eea7fcead54b97829934f234b6e4",
  "rmm-fw": "6c0762a612f24b5692cbba8f633606d9",
  "fw-config": "5807e16a845947be8ed5648e8dddab0e",
  "hw-config": "08b8f1d9c9cf9349a9626fbc6b7265cc",
  "tb-fw-config": "6c0458ffaf6b7d4f82edaa27bc69bfd2",
  "soc-fw-config": "9979814b0376fb468c8e8d267f7859e0",
  "tos-fw-config": "26257c1adbc67f478d96c4c4b0248021",
  "nt-fw-config": "28da981593e87e44ac661aaf801550f9",
  "rot-cert": "862d1d72f860e411920b8be762160f24",
  "trusted-key-cert": "827ee890f860e411a1b4777a21b4f94c",
  "scp-fw-key-cert": "024221a1f860e4118d9bf33c0e15a014",
  "soc-fw-key-cert": "8ab8beccf960e4119ad0eb4822d8dcf8",
  "tos-fw-key-cert": "9477d603fb60e41185ddb7105b8cee04",
  "nt-fw-key-cert": "8ad5832afb60e4118aafdf30bbc49859",
  "tb-fw-cert": "d6e269ea5d63e4118d8c9fbabe9956a5",
  "scp-fw-cert": "44be6f045e63e411b28b73d8eaae9656",
  "soc-fw-cert": "e2b20c205e63e4119ce8abccf92bb666",
  "tos-fw-cert": "a49f44115e63e41187283f05722af33d",
  "nt-fw-cert": "8ec4c1f35d63e411a7a987ee40b23fa7",
  "sip-sp-cert": "776dfd4486974c3b91ebc13e025a2a6f",
  "plat-sp-cert": "ddcbbf4acad611ea87d00242ac130003",
  "cca-cert": "36d83d85761d4daf96f1cd99d6569b00",
  "core-swd-cert": "52222d31820f494d8bbcea6825d3c35a",
  "plat-key-cert": "d43cd9025b9f412e8ac692b6d18be60d",
};

interface FipFile {
  /** In hexadecimal, in the order of its stored bytes. */
  readonly uuid: string;
  readonly flags: bigint;
  readonly data: Source;
}

interface Fip {
  readonly serial: number;
  readonly flags: bigint;
  readonly files: readonly (FipFile & { readonly offset: number })[];
  /** Where the last file, or else the table, ends. */
  readonly size: number;
}

function isFip(source: Source): boolean {
  return source.startsWith(MAGIC);
}

/** A file's type, or its UUID where fiptool has no name for it. */
export function fipName(uuid: string): string {
  return Object.keys(FIP_TYPES).find((name) => FIP_TYPES[name] === uuid) ??
    uuid.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

export function readFip(source: Source, at?: string): Fip {
  const refuse = (reason: string): never => fail(`damaged FIP: ${reason}`, { at });
  if (!isFip(source)) fail("this is not a FIP", { at });
  const files: Fip["files"][number][] = [];
  for (let end = HEADER_SIZE + RECORD_SIZE; files.length <= MAX_FILES; end += RECORD_SIZE) {
    if (end > source.size) break;
    const record = source.read(end - RECORD_SIZE, end);
    const uuid = toHex(record.subarray(0, UUID_SIZE));
    if (/^0+$/.test(uuid)) {
      const inTable = files.find(({ offset, data }) => offset < end && data.size > 0);
      if (inTable) refuse(`${fipName(inTable.uuid)} lies inside the table`);
      const header = viewOf(source.read(0, HEADER_SIZE));
      const size = largest(files.map(({ offset, data }) => offset + data.size), end);
      return {
        serial: header.getUint32(4, true),
        flags: header.getBigUint64(8, true),
        files,
        size,
      };
    }
    const [offset, size, flags] = [16, 24, 32].map((at) => viewOf(record).getBigUint64(at, true));
    if (offset + size > source.size) {
      refuse(`${fipName(uuid)} ends at ${hex(offset + size)}, past its ${hex(source.size)} bytes`);
    }
    const data = source.slice(Number(offset), Number(offset + size));
    files.push({ uuid, flags, offset: Number(offset), data });
  }
  return refuse(`its table has no end within the limit of ${MAX_FILES} files`);
}

interface FipOptions {
  readonly serial?: number;
  readonly flags?: bigint;
  /** For the start of each file. */
  readonly align?: number;
}

export function writeFip(
  files: readonly FipFile[],
  { serial = SERIAL, flags = 0n, align = 1 }: FipOptions = {},
): Source {
  const table = [joinBytes(MAGIC, littleEndian(serial, 4), littleEndian(flags, 8))];
  const body: Source[] = [];
  let end = HEADER_SIZE + (files.length + 1) * RECORD_SIZE;
  for (const { uuid, flags, data } of files) {
    const offset = alignUp(end, align);
    const numbers = [offset, data.size, flags].map((value) => littleEndian(value, 8));
    table.push(joinBytes(Uint8Array.fromHex(uuid), ...numbers));
    body.push(Source.fill(offset - end), data);
    end = offset + data.size;
  }
  return Source.join([joinBytes(...table, new Uint8Array(RECORD_SIZE)), ...body]);
}

/** The UUID of the file that an entry inside an `atf-fip` becomes. */
export function uuidOf(node: Node): string {
  if (Object.hasOwn(FIP_TYPES, node.name)) return FIP_TYPES[node.name];
  const uuid = node.get("fip-uuid");
  if (uuid) {
    const digits = uuid.size === UUID_SIZE ? toHex(uuid.read()) : "";
    if (/[^0]/.test(digits)) return digits;
    node.fail(`fip-uuid must be ${UUID_SIZE} bytes, not all zero`, { property: "fip-uuid" });
  }
  const type = node.string("fip-type") ??
    node.fail("it needs fip-type or fip-uuid, since its name is no FIP type", {
      hint: choices(node.name, namesOf(FIP_TYPES)),
    });
  return rowOf(FIP_TYPES, type, "FIP type", node.at("fip-type"));
}

/** A FIP does not record its alignment, so the coarsest that all its files have is kept. */
function rebuild(
  source: Source,
  fip: Fip,
  parts: readonly Source[],
  warn: Warn,
  at: string,
): Source {
  const inOrder = fip.files.toSorted((a, b) => a.offset - b.offset);
  const files = fip.files.map((file) => ({ ...file, data: parts[inOrder.indexOf(file)] }));
  const certificates = inOrder.filter(({ uuid }) => fipName(uuid).endsWith("-cert"));
  if (certificates.length > 0 && certificates.every(({ data }) => parts.includes(data))) {
    warn(`${at}: its certificates are not renewed; make them again with TF-A's cert_create`);
  }
  if (files.every(({ data }, i) => data.size === fip.files[i].data.size)) {
    return files.filter(({ data }, i) => data !== fip.files[i].data)
      .reduce((all, { offset, data }) => all.patch(offset, data), source.slice(0, fip.size));
  }
  let align = MAX_INFERRED_ALIGNMENT;
  while (fip.files.some(({ offset }) => offset % align)) align /= 2;
  return writeFip(files, { ...fip, align });
}

export const format: BootFormat = {
  title: "FIP",
  loader: "firmware",
  holdsStages: true,
  partOfEntry: (entry) => fipName(uuidOf(entry)),
  read(source, name): BootImage | undefined {
    if (!isFip(source)) return undefined;
    const fip = readFip(source, name);
    return {
      size: fip.size,
      headerSize: HEADER_SIZE + (fip.files.length + 1) * RECORD_SIZE,
      parts: fip.files.toSorted((a, b) => a.offset - b.offset)
        .map(({ uuid, offset, data }) => ({ name: fipName(uuid), offset, source: data })),
      facts: {},
      certain: fip.files.length > 0,
      rebuild: (parts, warn) => rebuild(source, fip, parts, warn, name),
    };
  },
};
