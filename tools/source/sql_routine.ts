import { parsePlPgSQLSync, scanSync } from "npm:libpg-query@18.2.4";
import { isRecord } from "../../shared/lib/values.ts";
import {
  emptyReading,
  type Place,
  type Reading,
  readSql,
  type Term,
  variableOf,
} from "./sql.ts";

/** One statement or expression of a routine's body. */
export interface Part extends Reading {
  /** Counted from the start of the body, as Postgres's errors count. */
  readonly line: number;
}

/** A routine as the catalog has it. */
export interface RoutineSource {
  readonly language: string;
  /** Its `create function` statement. */
  readonly definition: string;
  readonly body: string;
}

/** How the PL/pgSQL parser marks a whole statement, and the first kind of assignment. */
const [STATEMENT, ASSIGNMENT] = [0, 3];

/** Reads a routine's body. `enums` are the bare names of the types that are no rows. */
export function readRoutine(
  { language, definition, body }: RoutineSource,
  place: Required<Place>,
  enums: ReadonlySet<string>,
): Part[] {
  const { id } = place.routine;
  if (language === "sql") {
    // The catalog gives a standard body as `RETURN …` or as `BEGIN ATOMIC … END`.
    const sql = body.replace(/^\s*RETURN\b/, "select")
      .replace(/^BEGIN ATOMIC([^]*)END$/, "$1");
    return [{ ...readSql(sql, place, [variableOf(id)]), line: 1 }];
  }
  const tree = language === "plpgsql"
    ? treeOf(() => definition) ?? treeOf(() => simplified(definition, enums))
    : undefined;
  if (!tree) return [{ ...emptyReading(), outside: new Set(["?"]), line: 1 }];

  const parts: Part[] = [];
  const variable = (datum: unknown): Term[] =>
    namesIn(datum).map((name) => variableOf(id, name));
  const numbered = (number: unknown): Term[] =>
    variable(tree.datums[Number(number ?? 0)]);

  const walk = (
    part: unknown,
    line: number,
    targets: Term[],
    record?: string,
  ): void => {
    if (typeof part !== "object" || !part) return;
    for (const [kind, node] of Object.entries(part)) {
      if (!isRecord(node)) walk(node, line, []);
      else if (kind === "PLpgSQL_expr") {
        const [query, mode] = [String(node.query), Number(node.parseMode ?? 0)];
        const sql = mode === STATEMENT
          ? query
          : `select ${
            mode >= ASSIGNMENT ? query.replace(/^.*?=/s, "") : query
          }`;
        const reading = readSql(sql, place, targets);
        if (record) {
          place.records.set(record, [...reading.relations].slice(0, 1));
        }
        parts.push({ ...reading, line });
      } else {
        const at = Number(node.lineno ?? line);
        if (kind.includes("_dyn") || node.dynquery) {
          parts.push({ ...emptyReading(), outside: new Set(["?"]), line: at });
        }
        if (node.retvarno !== undefined) {
          const links = numbered(node.retvarno).map((term) =>
            [variableOf(id), term, "assigned"] as const
          );
          parts.push({ ...emptyReading(), links, line: at });
        }
        if (!kind.startsWith("PLpgSQL_")) walk(node, at, targets, record);
        else if (kind.startsWith("PLpgSQL_stmt_return")) {
          walk(node, at, [variableOf(id)]);
        } else if (
          ["PLpgSQL_stmt_assign", "PLpgSQL_stmt_case"].includes(kind)
        ) {
          walk(node, at, numbered(node.varno ?? node.t_varno));
        } else {
          const into = node.target ?? node.var ?? { [kind]: node };
          walk(node, at, variable(into), namesIn(into)[0]);
        }
      }
    }
  };
  walk(tree, 0, []);
  return parts;
}

/** The name of a variable or a record, or those in a list that a query fills. */
function namesIn(datum: unknown): string[] {
  const [found] = isRecord(datum) ? Object.values(datum) : [];
  if (!isRecord(found)) return [];
  return Array.isArray(found.fields)
    ? found.fields.map(({ name }) => name)
    : found.refname
    ? [String(found.refname)]
    : [];
}

function treeOf(definition: () => string): { datums: unknown[] } | undefined {
  try {
    const parsed: unknown = parsePlPgSQLSync(definition());
    const [first] = isRecord(parsed) && Array.isArray(parsed.plpgsql_funcs)
      ? parsed.plpgsql_funcs
      : [];
    return first && { datums: [], ...first.PLpgSQL_function };
  } catch {
    return undefined;
  }
}

/**
 * The parser has no catalog, so it takes an enum for a row, and `%rowtype` for none, and then
 * refuses what Postgres runs. This gives it `text` and `record` in their place.
 */
function simplified(sql: string, enums: ReadonlySet<string>): string {
  const bytes = new TextEncoder().encode(sql);
  const { tokens } = scanSync(sql);
  const pieces: string[] = [];
  const dropName = (): void => {
    while (pieces.pop() && pieces.at(-1) === ".") pieces.pop();
  };
  tokens.forEach(({ start, text }, index) => {
    const [, quote, body] = /^(\$\w*\$)([^]*)\1$/.exec(text) ?? [];
    const gap = bytes.subarray(tokens[index - 1]?.end ?? 0, start);
    const space = new TextDecoder().decode(gap);
    if (text.toLowerCase() === "rowtype") {
      pieces.pop();
      dropName();
      pieces.push(" record");
    } else if (enums.has(text.replaceAll('"', ""))) {
      pieces.push(text);
      dropName();
      pieces.push(" text");
    } else {
      pieces.push(
        space + (quote ? quote + simplified(body, enums) + quote : text),
      );
    }
  });
  return pieces.join("");
}
