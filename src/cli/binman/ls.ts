import { largest } from "../../base/numbers.ts";
import { quantity } from "../../flash/layout/placement.ts";
import { printLines } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";
import { openMapped, selectRows } from "./entries.ts";
import { IMAGE_OPTION, LEADING_OPTIONS } from "./options.ts";

const HEADINGS = ["Name", "Image-pos", "Size", "Entry-type", "Offset", "Uncomp-size"];

export const command = defineCommand({
  operands: ["[PATTERN]..."],
  options: { ...IMAGE_OPTION, ...LEADING_OPTIONS },
  examples: ["fitseal binman ls -i flash.bin 'store/*'"],
  async run({ image }, patterns): Promise<void> {
    const rows = selectRows(await openMapped(image), patterns).map((row) => {
      const { depth, name, imagePos, size, type, offset, node, holdsOthers } = row;
      const expanded = holdsOthers ? undefined : quantity(node, "uncomp-size");
      return ["  ".repeat(depth) + name, imagePos, size, type, offset, expanded];
    });
    const text = (cell: string | number | undefined): string => cell?.toString(16) ?? "";
    const widths = HEADINGS.map((heading, i) =>
      largest(
        rows.map((row) => text(row[i]).length + Number(typeof row[i] === "number")),
        heading.length,
      )
    );
    const [heading, ...lines] = [HEADINGS, ...rows].map((row) =>
      row.map((cell, i) =>
        typeof cell === "number" ? text(cell).padStart(widths[i]) : text(cell).padEnd(widths[i])
      )
        .join("  ").trimEnd()
    );
    printLines([heading, "-".repeat(widths.reduce((sum, width) => sum + width + 2, 0)), ...lines]);
  },
});
