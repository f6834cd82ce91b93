/** One condition of a Data API request. */
export interface Filter {
  /** As `schema.name`. It may be one that the request embeds. */
  readonly table: string;
  readonly column: string;
  /** Such as `eq`, or `not.is`. */
  readonly operator: string;
  readonly values: readonly string[];
  /** Whether it is one of an `or`. */
  readonly optional: boolean;
}

const CONDITION = /^((?:not\.)?\w+)\.(.*)/s;
const INNER = /([\w.]+?)\.((?:not\.)?\w+\.(?:\([^)]*\)|\{[^}]*\}|[^,)]*))/g;
const NO_FILTER = /(^|\.)(select|order|limit|offset|columns|on_conflict)$/;

/** The conditions in the query of a request for a table. */
export function filtersOf(url: URL, schema: string, name: string): Filter[] {
  const select = url.searchParams.get("select") ?? "";
  return [...url.searchParams].flatMap(([key, text]) => {
    if (NO_FILTER.test(key)) return [];
    const optional = key === "or";
    const pairs = optional || key === "and"
      ? [...text.matchAll(INNER)].map((
        [, column, condition],
      ) => [column, condition])
      : [[key, text]];
    return pairs.flatMap(([path, condition]) => {
      const [, operator, operand] = CONDITION.exec(condition) ?? [];
      if (!operator) return [];
      const [column, alias = name] = path.split(".").reverse();
      const table = select.split(`${alias}:`)[1]?.match(/^\w+/)?.[0];
      const values = /^[({]/.test(operand) && operator !== "eq"
        ? operand.slice(1, -1).split(",").map((one) => one.replaceAll('"', ""))
        : [
          operator.endsWith("like")
            ? operand.replace(/^[%*]|[%*]$/g, "")
            : operand,
        ];
      return {
        table: `${schema}.${path.includes(".") && table || alias}`,
        column,
        operator,
        values,
        optional,
      };
    });
  });
}
