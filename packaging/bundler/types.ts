/**
 * The library's types as one declaration file that imports nothing. `deno bundle --declaration`
 * leaves imports of files that it does not write, and declares exports that the library lacks.
 */
import { dirname, join } from "node:path";
import ts from "npm:typescript@5.9.3";
import { fail } from "../../src/base/errors.ts";

interface Place {
  readonly path: string;
  readonly name: string;
}

const files = new Map<string, ts.SourceFile>();

/** A module's declarations. TypeScript works them out from that one file. */
function declarationsIn(path: string): ts.SourceFile {
  return files.getOrInsertComputed(path, () => {
    const { outputText } = ts.transpileDeclaration(Deno.readTextFileSync(path), {
      compilerOptions: { target: ts.ScriptTarget.ESNext, newLine: ts.NewLineKind.LineFeed },
    });
    return ts.createSourceFile(path, outputText, ts.ScriptTarget.ESNext, true);
  });
}

/** What a module imports or passes on, by its name there. */
function importsOf(path: string): Map<string, Place> {
  return new Map(
    declarationsIn(path).statements.flatMap((statement) => {
      if (!ts.isImportDeclaration(statement) && !ts.isExportDeclaration(statement)) return [];
      const names = ts.isImportDeclaration(statement)
        ? statement.importClause?.namedBindings
        : statement.exportClause;
      const from = (statement.moduleSpecifier as ts.StringLiteral | undefined)?.text;
      if (!names || !from) return [];
      const elements = "elements" in names ? [...names.elements] : [names];
      return elements.map(({ name }) => {
        return [name.text, {
          path: from[0] === "." ? join(dirname(path), from) : from,
          name: name.text,
        }];
      });
    }),
  );
}

function declares(statement: ts.Statement, name: string): boolean {
  const declarations: readonly ts.Node[] = ts.isVariableStatement(statement)
    ? statement.declarationList.declarations
    : [statement];
  return declarations.some((node) => (node as ts.NamedDeclaration).name?.getText() === name);
}

/** The names that a declaration refers to. */
function namesIn(node: ts.Node): string[] {
  // TypeScript writes `any` for a type that it cannot tell from one file.
  if (node.kind === ts.SyntaxKind.AnyKeyword || ts.isImportTypeNode(node)) {
    fail(`spell out this type for the library: ${node.parent.getText()}`, {
      at: node.getSourceFile().fileName,
    });
  }
  const named = ts.isTypeReferenceNode(node)
    ? node.typeName
    : ts.isTypeQueryNode(node)
    ? node.exprName
    : ts.isExpressionWithTypeArguments(node)
    ? node.expression
    : undefined;
  const names = named ? [named.getText().split(".")[0]] : [];
  node.forEachChild((child) => void names.push(...namesIn(child)));
  return names;
}

/** Declares what the module at `entry` passes on, and whatever that refers to. */
export function declareLibrary(entry: string): string {
  const exported = importsOf(entry);
  const declared = new Map<string, { path: string; text: string }>();
  const visit = ({ path, name }: Place): void => {
    if (!path.endsWith(".ts") || name === "Deno" || path.includes(join("src", "deps"))) {
      fail(`the library's types need ${name} of ${path}, which its users may not have`);
    }
    const statements = declarationsIn(path).statements.filter((one) => declares(one, name));
    if (statements.length === 0) {
      // What is not imported either is a type parameter, or JavaScript's own.
      const source = importsOf(path).get(name);
      return source && visit(source);
    }
    const other = declared.get(name)?.path;
    if (other === path) return;
    if (other) fail(`the library's types have two named ${name}: in ${other} and ${path}`);
    const text = statements.map((statement) => {
      const comment = ts.getJSDocCommentsAndTags(statement).at(-1)?.getText() ?? "";
      return `${comment}\n${statement.getText().replace(/^export /, "")}`;
    }).join("\n");
    declared.set(name, { path, text });
    for (const name of statements.flatMap(namesIn)) visit({ path, name });
  };
  for (const place of exported.values()) visit(place);
  const texts = [...declared.values()].map(({ text }) => text);
  return `${texts.join("\n")}\nexport { ${[...exported.keys()].join(", ")} };\n`;
}
