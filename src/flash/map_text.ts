import type { Entry, Placed, Position } from "./entry.ts";

function column(value: number | undefined): string {
  return value?.toString(16).padStart(8, "0") ?? "<none>  ";
}

/** An image's layout in the columns of binman's .map files, which scripts read. */
export function mapText(image: Placed, positions: ReadonlyMap<Entry, Position>): string {
  const lines = ({ entry, built, offset, size }: Placed, indent: string): string[] => [
    [column(positions.get(entry)?.imagePos), indent + column(offset), column(size), entry.name]
      .join("  "),
    ...(built.children ?? []).flatMap((child) => lines(child, `${indent} `)),
  ];
  return ["ImagePos    Offset      Size  Name", ...lines(image, ""), ""].join("\n");
}
