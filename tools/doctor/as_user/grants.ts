import { bypassesRls } from "../mocks/effects.ts";
import { describeShape } from "../requests/shapes.ts";
import type { Change } from "../users/mod.ts";
import { soundsLike } from "../words.ts";
import type { Means, Tried } from "./attempt.ts";

/** A value that the caller made a function write into a row of their own. */
export interface Grant {
  readonly request: string;
  readonly table: string;
  /** The row as it then was. */
  readonly row: Record<string, unknown>;
  readonly columns: readonly string[];
}

/** What a call wrote past RLS about the caller, in rows or in `app_metadata`, that may be a role. */
export function grantsOf(
  slug: string,
  { shape, slots, effects, aftermath }: Tried,
  { cast: { user, other } }: Means,
): Grant[] {
  const request = describeShape(slug, shape);
  const writes = effects.filter(bypassesRls).flatMap(({ landings = [] }) =>
    landings
  );
  const claims = writes.filter(({ column }) =>
    column.startsWith("app_metadata.")
  );
  const changes: Omit<Change, "operation">[] = [
    ...aftermath?.changes ?? [],
    ...claims.length > 0 && !writes.some(({ value }) => value === other.id)
      ? [{
        table: "auth.users",
        before: {},
        after: {
          id: user.id,
          ...Object.fromEntries(
            claims.map(({ column, value }) => [column, value]),
          ),
        },
      }]
      : [],
  ];
  return changes.flatMap(({ table, before = {}, after: row = {} }) => {
    const isOwn = Object.values(row).some((value) =>
      value === user.id || value === user.email
    );
    // A function that sets a plan of its own accord, as after a payment, is doing its job.
    const isChosen = (column: string, value: unknown): boolean =>
      slots.some((slot) => slot.value === String(value)) ||
      soundsLike("privilege", value === true ? column : String(value));
    const columns = Object.keys(row).filter((column) =>
      row[column] !== before[column] && writes.some((one) =>
        one.column === column
      ) &&
      (isChosen(column, row[column]) || soundsLike("privileged", table))
    );
    return isOwn && columns.length > 0
      ? [{ request, table, row, columns }]
      : [];
  });
}
