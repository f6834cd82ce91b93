// A function often acts only on rows in some state: pending, overdue, not yet sent. Such rows
// exist in a live project, so the other user's row is put in the state that the function asks for.
import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import { madeUpRow } from "../hints/answers.ts";
import { choicesFor, type SourceHints } from "../hints/source_hints.ts";
import type { Row } from "../users/mod.ts";
import { type Column, columnOf, type Relation } from "../users/schema.ts";
import { isRandom, isSecret, MARKER, samples } from "../users/values.ts";
import { hasPhrase, isCredential, soundsLike } from "../words.ts";
import type { Backend } from "./backend.ts";
import type { Visit } from "./effects.ts";
import type { Filter } from "./filters.ts";

type Values = Record<string, unknown>;

const TIME = /^\d{4}-\d\d-\d\d/;
const SEARCH = /(like|fts)$/;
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
          // A JSON column gets the members that the source reads from it.
          const [marker] = JSON.stringify(now).match(MARKER) ?? [];
          const shaped = madeUpRow(hints, variant - 1)[column];
          if (isRecord(now) && marker && typeof shaped === "object") {
            return [[
              column,
              JSON.parse(
                JSON.stringify(shaped).replace(
                  /made-up|file\.png|2{8}[\d-]+/g,
                  marker,
                ),
              ),
            ]];
          }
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
  visit: Visit,
  hints: SourceHints,
): Promise<boolean> {
  const { population } = await backend.open() ?? {};
  let changed = false;
  for (const [table, own] of Map.groupBy(filters, ({ table }) => table)) {
    changed = await arrange(backend, table, (row) => {
      const wanted: Values = {};
      for (const filter of own) {
        const [name, ...members] = filter.column.split(/->>?/);
        const relation = population?.schema.relations.get(table);
        const column = columnOf(relation, name);
        const now = members.reduce(
          (value, name) => Object(value)[name],
          row.values[name],
        );
        const value = column &&
          valueMeeting(
            filter,
            now,
            column,
            population?.fitting(table, name) ?? [],
          );
        if (value === undefined || !column) continue;
        const isGuessed = visit.staging?.guessesRight && relation &&
          isLabel(relation, column);
        // The function may have changed the case of what the caller gave.
        const isSame =
          String(value).toLowerCase() === String(now).toLowerCase();
        // A code that the caller can read is there for anybody's address, once they ask for one.
        const isRequested = value === backend.cast.other.email &&
          row.owner === "nobody" &&
          own.some(({ column, values }) =>
            isCredential(column) && values[0] === row.values[column]
          );
        if (
          !isGuessed && !isSame && !isRequested &&
          !mayGive(value, filter, column, row, visit, hints)
        ) {
          if (filter.optional) continue;
          return undefined;
        }
        wanted[name] = members.length > 0
          ? withMember(
            wanted[name] ?? row.values[name],
            members,
            parseJson(String(value)) ?? value,
          )
          : wanted[name] ?? value;
      }
      return wanted;
    }) || changed;
  }
  return changed;
}

/** A value that meets a condition. Undefined if the present one does, or none is known. */
function valueMeeting(
  { operator, values }: Filter,
  now: unknown,
  column: Column,
  fitting: unknown[],
): unknown {
  const isListed = (value: unknown): boolean => values.includes(String(value));
  if (operator in STEPS) return beside(values[0], STEPS[operator]);
  if (operator.startsWith("n")) {
    return isListed(now) || now === null
      ? [...fitting, ...samples(column, column.name)].find((one) =>
        !isListed(one)
      )
      : undefined;
  }
  if (isListed(now) || values[0] === "null" && column.required) {
    return undefined;
  }
  // A text that is searched keeps its marker.
  if (SEARCH.test(operator) && column.category === "S") {
    return `${values[0]} ${now ?? ""}`;
  }
  return operator === "is" ? parseJson(values[0]) : values[0];
}

/** Whether such a row may well be there in a live project, and the caller can make the function find it. */
function mayGive(
  value: unknown,
  { column: path, operator, values: [text] }: Filter,
  column: Column,
  { owner }: Row,
  { inputs, staging }: Visit,
  hints: SourceHints,
): boolean {
  // A row of nobody's may be a switch, so it only gets the name that the function asks for, unless a job looks for it.
  if (owner !== "other" && !staging?.published) {
    return operator === "eq" && hints.quotes(text) && !inputs.includes(text) &&
      !soundsLike("privilege", text);
  }
  const isOwnChoice = !/^(eq|in|i?like|cs|ov)$/.test(operator) ||
    /^(\d{4}-W?\d\d(-\d\d|$)|(true|false)$)/.test(text) ||
    hints.quotes(text) && !inputs.includes(text);
  // Anybody can guess a city or learn a number plate. Ids and addresses are put in the request instead.
  const isGuessable = staging?.guessesRight && !isRandom(column) &&
    ([
      "proof",
      "secretColumn",
      ...path === column.name ? ["reference", "address", "phone"] as const : [],
    ] as const)
      .every((kind) => !soundsLike(kind, path));
  return text !== "undefined" && Boolean(isOwnChoice || isGuessable) &&
    (isState(path, value) ||
      Boolean(staging?.published) && !isCredential(path));
}

/** Whether a column is only named like a credential, as `shelf_key` is: many rows may have one value there. */
function isLabel(table: Relation, column: Column): boolean {
  const { name } = column;
  return hasPhrase(name, "* key$") && !isSecret(table, name) &&
    !isRandom(column) && !soundsLike("filePath", name) &&
    !table.constraints.some(({ kind, columns }) =>
      "pu".includes(kind) && columns.join() === name
    );
}

/** Makes the other user's rows old, in the tables that a routine writes. Returns whether there were any. */
export async function ageRows(
  backend: Backend,
  routine: string,
): Promise<boolean> {
  const { population } = await backend.open() ?? {};
  let changed = false;
  for (const table of population?.tablesOf(routine, "written") ?? []) {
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

function withMember(
  json: unknown,
  [name, ...rest]: string[],
  value: unknown,
): Values {
  const object = isRecord(json) ? json : {};
  return {
    ...object,
    [name]: rest.length > 0 ? withMember(object[name], rest, value) : value,
  };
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
  if (
    !population || !scratch || soundsLike("log", table) ||
    soundsLike("cache", table)
  ) return false;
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
