/** A release file with its variables put in, and one output for each combination of a `for`. */
import { fail } from "../../base/errors.ts";
import { nearest } from "../../base/suggest.ts";
import { type Doubt, type Field, mappingOf } from "../../yaml/document.ts";
import { conform, list, named, text } from "../../yaml/schema.ts";
import { referencesIn, type Scope, Substitution } from "../../yaml/substitution.ts";
import { checkValue, checkVariableName, describeValues, type Values } from "./variables.ts";

const MAX_OUTPUTS = 4096;

/** Each mapping gives every combination of its lists. */
export const FOR = list(named(list(text)));

interface Expanded {
  readonly document: Field;
  /** For each output that a `for` made, such as "for board=a". */
  readonly labels: ReadonlyMap<string, string>;
  readonly doubts: readonly Doubt[];
}

/** `room` is how many outputs may still be made. */
function combinationsOf(loop: Field, variables: Values, room: number): Values[] {
  const all: Values[] = [];
  for (const [lists, field] of loop.itemsOf(conform(FOR, loop))) {
    const entries = field.entriesOf(lists);
    if (entries.length === 0) fail('this "for" names nothing', { at: field.at });
    const count = entries.reduce((count, [, values]) => count * values.length, 1);
    if (all.length + count > room) {
      fail(`"for" makes more than the limit of ${MAX_OUTPUTS} outputs`, { at: loop.keyAt });
    }
    let combinations: Values[] = [{}];
    for (const [name, values, where] of entries) {
      const at = where.keyAt;
      checkVariableName(name, at);
      if (Object.hasOwn(variables, name)) fail(`"${name}" is a variable already`, { at });
      if (values.length === 0) fail(`the list for "${name}" is empty`, { at });
      for (const [value, { at }] of where.itemsOf(values)) checkValue(name, value, at);
      combinations = combinations.flatMap((one) =>
        values.map((value) => ({ ...one, [name]: value }))
      );
    }
    all.push(...combinations);
  }
  return all.length > 0 ? all : fail('this "for" names nothing', { at: loop.at });
}

function namesIn(loop: Field): string[] {
  const mappings = Array.isArray(loop.value) ? [...loop.members.values()] : [loop];
  return mappings.flatMap(({ members }) => [...members.keys()]);
}

/** A `$(NAME)` that is not declared may be for an old U-Boot's shell, so only a likely slip is told. */
function keptHandler(
  variables: string[],
  looped: string[],
  doubts: Map<string, Doubt>,
): Scope["onKept"] {
  return (name, at, inBraces) => {
    const known = variables.includes(name) || looped.includes(name);
    if (known && !inBraces) {
      fail(`"${name}" has no value here`, {
        at,
        hint: `Give this output a "for" that has ${name}.`,
      });
    }
    const near = !known && !inBraces && nearest(name, [...variables, ...looped]);
    if (!known && !near) return;
    const doubt = known
      ? {
        reason: `$(${name}) stays as it is inside \${...}, which is U-Boot's.`,
        hint: "Move it out.",
      }
      : {
        reason: `$(${name}) stays as it is, since it is not declared.`,
        hint: `Did you mean $(${near})?`,
      };
    doubts.getOrInsert(`${name} ${at.split(": for ")[0]}`, { at, ...doubt });
  };
}

/** A file that declares nothing is given back as it is. */
export function expand(document: Field, variables: Values = {}): Expanded {
  const written = document.get("outputs");
  const loops = [...written.members.values()].flatMap(({ members }) => members.get("for") ?? []);
  const [labels, doubts] = [new Map<string, string>(), new Map<string, Doubt>()];
  if (loops.length + Object.keys(variables).length === 0 || Array.isArray(written.value)) {
    return { document, labels, doubts: [] };
  }
  const onKept = keptHandler(Object.keys(variables), loops.flatMap(namesIn), doubts);
  const onMistyped: Scope["onMistyped"] = (written, name, at) => {
    const doubt = { at, reason: `"${written}" stays as it is.`, hint: `Did you mean $(${name})?` };
    doubts.getOrInsert(`${written} ${at.split(": for ")[0]}`, doubt);
  };
  const scopeWith = (own: Values = {}, label?: string): Scope => {
    return { values: new Map(Object.entries({ ...variables, ...own })), label, onKept, onMistyped };
  };
  const [substitution, outputs] = [new Substitution(), new Map<string, Field>()];
  for (const [pattern, field] of written.members) {
    const loop = field.members.get("for");
    const combinations = loop &&
      combinationsOf(substitution.field(loop, scopeWith()), variables, MAX_OUTPUTS - labels.size);
    const rest = [...field.members].filter(([key]) => key !== "for");
    for (const own of combinations ?? [undefined]) {
      const scope = scopeWith(own, own && `for ${describeValues(own)}`);
      const copy = substitution.field(loop ? mappingOf(rest, field.at, field.keyAt) : field, scope);
      const name = substitution.text(pattern, scope, copy.keyAt);
      if (outputs.has(name)) {
        const lacking = Object.keys(own ?? {}).find((one) => !referencesIn(pattern).includes(one));
        fail(`the output "${name}" is already made at ${outputs.get(name)!.keyAt}`, {
          at: copy.keyAt,
          hint: lacking && `Put $(${lacking}) in its name.`,
        });
      }
      outputs.set(name, copy);
      if (scope.label) labels.set(name, scope.label);
    }
  }
  const members = [...document.members].map(([key, field]): [string, Field] => {
    if (key === "outputs" && outputs.size > 0) {
      return [key, mappingOf(outputs, field.at, field.keyAt)];
    }
    return [key, key === "variables" ? field : substitution.field(field, scopeWith())];
  });
  return { document: mappingOf(members, document.at), labels, doubts: [...doubts.values()] };
}
