import type { SqlError } from "./engine/mod.ts";
import type { Statement } from "./statements.ts";

const NAME = String.raw`(?:"[^"]+"|\w+)`;
const LABEL = String.raw`(?:\bconstraint\s+${NAME}\s+)?`;
const COLUMNS = String.raw`\s*\([^()]*\)`;
const OPTION = String
  .raw`\s+(?:match\s+\w+|on\s+\w+\s+(?:no\s+action|set\s+\w+|\w+)|(?:not\s+)?deferrable|initially\s+\w+)`;
const FOREIGN_KEY = new RegExp(
  String
    .raw`(?:,(?:\s|--.*\n)*${LABEL}foreign\s+key${COLUMNS}\s*|${LABEL})\breferences\s+(${NAME}(?:\.${NAME})?)(?:${COLUMNS})?(?:${OPTION})*`,
  "gi",
);

/**
 * A table's definition without its foreign keys to the table that `error` misses, if it has any.
 * That one was most often made in the dashboard, and its absence would take every table that
 * refers to it, and all their policies, out of the doctor's sight.
 */
export function withoutForeignKey(
  { kind, text }: Statement,
  error: SqlError,
): string | undefined {
  const missing = /^relation "(.+)" does not exist$/.exec(error.message)?.[1];
  if (!missing || kind !== "CreateStmt" && kind !== "AlterTableStmt") {
    return undefined;
  }
  const rest = text.replace(
    FOREIGN_KEY,
    (clause, table: string) =>
      table.replaceAll('"', "").toLowerCase() === missing.toLowerCase()
        ? ""
        : clause,
  );
  return rest === text ? undefined : rest;
}
