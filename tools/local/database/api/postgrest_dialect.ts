// Where Lite would read a request otherwise than PostgREST does, it is given
// one that it reads rightly.
import type { AnyAST, IntrospectResult } from "npm:@supabase/lite@0.11.0";
import { isRecord } from "../../../../shared/lib/values.ts";

const NOT_FILTERS = /(^|\.)(select|order|limit|offset|on_conflict|columns)$/;
const LOGIC = /(^|\.)(and|or)$/;
const COMPARISON = /^((?:not\.)?(?:n?eq|[gl]te?)\.)(.*)$/s;
const NEEDS_QUOTES =
  /^((?:not\.)?(?:n?eq|[gl]te?|i?like)\.)([^"]*[,()][^"]*)$/s;

/** A query string whose filters mean to Lite what the given one's mean to PostgREST. */
export function rewriteFilters(query: URLSearchParams): URLSearchParams {
  const rewritten = new URLSearchParams();
  const all: string[] = [];
  for (const [name, value] of query) {
    if (NOT_FILTERS.test(name)) {
      rewritten.append(name, value);
    } else if (LOGIC.test(name)) {
      // Lite would join two `or` filters into one.
      const repeats = /^(not\.)?(and|or)$/.test(name) &&
        query.getAll(name).length > 1;
      if (repeats || name === "and") all.push(name + rewriteTree(value));
      else rewritten.append(name, rewriteTree(value));
    } else if (isRepeated(query, name, value)) {
      all.push(
        `${name}.${rewriteFilter(value).replace(NEEDS_QUOTES, '$1"$2"')}`,
      );
    } else {
      rewritten.append(name, rewriteFilter(value));
    }
  }
  if (all.length > 0) rewritten.append("and", `(${all.join()})`);
  return rewritten;
}

/** Of two filters on a column that have the same operator, Lite would keep only the last. */
function isRepeated(
  query: URLSearchParams,
  name: string,
  value: string,
): boolean {
  const operator = /^\w+\./.exec(value)?.[0];
  return operator !== undefined && /^\w+$/.test(name) &&
    query.getAll(name).filter((other) => other.startsWith(operator)).length > 1;
}

/** Mends one column's filter, such as `eq.1.50`. */
function rewriteFilter(filter: string): string {
  return filter
    .replace(COMPARISON, (_, operator, text) => operator + literal(text))
    .replace(/(?<=^(not\.)?in\.\().*(?=\)$)/s, rewriteList);
}

/** Mends the filters of an `and` or an `or`, such as `(a.eq.1.50,b.in.(2.0))`. */
function rewriteTree(tree: string): string {
  return tree
    .replace(
      /"[^"]*"|(\.(?:n?eq|[gl]te?)\.)([^,()"]+)/g,
      (quoted, operator, text) => operator ? operator + literal(text) : quoted,
    )
    .replace(/(?<=\.in\.\()[^()]*/g, rewriteList);
}

function rewriteList(items: string): string {
  return items.replace(/"(\\.|[^"\\])*"|[^,]+/g, literal);
}

/**
 * Lite guesses a value's type from its look, and so changes such text as
 * `+15550100`, `1.50` or `unknown`.
 */
function literal(text: string): string {
  const number = Number(text);
  const changed = text.trim() !== "" && Number.isFinite(number)
    ? String(number) !== text
    : /^(null|not_null|unknown|true|false)$/i.test(text) &&
        !/^(true|false)$/.test(text) || text !== text.trim();
  return changed ? `"${text}"` : text;
}

/** Mends the rows of a write, and the arguments of a call, in Lite's tree of a request. */
export function rewriteValues(
  tree: AnyAST,
  { columns, functions = [] }: IntrospectResult,
): AnyAST {
  const { from, function: called, schema = "public", $meta, values, args } =
    tree as Parts;
  // Lite would parse a string for these types, as JSON or to a float. A boxed one it leaves alone.
  const withStrings = (
    row: Record<string, unknown>,
    typeOf: (name: string) => string | undefined,
  ): object =>
    Object.fromEntries(
      Object.entries(row).map(([name, value]) => [
        name,
        typeof value === "string" &&
          /^(jsonb?|int8|numeric)$/.test(typeOf(name) ?? "")
          ? Object(value)
          : value,
      ]),
    );

  if (called && isRecord(args) && (tree as Parts).httpMethod === "POST") {
    const overloads = functions.filter(({ name, schema: home }) =>
      name === called && home === schema
    );
    const typeOf = (name: string): string | undefined =>
      overloads.map(({ arg_names, arg_types }) =>
        arg_types[arg_names.indexOf(name)]
      ).find(Boolean);
    return Object.assign(tree, { args: withStrings(args, typeOf) });
  }
  if (!values) return tree;
  const types = new Map(
    columns.filter(({ table, schema: home }) =>
      table === from && home === schema
    ).map(({ name, pg_type }) => [name, pg_type]),
  );
  // Lite stores a column's default where a row of a list lacks it, and then
  // answers that it is null.
  const missing = Object.fromEntries(
    ($meta?.columns ?? []).map((
      name,
    ) => [name, $meta?.missing === "default" ? undefined : null]),
  );
  const mend = (row: unknown): unknown =>
    isRecord(row)
      ? withStrings({ ...missing, ...row }, (name) => types.get(name))
      : row;
  return Object.assign(tree, {
    values: Array.isArray(values) ? values.map(mend) : mend(values),
  });
}

/** The fields of Lite's tree that are read here, whichever kind of request it is. */
interface Parts {
  from?: string;
  function?: string;
  httpMethod?: string;
  schema?: string;
  values?: unknown;
  args?: unknown;
  $meta?: { columns?: string[]; missing?: string };
}

/** Lite writes a row of nothing but defaults in a form that Postgres does not have. */
export function rewriteSql(sql: string): string {
  return sql.replace(
    /^(insert into "[^ ]+") \(\) values \(\)(?!,)/,
    "$1 default values",
  );
}
