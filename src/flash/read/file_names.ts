/** Names from inside an image, as names of files. */
import { utf8 } from "../../bytes/encoding.ts";

/** The file for an entry that holds others, inside the folder that they go to. */
const CONTAINER_FILE = "root";

/** A name that stays one part of a path on every system, whatever the image says. */
function harmless(name: string): string {
  const escaped = (text: string): string =>
    [...utf8(text)].map((byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
  return name.replace(/[^\w,.+@#=-]/gu, escaped).replace(/^\.+$/, escaped) || "%";
}

/** The file for an entry, relative to the folder that an image is unpacked in. */
export function fileFor(names: readonly string[], holdsOthers: boolean): string {
  const parts = names.map((name) =>
    name === CONTAINER_FILE ? `%72${name.slice(1)}` : harmless(name)
  );
  return [...parts, ...holdsOthers ? [CONTAINER_FILE] : []].join("/");
}
