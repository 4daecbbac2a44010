/** `x509-cert`: a K3 certificate that gives only a revision and the hash of other entries. */
import { utf8 } from "../../../bytes/encoding.ts";
import type { EntryKind } from "../../pack/entry.ts";
import { numberUpTo } from "../../pack/inputs.ts";
import { collect, CONTENT_FIELD } from "../collection.ts";
import { buildCertificate, KEY_FIELD } from "./certificate.ts";

/** RFC 5280's limit. */
const MAX_NAME = 64;

export const x509Cert: EntryKind = {
  needs: ["content"],
  fields: {
    ...CONTENT_FIELD,
    ...KEY_FIELD,
    "cert-ca": { is: "text", help: "The certificate's common name; by default the entry's." },
    "cert-revision-int": { is: "cell", help: "The certificate's revision; by default 0." },
  },
  async build(entry, pass) {
    const { node } = entry;
    // binman writes the path of a scratch file here, and no path may reach an output.
    const commonName = node.string("cert-ca") || node.name;
    if (utf8(commonName).length > MAX_NAME) {
      node.fail(`a certificate's name has at most ${MAX_NAME} bytes`, { property: "cert-ca" });
    }
    const revision = numberUpTo(node, "cert-revision-int") ?? 0;
    const { data, lacks = [] } = await collect(entry, pass);
    return buildCertificate(entry, {
      lacks,
      commonName,
      extensions: (k3) => k3.integrityExtensions(data, revision),
    }, pass);
  },
};
