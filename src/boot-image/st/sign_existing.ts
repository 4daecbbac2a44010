/** Signs an image that already has ST's header, such as TF-A's tf-a-BOARD.stm32. */
import { fail } from "../../base/errors.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { isBlank } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BuildContext, BuildOrder } from "../format.ts";
import { onlyFile } from "../header_fields.ts";
import { format as plain } from "./stm32.ts";
import { TITLE } from "./stm32_layout.ts";
import { isCheckable, signStm32 } from "./stm32_signature.ts";

function build(order: BuildOrder, context: BuildContext): Source {
  const { at = TITLE } = context;
  const file = onlyFile(order.data, TITLE, at);
  const found = plain.read(file, at, true) ?? fail("it does not start with an STM32 header", {
    at,
    hint: "To add one and sign it, use the output stm32image with a key.",
  });
  if (order.load !== undefined) fail("the header has the load address, so none is given", { at });
  const [image, rest] = [file.slice(0, found.size), file.slice(found.size)];
  if (!isCheckable(image.slice(0, found.headerSize))) {
    fail("only a header of version 1.0 or 2.0 is signed, without encryption or Brainpool", { at });
  }
  const fault = isSettled(image) && found.checksumFault?.();
  if (fault) fail(`${fault}, so it is not signed`, { at });
  if (!isSettled(rest) || !isBlank(rest)) {
    fail(`${rest.size} bytes follow the ${TITLE}, and its signature would not cover them`, { at });
  }
  return Source.join([signStm32(image, order, context), rest]);
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read: plain.read,
  builder: {
    build,
    help: "An image that has an STM32 header, such as TF-A's, signed for the ROM.",
    fields: {
      key: { ...plain.builder!.fields.key, required: true },
      root: plain.builder!.fields.root,
    },
  },
};
