/** The containers of an i.MX8, i.MX8ULP or i.MX9, with their images, as a boot format. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { readConfig } from "../config_file.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { checkFits, fieldRange, wholeImage, withFields } from "../header_fields.ts";
import type { RomSignature } from "../rom_signature.ts";
import {
  containersEnd,
  describeRecord,
  hashFault,
  hashOf,
  type ImageRecord,
  isMisplaced,
  isSigned,
  OWNER,
  ownerOf,
  readContainers,
  RECORD_FIELD,
  recordOffset,
  type StoredContainer,
} from "./container.ts";
import { buildContainers } from "./imx8image_build.ts";
import { containerConfig } from "./imx8image_config.ts";
import { TYPE } from "./imx8image_cores.ts";

const TITLE = "i.MX container";
/** The sectors and pages of the boot devices, largest first. */
const SECTORS = [0x4000, 0x2000, 0x1000, 0x400];

/** A record, and where it stands. */
interface Listed extends ImageRecord {
  readonly container: StoredContainer;
  /** The record's own place in the file. */
  readonly place: number;
}

/** A record that has bytes. */
interface Image extends Listed {
  readonly name: string;
  readonly source: Source;
}

function hashField(image: Listed, data: Source): Source | undefined {
  const algorithm = hashOf(image.container, image);
  return algorithm && digestField(algorithm, data);
}

function imageFault(image: Image): string | undefined {
  const fault = hashFault(image.container, image, image.source);
  return fault && `${image.name} of the ${TITLE} ${fault}`;
}

function refuseIfSigned({ container }: Listed, at: string): void {
  if (!isSigned(container)) return;
  fail(`the container at ${hex(container.offset)} has a signature, which a change would spoil`, {
    at,
    hint: "Change the unsigned image, and sign that.",
  });
}

/**
 * An image that shrinks keeps its size, since SPL finds the next container where these end. One
 * that grows moves those after it.
 */
function rebuild(
  whole: Source,
  records: readonly Listed[],
  changes: readonly (readonly [Image, Source])[],
  at: string,
): Source {
  const offsets = records.map(({ offset }) => offset);
  // From the end, so that the places of the images still to do stay true.
  for (const [image, data] of changes.toReversed()) {
    refuseIfSigned(image, at);
    const own = records.filter(({ container }) => container === image.container);
    if (own.some(({ flags, size }) => (flags & 0xf) === TYPE.ddr && size === 0)) {
      if ((image.flags & 0xff) === (1 << 4 | TYPE.program)) {
        fail(`another record points into ${image.name}, the SCU's firmware`, {
          at,
          hint: "Build the container again.",
        });
      }
    }
    const sector = SECTORS.find((sector) => own.every(({ size }) => size % sector === 0)) ?? 0x400;
    const growth = alignUp(Math.max(data.size - image.size, 0), sector);
    checkFits("the image", whole.size + growth, "a container reaches", 2 ** 32 - 1, at);
    const [padded, end] = [data.padTo(image.size + growth), image.offset + image.size];
    const hash = hashField(image, padded) ?? fail(imageFault(image)!, { at });
    whole = withFields(Source.join([whole.slice(0, image.offset), padded, whole.slice(end)]), {
      [image.place + RECORD_FIELD.size]: padded.size,
      [image.place + RECORD_FIELD.hash]: hash,
    });
    for (const [i, record] of records.entries()) {
      if (growth === 0 || record.offset < end) continue;
      refuseIfSigned(record, at);
      const stored = (offsets[i] += growth) - record.container.offset;
      whole = withFields(whole, { [record.place + RECORD_FIELD.offset]: stored });
    }
  }
  return whole;
}

/** mkimage cannot list this type. Signing scripts take the CST lines from the log of its build. */
function listing(containers: readonly StoredContainer[], images: readonly Image[]): string[] {
  // mkimage counts only its own containers, and not NXP's before them.
  const own = containers.filter((container) => ownerOf(container) !== OWNER.nxp);
  return [
    ...images.map(({ name, offset, size }) =>
      `${name} file_offset = ${hex(offset)} size = ${hex(size)}`
    ),
    ...own.flatMap(({ offset, records }, i) => [
      `CST: CONTAINER ${i} offset: ${hex(offset)}`,
      `CST: CONTAINER ${i}: Signature Block: offset is at ${
        hex(recordOffset({ offset }, records.length))
      }`,
    ]),
  ];
}

/** A search would pass over it if reading failed, and the stages after it would verify alone. */
function misplacedImage(size: number): BootImage {
  return {
    ...{ size, headerSize: size, parts: [], certain: true },
    facts: { images: "overlapping or cut off" },
    checksumFault: () => `the images of the signed ${TITLE} overlap or are cut off`,
  };
}

function read(source: Source, at: string, expected: boolean): BootImage | undefined {
  const containers = readContainers(source, at);
  const certain = containers.some(({ signatureBlock }) => signatureBlock);
  const records = containers.flatMap((container) =>
    container.records.map((record, i) => ({
      ...record,
      container,
      place: recordOffset(container, i),
    }))
  );
  if (containers.length === 0 || !(certain || expected)) return undefined;
  const headersEnd = containers.at(-1)!.offset + containers.at(-1)!.size;
  if (containers.some(isSigned) && isMisplaced(containers, source.size)) {
    return misplacedImage(Math.min(headersEnd, source.size));
  }
  const filled = records.filter(({ size }) => size > 0).sort((a, b) => a.offset - b.offset);
  const size = containersEnd(containers);
  const whole = wholeImage(source, size, TITLE, at);
  let end = headersEnd;
  const images = filled.map((record, i): Image => {
    const name = `image${i}`;
    if (record.offset < end) fail(`${name} of the ${TITLE} overlaps what is before it`, { at });
    end = record.offset + record.size;
    return { ...record, name, source: whole.slice(record.offset, end) };
  });
  const each = (fact: (container: StoredContainer) => number | string): string =>
    containers.map(fact).join(", ");
  return {
    size,
    headerSize: images[0]?.offset ?? size,
    parts: images.map(({ name, offset, source }) => ({ name, offset, source })),
    facts: {
      "containers": each((container) => isSigned(container) ? "signed" : "unsigned"),
      "version": each(({ version }) => version),
      "software version": each(({ softwareVersion }) => softwareVersion),
      "fuse version": each(({ fuseVersion }) => fuseVersion),
      ...Object.fromEntries(images.map((image) => [image.name, describeRecord(image)])),
    },
    derived: images.flatMap((image) => [
      fieldRange(image.place + RECORD_FIELD.size),
      fieldRange(image.place + RECORD_FIELD.hash, hashField(image, Source.EMPTY)?.size ?? 0),
    ]),
    certain,
    checksumFault: () => images.values().map(imageFault).find(Boolean),
    async romSignatures(around): Promise<RomSignature[]> {
      if (!containers.some((one) => isSigned(one) || ownerOf(one) === OWNER.maker)) return [];
      return await (await import("./ahab_check.ts")).ahabSignatures(containers, whole, around);
    },
    listing: () => listing(containers, images),
    rebuild(parts): Source {
      const changes = images.map((image, i) => [image, parts[i]] as const)
        .filter(([{ source: old }, data]) =>
          old !== data && !(isSettled(old) && isSettled(data) && sameContent(old, data))
        );
      return rebuild(whole, records, changes, at);
    },
  };
}

function build({ name: path }: BuildOrder, context: BuildContext): Source {
  if (!path) fail("an imx8image needs its configuration file (-n FILE)", { at: context.at });
  const config = containerConfig(readConfig(path, context), path);
  return buildContainers(config, { ...context, at: path });
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    takes: () => "none",
    build,
    help: "The containers of an i.MX8, i.MX8ULP or i.MX9, of the files that a configuration names.",
    readsFiles: true,
    fields: {
      config: { sets: "name", required: true, help: "The configuration file, after cpp." },
    },
  },
};
