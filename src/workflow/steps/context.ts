/** What the builder of an output works with. */
import type { Warn } from "../../base/errors.ts";
import type { Files } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { Field } from "../../yaml/document.ts";
import type { Input } from "../schema/common.ts";

/** A step's only way to the outside. Whatever it asks for becomes part of its cache key. */
export interface StepIo {
  /** Paths are relative to the release file. */
  readonly files: Files;
  readonly keys: Keyring;
  /** Warnings are shown again when the step is taken from the cache. */
  readonly warn: Warn;
  /** A path as the user would type it, for messages. */
  readonly show: (path: string) => string;
  /** A file, or another output, which is made first. `field` is where the release file names it. */
  input(input: Input, field: Field): Promise<Source>;
}

export interface Step {
  /** Such as "build" or "sign". */
  readonly kind: string;
  /** Tells apart several steps of one kind for one output: an image's or an entry's name. */
  readonly part?: string;
  /** Every setting that the step reads: fields of the release file, or plain JSON values. */
  readonly parameters: Readonly<Record<string, unknown>>;
  /** Results of earlier steps that it uses. */
  readonly inputs?: Readonly<Record<string, Source>>;
  run(io: StepIo): Source | Promise<Source>;
}

export interface OutputContext {
  /** The output's file name. */
  readonly name: string;
  /** The output's mapping in the release file. */
  readonly field: Field;
  /** A step that uses it must list it among its parameters. */
  readonly timestamp: number;
  /** Leave out all signing, for `fitseal build`. A step that uses it must list it, too. */
  readonly unsigned: boolean;
  /** For use between steps. What is asked here is in the manifest, but in no cache key. */
  readonly io: StepIo;
  /** Runs a step or takes its result from the cache. The result may hold deferred signatures. */
  step(step: Step): Promise<Source>;
  /** For a step that is about to compress: lets other cores start on what later steps compress. */
  lookAhead(): Promise<void>;
}
