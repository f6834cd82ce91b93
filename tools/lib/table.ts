/** Rows as aligned columns, with a rule under the first. */
export function formatTable(rows: string[][]): string {
  const widths = rows[0].map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0))
  );
  return [rows[0], widths.map((width) => "-".repeat(width)), ...rows.slice(1)]
    .map((row) =>
      row.map((cell, column) => cell.padEnd(widths[column])).join("  ")
        .trimEnd()
    )
    .join("\n");
}
