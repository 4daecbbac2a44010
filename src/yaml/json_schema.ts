/** Our schemas as JSON Schema. Editors type YAML scalars by their spelling; we take any spelling. */
import { ALTERNATIVES, type Schema } from "./schema.ts";

export type JsonSchema = Readonly<Record<string, unknown>>;

/** The parts of the schema library's objects that say what a schema accepts. */
interface Parts {
  readonly type: string;
  readonly pipe?: readonly Parts[];
  readonly description?: string;
  readonly getter?: (value: unknown) => Parts;
  readonly wrapped?: Parts;
  readonly item?: Parts;
  readonly value?: Parts;
  readonly entries?: Readonly<Record<string, Parts>>;
  readonly options?: readonly unknown[];
}

class Converter {
  readonly definitions: Record<string, JsonSchema> = {};
  readonly #open = new Set<object>();
  readonly #names = new Map<object, string>();

  /** A schema that contains itself, as a section does, becomes a definition. */
  #lazy(getter: NonNullable<Parts["getter"]>): JsonSchema {
    if (this.#open.has(getter)) this.#names.getOrInsert(getter, `nested${this.#names.size + 1}`);
    if (!this.#names.has(getter)) {
      this.#open.add(getter);
      const shapes = (ALTERNATIVES.get(getter) as readonly Parts[] | undefined) ?? [getter({})];
      const anyOf = shapes.map((shape) => this.convert(shape));
      const converted = anyOf.length === 1 ? anyOf[0] : { anyOf };
      this.#open.delete(getter);
      if (!this.#names.has(getter)) return converted;
      this.definitions[this.#names.get(getter)!] = converted;
    }
    return { $ref: `#/definitions/${this.#names.get(getter)}` };
  }

  #object({ type, entries = {} }: Parts): JsonSchema {
    const fields = Object.entries(entries);
    return {
      type: "object",
      properties: Object.fromEntries(fields.map(([name, field]) => [name, this.convert(field)])),
      required: fields.filter(([, { type }]) => type !== "optional").map(([name]) => name),
      additionalProperties: type !== "strict_object",
    };
  }

  #shape(schema: Parts): JsonSchema {
    switch (schema.type) {
      case "string":
        return { type: ["string", "number", "boolean"] };
      case "picklist":
        return {
          enum: schema.options!.flatMap((w) => /^\d+$/.test(String(w)) ? [Number(w), w] : [w]),
        };
      case "array":
        return { type: "array", items: this.convert(schema.item!) };
      case "record":
        return { type: "object", additionalProperties: this.convert(schema.value!) };
      case "optional":
        return this.convert(schema.wrapped!);
      case "nullable":
        return { anyOf: [{ type: "null" }, this.convert(schema.wrapped!)] };
      case "lazy":
        return this.#lazy(schema.getter!);
      case "unknown":
        return {};
      default:
        if (schema.entries) return this.#object(schema);
        throw new TypeError(`no JSON Schema for "${schema.type}"`);
    }
  }

  convert(schema: Parts): JsonSchema {
    const description = schema.pipe?.findLast((step) => step.description)?.description;
    return { ...description ? { description } : {}, ...this.#shape(schema) };
  }
}

/** `extend` may add to the top level, and can convert further schemas for that. */
export function toJsonSchema(
  title: string,
  schema: Schema<unknown>,
  extend: (top: JsonSchema, convert: (schema: Schema<unknown>) => JsonSchema) => JsonSchema = (
    top,
  ) => top,
): JsonSchema {
  const converter = new Converter();
  const convert = (schema: Schema<unknown>): JsonSchema => converter.convert(schema as Parts);
  const top = extend(convert(schema), convert);
  const { definitions } = converter;
  return { $schema: "http://json-schema.org/draft-07/schema#", title, ...top, definitions };
}
