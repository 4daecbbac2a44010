/** A request as a file: a heading, an index in JSON, the messages' bytes, and a checksum. */
import * as v from "../deps/valibot.ts";
import { createPublicKey } from "node:crypto";
import { fail } from "../base/errors.ts";
import { GIB, humanSize, KIB, MIB } from "../base/numbers.ts";
import { namesOf } from "../base/suggest.ts";
import { type Deferred, DeferredHex } from "../bytes/deferred.ts";
import { fromUtf8, toHex, utf8 } from "../bytes/encoding.ts";
import { holdsSecret } from "../bytes/secret.ts";
import { FillStore, Source } from "../bytes/source.ts";
import { DeferredDigest, DIGEST_SIZES, sha256Hex } from "../crypto/digest.ts";
import { type PublicKey, publicKeyOf, spkiOf } from "../crypto/public_key.ts";
import { algoOf, PADDINGS, parseScheme } from "../crypto/scheme.ts";
import { DeferredSignature } from "../keys/keyring.ts";
import { PURPOSES } from "../keys/signer.ts";
import {
  base64,
  checkFormatVersion,
  checkJsonSize,
  checkShape,
  count,
  MATERIALS,
  parseJson,
  shortText,
} from "../workflow/records/json_file.ts";
import { exhibitsOf, indexesOf, type Request, REQUEST_VERSION, runsOf } from "./request.ts";

const MAX_INDEX = 32 * MIB;
const MAX_VALUES = 50_000;
/** Of all messages together. A few bytes of index could otherwise stand for days of hashing. */
const MAX_EXPANDED = 16 * GIB;
const MAX_SPANS = 2_000_000;
const MAX_HEX_INPUT = 64;
const MAX_EXHIBITS = 16;
/** Parts from this size are stored once however often they occur, or as a run of one byte. */
const LARGE_PART = 4 * KIB;
const CHECKSUM_SIZE = 66;

const PIECE = v.union([
  v.strictTuple([v.literal("data"), count, count]),
  v.strictTuple([v.literal("fill"), v.pipe(count, v.maxValue(255)), count]),
  v.strictTuple([v.literal("value"), count, count, count]),
]);

const VALUE = v.variant("type", [
  v.strictObject({
    type: v.literal("signature"),
    key: shortText,
    algo: shortText,
    padding: v.optional(v.picklist(PADDINGS)),
    salt: v.optional(v.literal("digest")),
    purpose: v.picklist(PURPOSES),
    output: shortText,
    label: shortText,
    input: v.optional(v.array(PIECE)),
    exhibits: v.optional(
      v.pipe(v.array(v.strictTuple([shortText, v.array(PIECE)])), v.maxLength(MAX_EXHIBITS)),
    ),
    digest: v.optional(v.pipe(shortText, v.regex(/^(?:[\da-f]{2})+$/))),
  }),
  v.strictObject({
    type: v.literal("digest"),
    algo: v.picklist(namesOf(DIGEST_SIZES)),
    input: v.array(PIECE),
  }),
  v.strictObject({ type: v.literal("hex"), input: v.array(PIECE) }),
]);

const INDEX = v.strictObject({
  materials: MATERIALS,
  keys: v.array(v.strictTuple([shortText, base64])),
  values: v.array(VALUE),
});

type Piece = v.InferOutput<typeof PIECE>;
type Value = v.InferOutput<typeof VALUE>;

class DataArea {
  readonly parts: Source[] = [];
  readonly #offsets = new Map<string, number>();
  size = 0;

  #append(part: Source): number {
    this.parts.push(part);
    return (this.size += part.size) - part.size;
  }

  add(run: Source): Piece[] {
    const pieces: Piece[] = [];
    for (const { store, offset, length } of run.spans) {
      const part = Source.over(store, length, offset);
      if (length >= LARGE_PART && store instanceof FillStore) {
        pieces.push(["fill", store.byte, length]);
        continue;
      }
      const start = length < LARGE_PART
        ? this.#append(part)
        : this.#offsets.getOrInsertComputed(sha256Hex(part), () => this.#append(part));
      const last = pieces.at(-1);
      if (last?.[0] === "data" && last[1] + last[2] === start) last[2] += length;
      else pieces.push(["data", start, length]);
    }
    return pieces;
  }
}

function checkExpanded(total: number, at?: string): void {
  if (total <= MAX_EXPANDED) return;
  fail(`the request's messages add up to more than the limit of ${humanSize(MAX_EXPANDED)}`, {
    at,
  });
}

export function writeRequest(request: Request): Source {
  const [data, indexes, keys] = [new DataArea(), indexesOf(request), new Map<string, PublicKey>()];
  const carried = request.values.filter((value) => !request.bare.has(value));
  checkExpanded(carried.reduce((sum, { input }) => sum + input.size, 0));
  const values = request.values.map((value): Value => {
    const output = request.outputs.get(value)!;
    const bare = request.bare.get(value);
    const shown = value instanceof DeferredSignature ? exhibitsOf(value) : [];
    if ((!bare && holdsSecret(value.input)) || shown.some(([, one]) => holdsSecret(one))) {
      fail(`${output}: a signature covers an AES key, and a request never carries one`);
    }
    const input = bare ? [] : runsOf(value.input, indexes)
      .flatMap((run): Piece[] => run instanceof Source ? data.add(run) : [["value", ...run]]);
    if (value instanceof DeferredHex) return { type: "hex", input };
    if (value instanceof DeferredDigest) return { type: "digest", algo: value.name, input };
    const { order: { keyName: key, scheme, purpose, label }, publicKey } =
      value as DeferredSignature;
    keys.set(key, publicKey);
    const how = { algo: algoOf(scheme), padding: scheme.padding, salt: scheme.salt as "digest" };
    const message = bare ? { digest: toHex(bare) } : { input };
    const exhibits = shown.length > 0
      ? shown.map(([name, source]): [string, Piece[]] => [name, data.add(source)])
      : undefined;
    return { type: "signature", key, ...how, purpose, output, label, ...message, exhibits };
  });
  const index = utf8(`${
    JSON.stringify({
      materials: request.materials,
      keys: [...keys].map(([name, key]) => [name, spkiOf(key).toBase64()]),
      values,
    })
  }\n`);
  if (index.length > MAX_INDEX || values.length > MAX_VALUES) {
    const limits = `${MAX_VALUES} values and ${humanSize(MAX_INDEX)} of index`;
    fail(`the release needs more signatures than one request can hold: ${limits}`);
  }
  checkJsonSize(fromUtf8(index), "request");
  const heading = utf8(`fitseal request ${REQUEST_VERSION}\n${index.length} ${data.size}\n`);
  return withChecksum(Source.join([heading, index, ...data.parts]));
}

export function withChecksum(body: Source): Source {
  return Source.join([body, utf8(`\n${sha256Hex(body)}\n`)]);
}

function unwrap(file: Source, at: string): { index: unknown; data: Source } {
  const start = fromUtf8(file.read(0, Math.min(file.size, 80)));
  const version = /^fitseal request (\d{1,9})\r?\n/.exec(start)?.[1] ??
    fail("this is not a signing request, or its start is damaged", { at });
  checkFormatVersion(Number(version), REQUEST_VERSION, "request", at);
  const hint = "Copy it again from the build machine, as a binary file.";
  const [heading, ...sizes] = /^fitseal request 1\n(\d{1,15}) (\d{1,15})\n/.exec(start) ??
    fail("the request's heading is cut off or damaged", { at, hint });
  const [indexSize, dataSize] = sizes.map(Number);
  if (indexSize > MAX_INDEX || dataSize > MAX_EXPANDED) {
    const limits = `${humanSize(MAX_INDEX)} of index and ${humanSize(MAX_EXPANDED)} of data`;
    fail(`the request is oversized: the limits are ${limits}`, { at });
  }
  const [dataStart, end] = [heading.length + indexSize, heading.length + indexSize + dataSize];
  if (file.size !== end + CHECKSUM_SIZE) {
    const how = file.size < end + CHECKSUM_SIZE ? "cut off" : "oversized";
    const sizes = `it has ${file.size} bytes, and its heading says ${end + CHECKSUM_SIZE}`;
    fail(`the request is ${how}: ${sizes}`, { at, hint });
  }
  if (!file.startsWith(withChecksum(file.slice(0, end)).read(end), end)) {
    fail("the request was altered or damaged: it does not match its checksum", { at, hint });
  }
  const index = parseJson(fromUtf8(file.read(heading.length, dataStart)), "request", at);
  return { index, data: file.slice(dataStart, end) };
}

function readKey(name: string, spki: Uint8Array, at: string): PublicKey {
  let key;
  try {
    key = createPublicKey({ key: spki, format: "der", type: "spki" } as never);
  } catch {
    fail(`the request's key "${name}" is not a public key`, { at });
  }
  return publicKeyOf(key, at);
}

/** `sign` is called when one of the request's signatures is settled. */
export function readRequest(
  file: Source,
  at: string,
  sign: (signature: DeferredSignature) => Promise<Uint8Array>,
): Request {
  const { index: json, data } = unwrap(file, at);
  const { values: listed } = (json ?? {}) as { values?: unknown };
  if (Array.isArray(listed) && listed.length > MAX_VALUES) {
    fail(`the request is over the limit of ${MAX_VALUES} values`, { at });
  }
  const index = checkShape(INDEX, json, "request", at);
  const refuse = (reason: string): never => fail(`this is not a valid request: ${reason}`, { at });
  const keys = new Map(index.keys.map(([name, spki]) => [name, readKey(name, spki, at)]));
  const values: Deferred[] = [];
  const [outputs, bare] = [new Map<Deferred, string>(), new Map<Deferred, Uint8Array>()];
  let [expanded, spans] = [0, 0];

  const partOf = (piece: Piece): Source => {
    if (piece[0] === "fill") return Source.fill(piece[2], piece[1]);
    const earlier = piece[0] === "value" &&
      (values[piece[1]] ?? refuse("a value is used too early"));
    const whole = earlier ? Source.over(earlier, earlier.size) : data;
    const [offset, length] = piece.slice(-2) as number[];
    if (offset + length > whole.size) refuse("a message lies outside the data");
    return whole.slice(offset, offset + length);
  };

  const joined = (pieces: readonly Piece[] = []): Source => {
    const whole = Source.join(pieces.map(partOf));
    checkExpanded(expanded += whole.size, at);
    if ((spans += whole.spans.length) > MAX_SPANS) {
      refuse(`its messages have over ${MAX_SPANS} pieces`);
    }
    return whole;
  };

  const valueOf = (value: Value): Deferred => {
    const input = joined(value.input);
    if (value.type === "digest") return new DeferredDigest(value.algo, input);
    if (value.type === "hex") {
      return input.size <= MAX_HEX_INPUT
        ? new DeferredHex(input)
        : refuse(`a hex value is over ${MAX_HEX_INPUT} bytes`);
    }
    const { key: keyName, purpose, label, salt } = value;
    const publicKey = keys.get(keyName) ?? refuse(`it lacks the key "${keyName}"`);
    const scheme = { ...parseScheme(value.algo, value.padding, at), ...salt ? { salt } : {} };
    if (scheme.kind !== publicKey.kind) refuse(`the key "${keyName}" is not ${scheme.kind}`);
    const exhibits = Object.fromEntries(
      (value.exhibits ?? []).map(([name, pieces]) => [name, joined(pieces)]),
    );
    const order = { keyName, scheme, message: input, purpose, label, exhibits };
    const signature: DeferredSignature = new DeferredSignature(
      order,
      publicKey,
      () => sign(signature),
    );
    outputs.set(signature, value.output);
    if (!value.input === !value.digest) refuse("a signature needs either a message or a digest");
    if (value.digest) bare.set(signature, Uint8Array.fromHex(value.digest));
    if (value.digest && value.digest.length !== 2 * DIGEST_SIZES[scheme.hash]) {
      refuse(`a digest is not of ${scheme.hash}'s size`);
    }
    return signature;
  };

  for (const value of index.values) values.push(valueOf(value));
  return { materials: index.materials, values, outputs, bare };
}
