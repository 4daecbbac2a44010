/** The text form of keys and certificates: RFC 7468, read as leniently as it permits. */
import { fail } from "../../base/errors.ts";

export interface PemBlock {
  readonly label: string;
  readonly der: Uint8Array;
  /** The cipher and IV of a key in OpenSSL's traditional encrypted form. */
  readonly dekInfo?: string;
  /** The line where it begins. */
  readonly at: string;
}

const BEGIN = /-----BEGIN\s([A-Z][A-Z\d\s]{0,40})-----/g;
const HEADER = /(Proc-Type|DEK-Info):\s*([\w-]+,\s?\w+)/g;

/** Every block, whatever stands between them. No error quotes a block, which may be secret. */
export function decodePem(text: string, name: string): PemBlock[] {
  return [...text.matchAll(BEGIN)].map(({ 0: begin, 1: words, index }) => {
    const label = words.replace(/\s+/g, " ");
    const at = `${name}:${text.slice(0, index).split("\n").length}`;
    const rest = text.slice(index + begin.length);
    const end = rest.search(/-----(END|BEGIN)/);
    if (end < 0 || !rest.startsWith("-----END", end)) {
      fail(`its ${label} block is cut off: there is no END line`, { at });
    }
    const body = rest.slice(0, end);
    const dekInfo = [...body.matchAll(HEADER)].find((header) => header[1] === "DEK-Info")?.[2];
    const base64 = body.replace(HEADER, "").replace(/[\s\p{Cf}]/gu, "");
    try {
      return { label, at, dekInfo, der: Uint8Array.fromBase64(base64) };
    } catch {
      fail(`its ${label} block is damaged: it is not base64`, { at });
    }
  });
}

export function encodePem(label: string, der: Uint8Array): string {
  const lines = der.toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}
