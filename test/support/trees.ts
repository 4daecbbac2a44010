// Generated device trees, and an .its with its inputs.
import * as fc from "fast-check";
import { fail } from "../../src/base/errors.ts";
import { Source } from "../../src/bytes/source.ts";
import { parseDts } from "../../src/fdt/dts/parse.ts";
import { newTree, Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { noise, Workspace } from "./workspace.ts";

export const SEEDED = { seed: 20260101, numRuns: 60 };

interface Shape {
  properties: [string, Uint8Array][];
  children: [string, Shape][];
}

const name = fc.stringMatching(/^[a-z][a-z0-9,_-]{0,11}$/).filter((n) => !/name|phandle/.test(n));
const text = fc.array(fc.string({ maxLength: 8 }), { maxLength: 3 })
  .map((list) => new TextEncoder().encode(list.map((item) => `${item}\0`).join("")));
const byName = { maxLength: 4, selector: ([key]: [string, unknown]) => key };

function shapes(depth: number): fc.Arbitrary<Shape> {
  return fc.record({
    properties: fc.uniqueArray(
      fc.tuple(name, fc.oneof(text, fc.uint8Array({ maxLength: 21 }))),
      byName,
    ),
    children: depth === 0
      ? fc.constant([])
      : fc.uniqueArray(fc.tuple(name, shapes(depth - 1)), byName),
  });
}

function grow(node: Node, { properties, children }: Shape) {
  for (const [key, value] of properties) node.set(key, value);
  for (const [key, shape] of children) grow(node.ensure(key), shape);
  return node;
}

export const roots = shapes(3).map((shape) => grow(new Node(), shape));

export function blobOf(root: Node) {
  return writeTree(newTree(root.copy())).read();
}

/** A tree's content, for comparing. */
export function contentOf(node: Node): unknown {
  const properties = [...node.properties].map(([key, { value }]) => [key, value.read().toHex()]);
  return [node.name, properties, node.list().map(contentOf)];
}

/** Compiles source whose files are in memory. */
export function compile(
  source: string,
  files: Record<string, string | Uint8Array> = {},
  options: { symbols?: boolean } = {},
) {
  const bytes = (content: string | Uint8Array) =>
    Source.of(typeof content === "string" ? new TextEncoder().encode(content) : content);
  return parseDts("in.dts", bytes(source), {
    ...options,
    files: {
      exists: (path) => Object.hasOwn(files, path),
      open: (path, at) =>
        Object.hasOwn(files, path) ? bytes(files[path]) : fail(`no ${path}`, { at }),
      glob: () => [],
    },
  });
}

export function dtb(body: string) {
  return writeTree(compile(`/dts-v1/; / { ${body} };`)).read();
}

export function signatureNode(
  key = "os",
  algo = "sha256,rsa2048",
  more = "",
  name = "signature-1",
) {
  return `${name} { algo = "${algo}"; key-name-hint = "${key}"; ${more} };`;
}

/** Each option is source text to put at the end of that node. */
export function its({ kernel = "", conf = signatureNode(), images = "", hash = "sha256" } = {}) {
  return `/dts-v1/;
/ {
  description = "test";
  #address-cells = <1>;
  images {
    kernel {
      description = "Linux";
      data = /incbin/("Image");
      type = "kernel";
      arch = "arm64";
      os = "linux";
      compression = "none";
      load = <0x40400000>;
      entry = <0x40400000>;
      hash-1 { algo = "${hash}"; };
      ${kernel}
    };
    fdt {
      data = /incbin/("board.dtb");
      type = "flat_dt";
      arch = "arm64";
      compression = "none";
      hash-1 { algo = "${hash}"; };
    };
    ${images}
  };
  configurations {
    default = "conf-1";
    conf-1 {
      kernel = "kernel";
      fdt = "fdt";
      ${conf}
    };
  };
};
`;
}

/** A folder with kernel.its, what it needs, an empty control tree, and the example keys. */
export function fitWorkspace(files: Record<string, string | Uint8Array> = {}) {
  const workspace = new Workspace({
    "Image": noise("kernel", 5003),
    "board.dtb": dtb('model = "Board"; compatible = "test,board";'),
    "u-boot.dtb": dtb('model = "Control";'),
    "kernel.its": its(),
    ...files,
  });
  workspace.bring("keys.example", "keys");
  return workspace;
}

/** Makes a key pair with openssl, under the names that mkimage reads. */
export async function opensslKey(workspace: Workspace, name: string, kind = "rsa2048") {
  const rsa = kind.startsWith("rsa");
  const path = `keys/${name}.${rsa ? "key" : "pem"}`;
  const how = rsa
    ? `RSA -pkeyopt rsa_keygen_bits:${kind.slice(3)}`
    : `EC -pkeyopt ec_paramgen_curve:P-${kind.slice(5)}`;
  Deno.mkdirSync(workspace.path("keys"), { recursive: true });
  await workspace.tool(`openssl genpkey -algorithm ${how} -out ${path}`);
  await workspace.tool(
    `openssl req -new -x509 -key ${path} -subj /CN=${name} -out keys/${name}.crt`,
  );
}

/** The example release, in a folder of its own. */
export function exampleWorkspace() {
  const workspace = new Workspace();
  for (const path of ["release.yaml", "keys.example", "examples/small"]) workspace.bring(path);
  return workspace;
}
