import { actionsIn } from "../sql_actions.ts";
import type { Flow, Key } from "./mod.ts";

/** A column, and its table if the source names it nearby. */
export interface Column {
  readonly table?: string;
  readonly column: string;
}

const FILTERS = ["eq", "neq", "in"];
const ROW_TAKERS = ["insert", "upsert", "update", "match"];

/** The columns that supabase-js calls and SQL templates fill or filter with what these keys hold. */
export function columnsMet(flow: Flow, keys: Iterable<Key>): Column[] {
  const reached = flow.reach(keys);
  const isHeld = (some: readonly Key[] = []): boolean =>
    some.some((key) => reached.has(key));
  const fields = flow.files.flatMap((file) => file.fields).filter((field) =>
    isHeld(field.keys)
  )
    .map(({ object, name }) => ({ name, places: flow.reach([object]) }));
  const inCalls = flow.files.flatMap((file) => file.calls).flatMap(
    ({ name, from, args: [first, second] }) => {
      const columns = FILTERS.includes(name) && isHeld(second?.keys)
        ? flow.valuesOf(first.terms).map(String)
        : ROW_TAKERS.includes(name) && from.length > 0
        ? fields.filter(({ places }) =>
          first.keys.some((key) => places.has(key))
        ).map(({ name }) => name)
        : [];
      const tables = flow.valuesOf(from).map(String);
      return columns.flatMap((column): Column[] =>
        tables.length > 0
          ? tables.map((table) => ({ table, column }))
          : [{ column }]
      );
    },
  );
  const inSql = flow.files.flatMap((file) => file.templates).filter((
    { values },
  ) => values.some(isHeld))
    .flatMap(({ text, values }) =>
      actionsIn(text, values.map((one) => isHeld(one) ? "\0" : null))
    )
    .flatMap(({ verb, landings }) => verb === "call" ? [] : landings)
    .flatMap(({ table, column, value }): Column[] =>
      value === "\0" ? [{ ...table && { table }, column }] : []
    );
  return [...inCalls, ...inSql];
}
