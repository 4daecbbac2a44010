// Runs one command line after another, for resident.ts. Each is a line of JSON, and so is its answer.
import { watchReads } from "../../src/bytes/file.ts";
import { main } from "../../src/cli/main.ts";

const [orders, answers] = [Deno.stdin.readSync.bind(Deno.stdin), Deno.stdout.writable.getWriter()];

function nextOrder() {
  const line: number[] = [];
  for (const byte = new Uint8Array(1); orders(byte);) {
    if (byte[0] === 10) return JSON.parse(new TextDecoder().decode(Uint8Array.from(line)));
    line.push(byte[0]);
  }
}

function capture(stream: typeof Deno.stdout) {
  const chunks: Uint8Array[] = [];
  stream.isTerminal = () => false;
  stream.writeSync = (bytes) => (chunks.push(bytes.slice()), bytes.length);
  return async () => (await new Blob(chunks as BlobPart[]).bytes()).toBase64();
}

Deno.stdin.readSync = () => null;
for (let order; (order = nextOrder());) {
  const [out, err] = [Deno.stdout, Deno.stderr].map(capture);
  Deno.chdir(order.cwd);
  const status = await main(order.args);
  watchReads(undefined);
  const answer = JSON.stringify({ status, out: await out(), err: await err() });
  await answers.write(new TextEncoder().encode(`${answer}\n`));
}
