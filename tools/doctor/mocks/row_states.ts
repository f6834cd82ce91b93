// A function often acts only on rows in some state: pending, overdue, not yet sent. Such rows
// exist in a live project, so the other user's row is put in the state that the function asks for.
import { choicesFor, type SourceHints } from "../hints/source_hints.ts";
import type { Row } from "../users/mod.ts";
import { isCredential, soundsLike } from "../words.ts";
import type { Backend } from "./backend.ts";
import type { Visit } from "./effects.ts";
import type { Filter } from "./filters.ts";

type Values = Record<string, unknown>;

const TIME = /^\d{4}-\d\d-\d\d/;
const STEPS: Record<string, number> = { lt: -1, lte: 0, gte: 0, gt: 1 };

/** Gives the other user's row in a table the values that the source compares its columns with. */
export async function giveComparedValues(
  backend: Backend,
  table: string,
  variant: number,
  hints: SourceHints,
): Promise<void> {
  await arrange(
    backend,
    table,
    ({ owner, values }) =>
      owner !== "other" ? undefined : Object.fromEntries(
        Object.entries(values).flatMap(([column, now]): [string, unknown][] => {
          const choices = choicesFor(column, hints).filter((value) =>
            isState(column, value)
          );
          // A column that the source only tests for a value is emptied: not yet sent, not yet taken.
          const isMark = variant % 2 === 0 && choices.length === 0 &&
            now !== null &&
            hints.flow.usageOf(column).uses.some(({ test }) =>
              test.how === "present" && test.sequels[0] === "error"
            );
          return isMark
            ? [[column, null]]
            : choices.length > 0
            ? [[column, choices[(variant - 1) % choices.length]]]
            : [];
        }),
      ),
  );
}

/** Makes rows meet a request's conditions, other than those that say whose they are. Returns whether it did. */
export async function meetFilters(
  backend: Backend,
  filters: readonly Filter[],
  { inputs }: Visit,
  hints: SourceHints,
): Promise<boolean> {
  let changed = false;
  for (const [table, own] of Map.groupBy(filters, ({ table }) => table)) {
    changed = await arrange(backend, table, (row) => {
      const wanted: Values = {};
      for (const filter of own) {
        const { column, operator, values: [text], optional } = filter;
        const isMet = operator in STEPS
          ? false
          : filter.values.includes(String(row.values[column]));
        if (isMet || operator.startsWith("n")) continue;
        const value = operator === "is"
          ? JSON.parse(text)
          : beside(text, STEPS[operator] ?? 0);
        const isOwnChoice = operator === "is" || operator in STEPS ||
          TIME.test(text) ||
          /^(true|false)$/.test(text) ||
          hints.quotes(text) && text !== "undefined" && !inputs.includes(text);
        // A row of nobody's may be a switch, so it only gets the name that the function asks for.
        const mayHave = row.owner === "other"
          ? isState(column, value)
          : operator === "eq" && hints.quotes(text) &&
            !soundsLike("privilege", text);
        if (isOwnChoice && mayHave) wanted[column] ??= value;
        else if (!optional) return undefined;
      }
      return wanted;
    }) || changed;
  }
  return changed;
}

/** Makes the other user's rows old, in the tables that a routine writes. Returns whether there were any. */
export async function ageRows(
  backend: Backend,
  routine: string,
): Promise<boolean> {
  const schema = (await backend.open())?.population?.schema;
  const readings = schema?.routines.filter(({ id }) => id === routine).flatMap((
    { readings },
  ) => readings) ?? [];
  let changed = false;
  for (
    const table of new Set(
      [...schema?.through(readings) ?? []].flatMap((
        { written },
      ) => [...written]),
    )
  ) {
    changed = await arrange(backend, table, ({ owner, values }) =>
      owner !== "other" ? undefined : Object.fromEntries(
        Object.entries(values).filter(([, value]) =>
          TIME.test(String(value))
        )
          .map((
            [column, value],
          ) => [
            column,
            String(value).replace(/^\d+/, (year) =>
              String(Number(year) - 20)),
          ]),
      )) || changed;
  }
  return changed;
}

/** A row that its owner has shared is meant to be seen, and nobody knows a credential. */
function isState(column: string, value: unknown): boolean {
  return !isCredential(column) && !soundsLike("shared", `${column} ${value}`);
}

/** A time or a number, moved by the least step that counts. */
function beside(text: string, step: number): unknown {
  if (step === 0) return text;
  if (!TIME.test(text)) return Number(text) + step;
  const time = Date.parse(text) +
    step * (text.length > 10 ? 1_000 : 86_400_000);
  return Number.isNaN(time) ? text : new Date(time).toISOString();
}

async function arrange(
  backend: Backend,
  table: string,
  valuesFor: (row: Row) => Values | undefined,
): Promise<boolean> {
  const { population, scratch } = await backend.open() ?? {};
  // Many functions sweep up stale counters and codes as they go, for whoever calls.
  const isSwept = soundsLike("log", table) ||
    soundsLike("tableOfSecrets", table) || soundsLike("cache", table);
  if (!population || !scratch || isSwept) return false;
  for (
    const row of population.reach.rows.of(table, "other").concat(
      population.reach.rows.of(table, "nobody").filter(({ madeBy }) =>
        madeBy === "insert"
      ),
    )
  ) {
    const values = Object.entries(valuesFor(row) ?? {}).filter(([column]) =>
      column in row.values &&
      !population.reach.rows.ties.pointerAt(table, column)
    );
    if (values.length > 0) {
      return await population.arrange(scratch, row, Object.fromEntries(values));
    }
  }
  return false;
}
