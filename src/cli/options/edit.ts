/** Options of the commands that change an existing image. */
import type { EditOptions } from "../../flash/edit/options.ts";
import { warn } from "../output/terminal.ts";
import type { Values } from "../parse/command.ts";
import { IN_PLACE_OPTION, sizeFrom, TIMESTAMP_OPTION, timestampFrom } from "./common.ts";

export const EDIT_OPTIONS = {
  "room": { value: "SIZE", help: "In an image with no map: the size to which a FIT may grow." },
  "renew-with": {
    value: "NAME",
    multiple: true,
    help: "The key to sign a header again with, if no map names it.",
  },
  ...TIMESTAMP_OPTION,
  ...IN_PLACE_OPTION,
} as const;

export function editOptionsFrom(
  options: Omit<Values<typeof EDIT_OPTIONS>, "output">,
): Omit<EditOptions, "keys"> {
  const room = sizeFrom(options.room, "--room");
  return { room, renewWith: options["renew-with"], timestamp: timestampFrom(options), warn };
}
