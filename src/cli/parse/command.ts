/** How a command declares itself. Parsing, help and completion all work from the declaration. */

export interface Option {
  readonly help: string;
  readonly short?: string;
  /** The placeholder for its value, such as "FILE". An option without one is a switch. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly multiple?: boolean;
  readonly required?: boolean;
}

export type Options = Readonly<Record<string, Option>>;

type Text<O extends Option> = O extends { choices: readonly (infer C)[] } ? C : string;

type ValueOf<O extends Option> = O extends { value: string }
  ? O extends { multiple: true } ? Text<O>[]
  : O extends { required: true } ? Text<O>
  : Text<O> | undefined
  : boolean;

export type Values<O extends Options> = { readonly [K in keyof O]: ValueOf<O[K]> };

/** 0 for success and 1 for a check that failed. Bad input is thrown, and gives 2. */
export type Status = 0 | 1 | void;

export interface Command<O extends Options = Options> {
  /** Such as `["FILE", "[ENTRY]..."]`: brackets for optional ones, dots for repeats. */
  readonly operands: readonly string[];
  /** What it does, beyond its summary. */
  readonly details?: string;
  readonly options: O;
  /** Whole command lines. */
  readonly examples: readonly string[];
  run(options: Values<O>, operands: string[]): Status | Promise<Status>;
}

/** A command in a list, loaded only when it is used. */
export interface Listing {
  readonly summary: string;
  load(): Promise<Command | Group>;
}

/** A command with commands of its own, as `keys` has. */
export interface Group {
  readonly commands: Readonly<Record<string, Listing>>;
  /** Options that may stand before the subcommand, and are passed on to it. */
  readonly leading?: Options;
}

/** Gives `run` the types of the declared options. */
export function defineCommand<const O extends Options>(command: Command<O>): Command {
  return command as unknown as Command;
}

export interface CommandModule {
  readonly command: Command | Group;
}

export function lazy(summary: string, load: () => Promise<CommandModule>): Listing {
  return { summary, load: async () => (await load()).command };
}

/** A listing for a command that is already loaded. */
export function listed(summary: string, command: Command): Listing {
  return { summary, load: () => Promise.resolve(command) };
}

/** The first of some options that the user gave. */
export function firstGiven(
  values: Readonly<Record<string, unknown>>,
  among: Options,
): string | undefined {
  return Object.keys(among).find((name) => {
    const value = values[name];
    return Array.isArray(value) ? value.length > 0 : value;
  });
}
