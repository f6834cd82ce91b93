// Rows for what no migration makes, and for settings that only a live project has.
import { isRecord } from "../../../shared/lib/values.ts";
import { madeUpRow, STORED_ID } from "../hints/answers.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { madeUpSetting } from "../sandbox/variables.ts";
import { hasPhrase, isUserColumn } from "../words.ts";
import type { Backend } from "./backend.ts";
import type { Landing, Visit } from "./effects.ts";

type Row = Record<string, unknown>;

/** Is in each row or file that was made up, to show whether the function passes one on. */
export const MADE_UP = "made-up-7f3a9c";

/** A row of the table or routine `name`, with each column that is selected or that the source reads. */
export async function madeUpFor(
  { visit: { staging }, backend, hints, name }: {
    visit: Visit;
    backend: Backend;
    hints: SourceHints;
    name: string;
  },
  picks: readonly Landing[],
  selected: readonly string[] = [],
): Promise<Row> {
  const { population } = await backend.open() ?? {};
  const { user, other } = backend.cast;
  const text = JSON.stringify({
    ...madeUpRow(hints, staging?.variant),
    made_up: "made-up",
  });
  // What neither the caller's id nor a row of theirs has picked is the other user's.
  const ids = staging &&
      picks.every(({ value }) => value !== user.id && value !== STORED_ID)
    ? [...selected, ...hints.properties].filter((column) =>
      isUserColumn(name, column) || hasPhrase(column, "* id$")
    )
    : [];
  return {
    ...Object.fromEntries(selected.map((column) => [column, MADE_UP])),
    ...JSON.parse(
      text.replaceAll('"made-up"', `"${MADE_UP}"`).replaceAll(
        '"owner@',
        `"${MADE_UP}@`,
      ),
    ),
    ...Object.fromEntries(
      ids.map((
        column,
      ) => [column, population?.named(column, "other") ?? other.id]),
    ),
  };
}

/** A row for each setting that is asked for, with the value that a variable of that name would get. */
export function settingsFor(
  picks: readonly Landing[],
  row: Row,
  hints: SourceHints,
): Row[] {
  const { column } = picks[0];
  const names = picks.filter((one) => one.column === column).flatMap((
    { value },
  ) =>
    value.endsWith("_")
      ? [...hints.strings, ...hints.properties].filter((name) =>
        name.startsWith(value) && /^\w+[^_]$/.test(name)
      )
      : value
  );
  const values = Object.keys(row).filter((key) =>
    hasPhrase(key, "value$") && !isRecord(row[key])
  );
  return names.map((name) => ({
    ...row,
    ...Object.fromEntries(values.map((key) => [key, madeUpSetting(name)])),
    [column]: name,
  }));
}
