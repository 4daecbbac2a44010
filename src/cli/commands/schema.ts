import { oneOf } from "../../base/suggest.ts";
import { KEYS_FILE } from "../../keys/directory/settings.ts";
import { OUTPUT_KINDS } from "../../workflow/outputs/table.ts";
import { FOR } from "../../workflow/product_line/expand.ts";
import { RELEASE } from "../../workflow/release_file.ts";
import { type JsonSchema, toJsonSchema } from "../../yaml/json_schema.ts";
import { must } from "../../yaml/schema.ts";
import { printJson } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

async function releaseSchema(): Promise<JsonSchema> {
  const kinds = await Promise.all(Object.values(OUTPUT_KINDS).map((load) => load()));
  const schema = toJsonSchema("fitseal release file", RELEASE, (top, convert) => {
    const properties = top.properties as Record<string, JsonSchema>;
    const loop = convert(must(FOR, "Repeat this output for each combination of these values."));
    const anyOf = kinds.map(({ schema }) => convert(schema))
      .map((kind) => ({ ...kind, properties: { ...kind.properties as JsonSchema, for: loop } }));
    const outputs = { ...properties.outputs, additionalProperties: { anyOf } };
    return { ...top, properties: { ...properties, outputs }, patternProperties: { "^x-": {} } };
  });
  // A variable can stand for any word of a list.
  const variable = { type: "string", pattern: "\\$\\(" };
  return JSON.parse(JSON.stringify(schema), (_, value) => {
    const { enum: words, ...rest } = value ?? {};
    return Array.isArray(words) ? { ...rest, anyOf: [{ enum: words }, variable] } : value;
  });
}

export const command = defineCommand({
  operands: ["[release|keys]"],
  details: 'With "keys", it is that of keys.yaml. Editors find it by a first line such as ' +
    '"# yaml-language-server: $schema=release.schema.json".',
  options: {},
  examples: ["fitseal schema > release.schema.json"],
  async run(_, [which = "release"]): Promise<void> {
    const keys = oneOf(which, ["release", "keys"], "file") === "keys";
    printJson(keys ? toJsonSchema("fitseal keys.yaml", KEYS_FILE) : await releaseSchema());
  },
});
