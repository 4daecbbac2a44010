/** What a rule of the judge is. */
import type { Node } from "../../fdt/tree.ts";
import type { Boot } from "../boots.ts";
import type { Chain, Use } from "../chain.ts";

/** What enforces a rule. "nothing" is for what a board accepts, and should not be given. */
type Stage =
  | "ROM"
  | "SPL"
  | "U-Boot"
  | "SPL and U-Boot"
  | "any"
  | "the board"
  | "Linux"
  | "nothing";

export interface Details {
  /** What it is about. An error fails its link. */
  readonly use?: Pick<Use, "link" | "intended">;
  /** Whether a release asked for what is wrong. By default, where `use` has an intended tree. */
  readonly meant?: boolean;
  /** Where only some boards boot it: what must be true of one that does. */
  readonly dependsOn?: string;
  /** In place of the rule's. */
  readonly stage?: Stage;
  readonly remedy?: string;
}

type Add = (place: string, message: string, details?: Details) => void;

/** An error is what no board boots, or what lets anything boot. */
export interface Report {
  readonly error: Add;
  readonly warning: Add;
  readonly note: Add;
}

export interface Rule {
  /** The `code` of its findings. */
  readonly name: string;
  readonly stage: Stage;
  /** What it finds, for the manual. */
  readonly summary: string;
  readonly remedy: string;
  /** Against a tree that a release made or names, its errors stop that even outside production. */
  readonly stopsAnyRelease?: boolean;
  /** A release does not show its warnings: they are what its file asks for, or a step has said so. */
  readonly quietInRelease?: boolean;
  /** For a rule about the chain as a whole. */
  check?(chain: Chain, report: Report): void;
  /** For a rule about what a stage loads: it is asked about each configuration. */
  checkBoot?(boot: Boot, report: BootReport): void;
}

/** What is true of the boards that boot something, and whether it is true of this one. */
export interface Condition {
  /** Undefined where no `.config` tells. */
  readonly met: boolean | undefined;
  readonly dependsOn: string;
  /** Most boards that are given such an image meet it, so it is worth only a note. */
  readonly usual?: boolean;
}

/** `node` is in the FIT. */
export interface BootReport {
  /** No board boots it. */
  refuse(node: Node, message: string): void;
  /** Nothing where the condition is met, an error where it is not, and else a warning. */
  unless(condition: Condition, node: Node, message: string): void;
}
