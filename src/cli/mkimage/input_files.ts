import { diskFiles, type Files, overlayFiles } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";

/** Build scripts give /dev/null where a FIT needs an image and they have none. */
export function inputFiles(): Files {
  return overlayFiles(diskFiles(), new Map([["/dev/null", Source.EMPTY]]));
}
