import { type Column, columnsMet } from "../../source/flow/columns.ts";
import { soundsLike } from "../words.ts";
import type { SourceHints } from "./source_hints.ts";

/** The columns that some functions fill or filter with a user's id. */
export function userColumns(functions: readonly SourceHints[]): Column[] {
  const columns = functions.flatMap(({ flow }) =>
    columnsMet(flow, flow.keysNamed((name) => soundsLike("userId", name)))
  );
  return [
    ...new Map(columns.map((one) => [`${one.table} ${one.column}`, one]))
      .values(),
  ];
}
