/** The Deno process that makes one call of the library for Node.js. */
import * as library from "../../mod.ts";
import { fromUtf8, utf8 } from "../../src/bytes/encoding.ts";
import { writeFully } from "../../src/bytes/file.ts";
import {
  type Callback,
  MARK,
  type Message,
  type Outcome,
  outcomeOf,
  readMessage,
  resultOf,
  type Shared,
  writeMessage,
} from "./messages.ts";

const shared: Shared = [];

/** Where Node.js has gone, so has the reason for the call, which must not go on to write files. */
function write(line: string): void {
  try {
    writeFully(Deno.stdout, utf8(line));
  } catch {
    Deno.exit(1);
  }
}

function send(message: Message): void {
  write(MARK + writeMessage(message, shared));
}

/** Node.js writes only when it is its turn, so nothing follows the end of the line. */
function receive(): Message {
  const bytes: number[] = [];
  for (const block = new Uint8Array(4096); bytes.at(-1) !== 0x0a;) {
    const count = Deno.stdin.readSync(block);
    if (!count) Deno.exit(1);
    bytes.push(...block.subarray(0, count));
  }
  return readMessage(fromUtf8(Uint8Array.from(bytes)), shared, standIn);
}

/** It blocks, so that an `onStep` that throws stops a release as it does in Deno. */
function standIn(): Callback {
  return function call(...args: unknown[]): unknown {
    send({ call, args });
    return resultOf(receive() as Outcome);
  };
}

// Node.js skips empty lines. Work that blocks delays this, but files are put in place only after a wait.
setInterval(() => write("\n"), 100);

const { call, args } = receive() as { call: keyof typeof library; args: unknown[] };
send(await outcomeOf(() => (library[call] as Callback)(...args)));
Deno.exit(0);
