/** Laying out the containers and images that a configuration asks for. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex, largest } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { configBigint, configChoice, configNumber } from "../config_file.ts";
import type { BuildContext } from "../format.ts";
import { checkFits } from "../header_fields.ts";
import {
  hashFlag,
  type ImageRecord,
  readContainers,
  SPACING,
  writeContainer,
} from "./container.ts";
import type { ContainerConfig, Step } from "./imx8image_config.ts";
import { CORES, dataRole, MESSAGE_KINDS, messageRole, type Role, TYPE } from "./imx8image_cores.ts";

const HASH = "sha384";
/** No keys, and the second of them selected: what NXP's signing tool expects to find. */
const UNSIGNED = 0x10;
const MAX_CONTAINERS = 2;
const MAX_RECORDS = 6;

/** What the file starts with, and where our headers and images can start. */
interface Lead {
  readonly bytes: Source;
  readonly headers: number;
  /** Where the headers must end. */
  readonly room: number;
  readonly images: number;
}

/** NXP's firmware comes in one container, or in two where the SoC has a V2X core. */
function leadOf({ append, version, sector }: ContainerConfig, { files }: BuildContext): Lead {
  const { slot, firstImage } = SPACING[version];
  if (!append) return { bytes: Source.EMPTY, headers: 0, room: firstImage, images: firstImage };
  const { values: [name], at } = append;
  const bytes = files.open(name, at);
  const containers = readContainers(bytes, at);
  const last = containers.at(-1)?.records.at(-1) ?? fail(`${name} is no container`, { at });
  if (containers.length > 2) fail(`${name} has more than two containers`, { at });
  for (const [i, { offset, size }] of containers.entries()) {
    if (offset === i * slot && size <= slot) continue;
    fail(`the headers of ${name} are not ${hex(slot)} bytes apart`, {
      at,
      hint: "CNTR_VERSION must suit NXP's firmware.",
    });
  }
  const records = containers.flatMap(({ records }) => records).filter(({ size }) => size > 0);
  const end = largest(records.map(({ offset, size }) => offset + size));
  if (end > bytes.size) fail(`${name} is cut off: it needs ${end} bytes`, { at });
  const images = Math.max(end, (containers.length > 1 ? last.offset : firstImage) + last.size);
  const room = Math.min(firstImage, ...records.map(({ offset }) => offset));
  return { bytes, headers: containers.length * slot, room, images: alignUp(images, sector) };
}

/** Takes the steps in order. */
class Layout {
  readonly containers: ImageRecord[][] = [];
  readonly images: { offset: number; data: Source }[] = [];
  #partition = 0;
  #bootFlags = 0;

  constructor(
    private next: number,
    private readonly config: ContainerConfig,
    private readonly context: BuildContext,
  ) {}

  #records(at: string): ImageRecord[] {
    return this.containers.at(-1) ?? fail("a CONTAINER line must come before this", { at });
  }

  /** Without `data` it has no hash either. */
  #record(role: Role, offset: number, data: Source | undefined, at: string): void {
    const { type, core = 0, load = 0n, entry = 0n, meta = 0, bootFlags = 0 } = role;
    const flags = bootFlags | (data ? hashFlag(HASH) : 0) | core << 4 | type;
    const hash = data ? digestField(HASH, data) : Source.EMPTY;
    if (load >> 32n) this.context.warn(`${at}: mkimage would keep only 32 bits of ${hex(load)}`);
    const record = { offset, size: data?.size ?? 0, load, entry, flags, meta, hash };
    if (this.#records(at).push(record) > MAX_RECORDS) {
      fail(`a container holds at most ${MAX_RECORDS} images`, { at });
    }
  }

  #advance(size: number, at: string): void {
    checkFits("the image", this.next += size, "a container reaches", 2 ** 32 - 1, at);
  }

  /** Roles after the first have no bytes of their own. */
  #add(file: Source, roles: readonly Role[], at: string): void {
    const [offset, data] = [this.next, file.alignTo(this.config.sector)];
    this.#advance(data.size, at);
    for (const [i, role] of roles.entries()) {
      this.#record(role, offset, i ? Source.EMPTY : data, at);
    }
    if (data.size > 0) this.images.push({ offset, data });
  }

  #image({ keyword, values: [word, name, place], at }: Step): void {
    const { soc, skipsDcd } = this.config;
    const core = configChoice(CORES, word, "core", at);
    const { fixed, roles } = CORES[core];
    if (place === undefined && !fixed) fail(`an image for ${core} needs an address`, { at });
    const address = configBigint(place ?? "0", at, "C");
    const file = this.context.files.open(name, at);
    if (keyword === "DATA") {
      if (core.startsWith("A")) return this.#add(file, [dataRole(soc, address)], at);
      this.context.warn(`${at}: as with mkimage, DATA for ${core} is a program like an IMAGE`);
    }
    const request = { soc, core, file, address, at };
    const all = roles({ ...request, partition: this.#partition, bootFlags: this.#bootFlags });
    const before = this.#records(at).at(-1);
    this.#add(file, skipsDcd ? all.slice(0, 1) : all, at);
    if (!fixed) this.#partition = 0;
    if (core !== "OEI" || !before || (before.flags & 0xf) !== TYPE.ddrData) return;
    // The results of DDR training are stored after the program that makes them.
    const records = this.#records(at);
    const hashed = { flags: before.flags | hashFlag(HASH), hash: digestField(HASH, Source.EMPTY) };
    records[records.length - 2] = { ...before, ...hashed, offset: this.next };
  }

  take(step: Step): void {
    const { keyword, values, at } = step;
    const { sector } = this.config;
    const number = (bits = 32): number => configNumber(values[0], at, "C", bits);
    switch (keyword) {
      case "CONTAINER":
        if (this.containers.push([]) > MAX_CONTAINERS) {
          fail(`there can be at most ${MAX_CONTAINERS} containers`, { at });
        }
        this.#bootFlags = 0;
        return;
      case "IMAGE":
      case "DATA":
        return this.#image(step);
      case "MSG_BLOCK": {
        const kind = configChoice(MESSAGE_KINDS, values[1], "kind of message", at);
        const role = messageRole(kind, configBigint(values[2], at, "C"));
        return this.#add(this.context.files.open(values[0], at), [role], at);
      }
      case "DUMMY_DDR":
        return this.#record({ type: TYPE.ddrData }, this.next, undefined, at);
      case "DUMMY_V2X": {
        const load = configBigint(values[0], at, "C");
        return this.#add(Source.EMPTY, [{ type: TYPE.v2x, core: 1, load, entry: load }], at);
      }
      case "HOLD":
        this.#records(at);
        return this.#advance(alignUp(number(), sector), at);
      case "FILEOFF":
        if (number() % sector) fail(`FILEOFF must be a multiple of ${hex(sector)}`, { at });
        checkFits("what comes before", this.next, "FILEOFF leaves it", number(), at);
        this.next = number();
        return;
      case "FLAG":
        this.#bootFlags = number() & ~0xffff;
        return;
      case "PARTITION":
        this.#partition = number(12);
    }
  }
}

export function buildContainers(config: ContainerConfig, context: BuildContext): Source {
  const { version, softwareVersion, fuseVersion, steps } = config;
  const { slot } = SPACING[version];
  if (softwareVersion > 0xff) {
    context.warn(`mkimage would keep only 8 bits of SW_VERSION ${softwareVersion}`);
  }
  const lead = leadOf(config, context);
  const layout = new Layout(lead.images, config, context);
  for (const step of steps) layout.take(step);
  const last = steps.findLast(({ keyword }) => keyword === "CONTAINER");
  if (!last && !config.append) fail("the configuration has no CONTAINER", { at: context.at });
  const headers = layout.containers.map((records, i) => {
    const offset = lead.headers + i * slot;
    const container = { offset, version, flags: UNSIGNED, softwareVersion, fuseVersion, records };
    return { offset, data: writeContainer(container).padTo(slot) };
  });
  const end = lead.headers + headers.length * slot;
  checkFits("the headers' area", end, "the images leave it", lead.room, last?.at);
  return [...headers, ...layout.images].reduce(
    (file, { offset, data }) => file.padTo(offset + data.size).patch(offset, data),
    lead.bytes,
  );
}
