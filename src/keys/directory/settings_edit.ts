/** Changes keys.yaml, and keeps the comments and order that people gave it. */
import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import type { PendingFile } from "../../bytes/atomic.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { Source } from "../../bytes/source.ts";
import { decodeText } from "../../bytes/text.ts";
import { type Document, isMap, isScalar, parseDocument, type YAMLMap } from "../../deps/yaml.ts";
import { parseYaml } from "../../yaml/document.ts";
import { isPresent, SETTINGS_NAME } from "./file_names.ts";
import { parseKeySettings } from "./settings.ts";

/** Fields as keys.yaml spells them, as text. Undefined leaves one as it is, and null removes it. */
export type SettingsChange = Readonly<Record<string, unknown>>;

function refuseShared(name: string, path: string): never {
  fail(`"${name}" shares its settings through a YAML anchor, so change them by hand`, { at: path });
}

/** The mapping under `key`, made where there is none. Undefined for an alias. */
function mappingAt(document: Document, parent: YAMLMap, key: string): YAMLMap | undefined {
  const old: unknown = parent.get(key, true);
  if (isMap(old)) return old;
  if (old && !isScalar(old)) return undefined;
  const made = document.createNode({}) as YAMLMap;
  if (isScalar(old)) {
    made.commentBefore = [old.commentBefore, old.comment].filter(Boolean).join("\n") || undefined;
  }
  parent.set(key, made);
  return made;
}

/** What the file says of every key but `name`. */
function othersIn(text: string, name: string, path: string): string {
  const keys = [...parseYaml(text, path).get("keys").members].filter(([key]) => key !== name);
  return JSON.stringify(keys.map(([key, field]) => [key, field.canonical()]));
}

function applied(text: string, name: string, change: SettingsChange, path: string): string {
  const document = parseDocument(text, { schema: "failsafe" });
  const keys = mappingAt(document, document.contents as YAMLMap, "keys");
  const key = (keys && mappingAt(document, keys, name)) ?? refuseShared(name, path);
  for (const [field, value] of Object.entries(change)) {
    if (value === null) key.delete(field);
    else if (value !== undefined) key.set(field, value);
  }
  const indent = /^ +(?=[^\s#])/m.exec(text)?.[0].length ?? 2;
  const edited = document.toString({ lineWidth: 0, indent });
  if (othersIn(edited, name, path) !== othersIn(text, name, path)) refuseShared(name, path);
  return edited;
}

/** The changed keys.yaml, checked and ready to write; none where nothing changes. */
export function editSettings(
  folder: string,
  changes: ReadonlyMap<string, SettingsChange>,
): PendingFile[] {
  const path = join(folder, SETTINGS_NAME);
  const old = isPresent(path) ? openFile(path) : undefined;
  const before = old ? decodeText(old, path) : "version: 1\n";
  const known = parseKeySettings(before, path);
  let text = before;
  for (const [name, change] of changes) {
    const matters = Object.entries(change).some(([field, value]) => {
      return value === null ? field in (known.get(name) ?? {}) : value !== undefined;
    });
    if (matters) text = applied(text, name, change, path);
  }
  if (text === before) return [];
  parseKeySettings(text, path);
  const saved = old?.read().includes(0x0d) ? text.replaceAll("\n", "\r\n") : text;
  return [{ path, source: Source.of(utf8(saved)), managesKeys: true }];
}
