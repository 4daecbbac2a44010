/** One entry of a layout. */
export interface MapRow {
  readonly depth: number;
  readonly name: string;
  readonly imagePos: number | undefined;
  readonly offset: number | undefined;
  readonly size: number | undefined;
}

function column(value: number | undefined): string {
  return value?.toString(16).padStart(8, "0") ?? "<none>  ";
}

/** A layout in the columns of binman's .map files, which scripts read. */
export function mapText(rows: readonly MapRow[]): string {
  const lines = rows.map(({ depth, name, imagePos, offset, size }) =>
    [column(imagePos), " ".repeat(depth) + column(offset), column(size), name].join("  ")
  );
  return ["ImagePos    Offset      Size  Name", ...lines, ""].join("\n");
}
