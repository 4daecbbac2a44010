import { askedAt, fail } from "../../base/errors.ts";
import { BOOT_FORMATS, loadFormat } from "../../boot-image/table.ts";
import { certificateWish } from "../../boot-image/update.ts";
import type { Source } from "../../bytes/source.ts";
import { embedCipherKey } from "../../fit/cipher.ts";
import { setTrust, warnIfOpen } from "../../fit/control.ts";
import { openOwnControl } from "../../flash/edit/control_tree.ts";
import { TREE_FIELDS } from "../schema/common.ts";
import type { DtbOutput, HeaderKeySpec } from "../schema/dtb.ts";
import type { OutputContext } from "../steps/context.ts";

export async function makeDtb(spec: DtbOutput, context: OutputContext): Promise<Source> {
  const { name, field, step } = context;
  if (spec["required-mode"] && !spec.trust) {
    fail('"required-mode" needs "trust"', { at: field.get("required-mode").keyAt });
  }
  // No byte follows from it, but the manifest lists what the release was judged by.
  if (spec.config) await context.io.input(spec.config, field.get("config"));
  const settings = [...field.members].filter(([key]) => key !== "config");
  return await step({
    kind: settings.every(([key]) => key === "dtb" || key in TREE_FIELDS) ? "build" : "embed-key",
    parameters: Object.fromEntries(settings),
    async run(io): Promise<Source> {
      const { applyOverlays, treeInput } = await import("./trees.ts");
      const source = await treeInput(spec.dtb, spec, field.get("dtb"), io);
      const shown = spec.dtb.output ?? io.show(spec.dtb.file!);
      const control = await askedAt(field.get("dtb").at, () => openOwnControl(source, shown));
      const { root } = control;
      await applyOverlays(root, spec.dtb, spec, field, io);
      if (spec.trust) {
        const keys = field.get("trust").itemsOf(spec.trust).map(([{ key, ...rest }, { at }]) => {
          return { ...rest, name: key, publicKey: io.keys.publicKey(key, at), at };
        });
        setTrust(root, keys, spec["required-mode"] ?? "all");
        warnIfOpen(root, name, io.warn);
      }
      for (const [format, wish, { at }] of field.entriesOf<unknown>(spec)) {
        if (!Object.hasOwn(BOOT_FORMATS, format)) continue;
        if (BOOT_FORMATS[format].keyList) {
          const wishes = (wish as string[]).map((name) => certificateWish(io.keys, name, at));
          (await loadFormat(format)).keyList!.embed(root, wishes);
          continue;
        }
        const { key, ...rest } = wish as HeaderKeySpec;
        const publicKey = io.keys.publicKey(key, at);
        (await loadFormat(format)).treeKey!.embed(root, { ...rest, name: key, publicKey, at });
      }
      for (const [{ key, iv, algo }, { at }] of field.get("decrypt").itemsOf(spec.decrypt ?? [])) {
        const cipher = { algo: algo ?? "aes256", keyName: key, ivName: iv, at };
        embedCipherKey(root, cipher, io.keys, io.warn);
      }
      return await control.write(io.warn);
    },
  });
}
