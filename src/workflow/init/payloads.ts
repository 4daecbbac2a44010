/** The files that are taken out of an image, under names that are safe whatever the image says. */
import type { Source } from "../../bytes/source.ts";
import { RECORD_NAMES } from "../records/names.ts";

const MAX_NAME = 80;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;

/** Hands out names that stay one part of a path, and that differ in more than letter case. */
export class Names {
  readonly #taken: Set<string>;

  constructor(taken: readonly string[] = []) {
    this.#taken = new Set(taken.map((name) => name.toLowerCase()));
  }

  /** `name` with `ending`, which it may have already. */
  take(name: string, ending = ""): string {
    const bare = ending && name.endsWith(ending) ? name.slice(0, -ending.length) : name;
    const plain = bare.replace(/[^\w.+-]/g, "-").slice(0, MAX_NAME).replace(/^[.-]+|\.+$/g, "");
    const stem = !plain || WINDOWS_DEVICE.test(plain) ? `part${plain && "-"}${plain}` : plain;
    let free = stem + ending;
    for (let n = 2; this.#taken.has(free.toLowerCase()); n++) free = `${stem}-${n}${ending}`;
    this.#taken.add(free.toLowerCase());
    return free;
  }
}

/** The files and outputs of one draft. */
export class Payloads {
  readonly files = new Map<string, Source>();
  readonly outputNames: Names = new Names(RECORD_NAMES);
  readonly #folders = new Map<string, Names>();

  /** Gives the new file's path. `folder` is never the image's own text. */
  add(folder: string, name: string, ending: string, source: Source): string {
    const free = this.#folders.getOrInsertComputed(folder, () => new Names()).take(name, ending);
    const path = folder ? `${folder}/${free}` : free;
    this.files.set(path, source);
    return path;
  }
}
