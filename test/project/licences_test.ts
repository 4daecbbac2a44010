// The licences that the bundle carries.
import assert from "node:assert/strict";
import { licencesOf } from "../../packaging/bundler/licences.ts";
import { Workspace } from "../support/workspace.ts";

const GRANT = "Permission is hereby granted";

function licences(files: Record<string, string>, origins: string[] = []) {
  using w = new Workspace({
    "p/package.json": '{ "name": "@s/p", "version": "1.0.0", "license": "MIT" }',
    "p/esm/package.json": '{ "type": "module" }',
    "p/esm/index.js": "",
    ...files,
  });
  const made = origins.map((path) => w.path(path));
  return licencesOf([w.path("p/esm/index.js")], made, w.path("added"));
}

Deno.test("a licence comes from a package's file, its README or the additions", () => {
  const places = [
    ["p/LICENSE.md", GRANT],
    ["p/README.md", `# p\r\n## License\r\n\r\n${GRANT}\r\n## Thanks\r\n`],
    ["added/s-p.txt", GRANT],
  ];
  for (const [path, text] of places) {
    assert.ok(licences({ [path]: text }).endsWith(`=\n@s/p 1.0.0\n\n${GRANT}\n`), path);
  }
});

Deno.test("a package that only names its licence fails the build", () => {
  assert.throws(() => licences({ "p/README.md": "## License\nMIT" }), /1\.0\.0 .* no licence text/);
});

Deno.test("WebAssembly needs the licences of its sources", () => {
  const files = { "p/LICENSE": GRANT, "p/esm/index.js": "WebAssembly.compile(bytes)" };
  assert.throws(() => licences(files), /holds WebAssembly/);
  assert.match(licences({ ...files, "added/s-p.txt": "made from C" }), /granted\n\nmade from C/);
});

Deno.test("a package that is built into another needs its licence too", () => {
  const [files, origins] = [{ "p/LICENSE": GRANT }, ["node_modules/inner/index.js"]];
  assert.throws(() => licences(files, origins), /inner, .* no licence text/);
  assert.match(licences({ ...files, "added/inner.txt": GRANT }, origins), /^inner, /m);
});
