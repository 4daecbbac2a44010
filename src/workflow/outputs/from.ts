/** `from:` outputs: extract, sign and replace, inside an image that was built elsewhere. */
import { askedAt, fail } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import { signFit } from "../../fit/sign.ts";
import { editParts, storedForm } from "../../flash/edit/edit.ts";
import { planSigning, type SigningPlan } from "../../flash/edit/sign.ts";
import { findPart, isWithin, type Part, placeOf } from "../../flash/read/part.ts";
import { openImage } from "../../flash/read/read_image.ts";
import type { FromOutput } from "../schema/from.ts";
import type { OutputContext } from "../steps/context.ts";

type Contents = Map<Part, Source>;

function byPath(contents: Contents): Record<string, Source> {
  return Object.fromEntries([...contents].map(([{ path }, data]) => [`entry /${path}`, data]));
}

async function replacements(
  root: Part,
  spec: FromOutput,
  { field, io }: OutputContext,
): Promise<Contents> {
  const contents: Contents = new Map();
  for (const [path, input, where] of field.get("replace").entriesOf(spec.replace ?? {})) {
    const data = await io.input(input, where);
    await askedAt(where.keyAt, async () => {
      const part = await findPart(root, path);
      if (contents.has(part)) fail(`${part.path} is replaced twice`);
      contents.set(part, await storedForm(part, data));
    });
  }
  return contents;
}

/** One FIT with the replacements that are in it, which leave `contents`. */
function extract(
  part: Part,
  contents: Contents,
  resigned: boolean,
  { timestamp, step }: OutputContext,
): Promise<Source> {
  const own: Contents = new Map(
    [...contents].filter(([other]) => isWithin(other, part)),
  );
  for (const other of own.keys()) contents.delete(other);
  return step({
    kind: "extract",
    part: part.path || undefined,
    parameters: { entry: part.path, timestamp, resigned },
    inputs: { "the entry": part.contents, ...byPath(own) },
    run: ({ keys, warn }) =>
      editParts(part, { contents: own }, {
        timestamp,
        // The next step makes the spoiled signatures again; only a cipher's key is needed here.
        keys: { ...keys, lookup: () => undefined },
        warn: resigned ? () => {} : warn,
      }),
  });
}

export async function makeFrom(spec: FromOutput, context: OutputContext): Promise<Source> {
  const { field, timestamp, io, step } = context;
  if (!spec.sign && !spec.replace) fail('"from" needs "replace" or "sign"', { at: field.keyAt });
  const image = await io.input(spec.from, field.get("from"));
  const root = await openImage(image, spec.from.output ?? io.show(spec.from.file!));
  const contents = await replacements(root, spec, context);
  const signing = field.get("sign");
  const add = signing.get("keys").itemsOf(spec.sign?.keys ?? []).map(([wish, { at }]) => ({
    ...wish,
    at,
  }));
  const { fits, renew }: SigningPlan = spec.sign
    ? await askedAt(signing.keyAt, () => planSigning(root, { ...spec.sign, add }, contents))
    : { fits: [], renew: new Set() };
  const refuseEmpty = !spec.sign?.["allow-empty"];
  for (const { part, only } of fits) {
    const unsigned = await extract(part, contents, !only, context);
    const signed = await askedAt(signing.keyAt, () =>
      step({
        kind: "sign",
        part: part.path || undefined,
        parameters: { sign: signing, only, timestamp },
        inputs: { "the unsigned FIT": unsigned },
        run: ({ keys, warn }) =>
          signFit(unsigned, placeOf(part), { keys, warn, timestamp, add, only, refuseEmpty }),
      }));
    contents.set(part, signed);
  }
  const { room, "renew-with": renewWith } = spec;
  return await askedAt(field.keyAt, () =>
    step({
      kind: "replace",
      parameters: { room, renewWith, timestamp, renew: [...renew].map(({ path }) => path) },
      inputs: { "the image": image, ...byPath(contents) },
      run: ({ keys, warn }) =>
        editParts(root, { contents, renew }, {
          keys,
          warn,
          timestamp,
          room,
          renewWith,
          mustRenew: true,
        }),
    }));
}
