// Approvals, counters and the log.
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { parseCounters } from "../../src/keys/directory/counters_file.ts";
import { parseKeySettings } from "../../src/keys/directory/settings.ts";
import { readApproval, readBundle } from "../../src/offline/approvals/approval.ts";
import { parseLog } from "../../src/offline/log.ts";
import { readResponse } from "../../src/offline/response.ts";
import { sha256 } from "../support/workspace.ts";
import type { Target } from "./target.ts";

const stored = (name: string) => Deno.readFileSync(new URL(`../stored/2/${name}`, import.meta.url));
const APPROVAL = JSON.parse(fromUtf8(stored("ci.approval")));

function textTarget(name: string, run: Target["run"]): Target {
  return { text: true, samples: () => [stored(name)], run };
}

/** A response with its checksum made right, so that what comes after that check is reached too. */
function resealed(bytes: Uint8Array) {
  try {
    const { checksum: _, ...body } = JSON.parse(fromUtf8(bytes));
    return utf8(JSON.stringify({ ...body, checksum: sha256(JSON.stringify(body)) }));
  } catch {
    return bytes;
  }
}

export const CEREMONY_TARGETS: Record<string, Target> = {
  "approval": textTarget("ci.approval", (bytes) => readApproval(Source.of(bytes), "fuzz")),
  "approval's statement": {
    text: true,
    samples: () => [Uint8Array.fromBase64(APPROVAL.payload)],
    run: (bytes) =>
      readApproval(
        Source.of(utf8(JSON.stringify({ ...APPROVAL, payload: bytes.toBase64() }))),
        "fuzz",
      ),
  },
  "shipped approvals": textTarget(
    "shipped/approvals.intoto.jsonl",
    (bytes) => readBundle(Source.of(bytes), "fuzz"),
  ),
  "response with approvals": textTarget(
    "response",
    (bytes) => readResponse(Source.of(resealed(bytes)), "fuzz"),
  ),
  "log": textTarget("signing.log", (bytes) => parseLog(fromUtf8(bytes), "fuzz")),
  "counters.yaml": textTarget("counters.yaml", (bytes) => parseCounters(fromUtf8(bytes), "fuzz")),
  "keys.yaml with rules": textTarget(
    "keys.yaml",
    (bytes) => parseKeySettings(fromUtf8(bytes), "fuzz"),
  ),
};
