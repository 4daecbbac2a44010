/** Entries whose contents are a file. */
import { isElf } from "../../boot-image/program/elf.ts";
import { isOptee } from "../../boot-image/program/optee.ts";
import { Source } from "../../bytes/source.ts";
import { encode } from "../layout/compression.ts";
import { quantity } from "../layout/placement.ts";
import {
  type Built,
  type Entry,
  type EntryKind,
  isPattern,
  lacksOf,
  type Pass,
} from "../pack/entry.ts";
import { argumentOf, findInput, outputNameOf, producerOf, refuseMissing } from "../pack/inputs.ts";
import { paddedBytes, placeEntry } from "../pack/place.ts";
import { withSymbols } from "../pack/symbols.ts";

interface BlobSpec {
  /** The file, whatever `filename` says. */
  readonly file?: string;
  /** The entry argument that names the file. */
  readonly argument?: string;
  /** It is not built with U-Boot, and so may be missing. */
  readonly external?: boolean;
  /** The ELF file whose binman symbols are filled in. */
  readonly elf?: string;
}

/** A file as an entry's contents, or nothing and a lack where it may be missing. */
export async function readBlob(
  entry: Entry,
  name: string,
  external: boolean,
  pass: Pass,
): Promise<Built> {
  const { node } = entry;
  const { options } = pass;
  const given = options.given?.get(node)?.filename;
  if (given) return { data: given };
  // U-Boot's instructions for some boards say SCP=/dev/null to build without that firmware.
  if (name === "/dev/null") return { data: Source.EMPTY };
  const producer = producerOf(entry, name, pass);
  if (producer) {
    const built = await pass.build(producer);
    const isImage = !producer.parent && outputNameOf(producer);
    const data = isImage
      ? paddedBytes(placeEntry(producer, built, 0), producer.frame.padByte)
      : built.data;
    return { data, lacks: built.lacks };
  }
  const path = findInput(name, options);
  if (path) return { data: options.files.open(path, node.at("filename")) };
  const optional = node.has("optional");
  if (!external || !(optional || options.allowMissing)) {
    refuseMissing(node, name, options, "filename");
  }
  const data = Source.fill(quantity(node, "assume-size") ?? 0);
  return { data, lacks: [{ entry, file: name, optional }], transparent: true };
}

function fileOf({ node, type }: Entry, { file, argument }: BlobSpec, { options }: Pass): string {
  const named = node.string("filename");
  if (file && named && named !== file) {
    options.warn(
      node.describe(`a ${type} entry is always ${file}; for "${named}" use type "blob"`),
    );
  }
  return file ?? ((argument && argumentOf(node, argument, options)) || named || type);
}

export function blobKind(spec: BlobSpec): EntryKind {
  return {
    compresses: true,
    takesFile: true,
    elf: spec.elf,
    async build(entry, pass) {
      const file = fileOf(entry, spec, pass);
      const blob = await readBlob(entry, file, !!spec.external, pass);
      if (blob.transparent) return blob;
      const isOwnElf = file === (entry.node.string("elf-filename") ?? spec.elf);
      return {
        ...blob,
        ...await encode(entry.node, withSymbols(entry, blob.data, pass, isOwnElf)),
      };
    },
  };
}

export const blobList: EntryKind = {
  fields: {
    filenames: { is: "texts", help: "The files of a blob-ext-list." },
    optional: { is: "flag", help: "Leave an external blob out where its file is absent." },
  },
  needs: ["filenames"],
  compresses: true,
  async build(entry, pass) {
    const blobs: Built[] = [];
    for (const name of entry.node.strings("filenames")!) {
      blobs.push(await readBlob(entry, name, true, pass));
    }
    const lacks = lacksOf(blobs);
    if (lacks.length > 0) return { data: Source.EMPTY, lacks };
    const stored = [];
    for (const { data } of blobs) stored.push(await encode(entry.node, data));
    const total = Source.join(blobs.map(({ data }) => data)).size;
    return {
      data: Source.join(stored.map(({ data }) => data)),
      uncompressedSize: stored[0]?.uncompressedSize === undefined ? undefined : total,
    };
  },
};

const teeBlob = blobKind({ argument: "tee-os-path", external: true });

/** OP-TEE in a form that only a FIT can split up is of no use elsewhere. */
export const teeOs: EntryKind = {
  ...teeBlob,
  async build(entry, pass) {
    const built = await teeBlob.build(entry, pass);
    const { node } = entry;
    const needsFit = isElf(built.data) || isOptee(built.data);
    if (!needsFit || isPattern(entry) || !node.has("optional")) return built;
    pass.options.warn(node.describe("it is left out: OP-TEE in this form needs a FIT's split-elf"));
    return { data: Source.EMPTY };
  },
};
