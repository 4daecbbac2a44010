import { askedAt, fail } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import { writeOwnTree } from "../../fdt/appended.ts";
import { embedCipherKey } from "../../fit/cipher.ts";
import { setTrust, warnIfOpen } from "../../fit/control.ts";
import { openOwnControl } from "../../flash/edit/control_tree.ts";
import type { DtbOutput } from "../schema/dtb.ts";
import type { OutputContext } from "../steps/context.ts";

export function makeDtb(spec: DtbOutput, { name, field, step }: OutputContext): Promise<Source> {
  if (spec["required-mode"] && !spec.trust) {
    fail('"required-mode" needs "trust"', { at: field.get("required-mode").keyAt });
  }
  return step({
    kind: field.members.size > 1 ? "embed-key" : "build",
    parameters: Object.fromEntries(field.members),
    async run(io): Promise<Source> {
      const { treeInput } = await import("./payload.ts");
      const source = await treeInput(spec.dtb, field.get("dtb"), io);
      const shown = spec.dtb.output ?? io.show(spec.dtb.file!);
      const control = await askedAt(field.get("dtb").at, () => openOwnControl(source, shown));
      const { root } = control.tree;
      if (spec.trust) {
        const keys = field.get("trust").itemsOf(spec.trust).map(([{ key, ...rest }, { at }]) => {
          return { ...rest, name: key, publicKey: io.keys.publicKey(key, at), at };
        });
        setTrust(root, keys, spec["required-mode"] ?? "all");
        warnIfOpen(root, name, io.warn);
      }
      if (spec["pre-load"]) {
        const { embedPreLoadKey } = await import("../../boot-image/u-boot/pre_load_key.ts");
        const [{ key, ...rest }, { at }] = [spec["pre-load"], field.get("pre-load")];
        embedPreLoadKey(root, { ...rest, name: key, publicKey: io.keys.publicKey(key, at), at });
      }
      for (const [{ key, iv, algo }, { at }] of field.get("decrypt").itemsOf(spec.decrypt ?? [])) {
        const cipher = { algo: algo ?? "aes256", keyName: key, ivName: iv, at };
        embedCipherKey(root, cipher, io.keys, io.warn);
      }
      return writeOwnTree(source, control);
    },
  });
}
