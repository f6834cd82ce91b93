import type { Sql } from "../../local/database/engine/mod.ts";
import type { Kind, Relation } from "./schema.ts";

/** A row's values, as `to_jsonb` gives them. */
export type Values = Record<string, unknown>;

/** What happened to one row. */
export interface Change {
  readonly table: string;
  readonly operation: "insert" | "update" | "delete";
  readonly before?: Values;
  readonly after?: Values;
}

/** One statement. It runs as a superuser unless it has a role. */
export interface Step {
  readonly sql: string;
  readonly role?: "anon" | "authenticated";
  /** The id of the user whose claims it has. */
  readonly user?: string;
  /** It gives one JSON value. */
  readonly gives?: true;
  /** It fires no trigger, so no foreign key holds it up and no change is noted. */
  readonly quiet?: true;
  /** It is undone before the next step. */
  readonly undone?: true;
  /** If it changes nothing, the steps after it do not run. */
  readonly needed?: true;
  /** The table of which it asks what a user may do. */
  readonly tries?: string;
}

/** Who takes a step. */
export type Actor = Pick<Step, "role" | "user">;

/** What a step did. */
export interface StepResult {
  readonly value?: unknown;
  readonly changes: Change[];
  readonly error?: Record<
    "code" | "message" | "constraint" | "column" | "context",
    string
  >;
}

/** Runs lists of steps in one round trip. Each list is undone, unless they are to be kept. */
export type Run = (
  trials: readonly Step[][],
  options?: { keep?: boolean; on?: Sql },
) => Promise<StepResult[][]>;

/** No statement may take long, so a call has at most this many lists. */
const BATCH = 150;

/** Whether SQL names what is not there, or a read never ends. A live project differs there, so that is no refusal. */
function isBroken(code: string, { gives }: Step): boolean {
  return /^(42P01|42703|42704|42883|3F000)$/.test(code) ||
    /^(42P17|54001)$/.test(code) && gives === true;
}

/**
 * Makes the database note every change to these tables. `hook` is Auth's hook for claims.
 * `broken` is given each table whose policies or triggers fail in a trial, with the error.
 */
export async function startTrials(
  postgres: Sql,
  tables: readonly Relation[],
  hook: string | undefined,
  broken: Map<string, string>,
): Promise<Run> {
  // Triggers fire in the order of their names, so a change is noted before those that follow from it.
  const triggers = tables.map(({ sql, id }) =>
    `create trigger "!keygate" after insert or update or delete on ${sql}
     for each row execute function keygate_doctor.note_change(${quoted(id)});`
  );
  await postgres.exec(`set local session_replication_role = replica;
    ${await Deno.readTextFile(new URL("trials.sql", import.meta.url))}
    ${triggers.join("")}`);
  return async (trials, { keep = false, on = postgres } = {}) => {
    const outcomes: StepResult[][] = [];
    for (let from = 0; from < trials.length; from += BATCH) {
      const batch = JSON.stringify(trials.slice(from, from + BATCH));
      // A deferred constraint must fail its own step, and not the commit.
      const { rows } = await on.exec<{ run: StepResult[] }>(
        `${keep && on === postgres ? "set constraints all immediate;" : ""}
         select keygate_doctor.run(${quoted(batch)}, ${keep}, ${
          literal(hook)
        })`,
      );
      outcomes.push(...rows.map(({ run }) => run));
    }
    outcomes.forEach((own, trial) =>
      own.forEach(({ error }, at) => {
        const step = trials[trial][at];
        if (step.tries && error && isBroken(error.code, step)) {
          broken.set(step.tries, broken.get(step.tries) ?? error.message);
        }
      })
    );
    return outcomes;
  };
}

function quoted(text: string): string {
  return `E'${text.replace(/['\\]/g, "$&$&")}'`;
}

/** A value as SQL, for a column or a parameter of this kind. */
export function literal(value: unknown, kind?: Kind): string {
  if (value === null || value === undefined) return "null";
  const text = (item: unknown): string =>
    typeof item === "object" || kind?.type.startsWith("json")
      ? JSON.stringify(item)
      : String(item);
  const list = (item: unknown): string =>
    Array.isArray(item)
      ? `{${item.map(list)}}`
      : item === null
      ? "null"
      : `"${text(item).replace(/["\\]/g, "\\$&")}"`;
  return quoted(kind?.list ? list([value].flat()) : text(value));
}

function pairs({ columns }: Relation, values: Values): [string, string][] {
  return columns.filter(({ name, generated }) =>
    values[name] !== undefined && !generated
  ).map((column) => [column.sql, literal(values[column.name], column)]);
}

/** The condition that picks a row. */
export function picking(table: Relation, row: Values): string {
  const key = table.key.map((name) => [name, row[name]]);
  return pairs(table, Object.fromEntries(key)).map((pair) => pair.join(" = "))
    .join(" and ") || `to_jsonb(t.*) = ${literal(row)}`;
}

/** The statement that makes a change. An update sets only what is in `after`. */
export function statementOf(
  table: Relation,
  { before, after }: Pick<Change, "before" | "after">,
): string {
  const set = pairs(table, after ?? {});
  if (before) {
    return `${
      after
        ? `update ${table.sql} as t set ${set.map((pair) => pair.join(" = "))}`
        : `delete from ${table.sql} as t`
    } where ${picking(table, before)}`;
  }
  return `insert into ${table.sql} as t ${
    set.length === 0
      ? "default values"
      : `(${set.map(([name]) => name)}) overriding system value
         values (${set.map(([, value]) => value)})`
  }`;
}

/** A step that makes a change past every trigger, and gives the row. */
export function quietly(
  table: Relation,
  change: Pick<Change, "before" | "after">,
): Step {
  const sql = `${statementOf(table, change)} returning to_jsonb(t.*)`;
  return { sql, quiet: true, gives: true };
}

/** The columns that a change gave another value. */
export function changedIn(
  { before = {}, after = {} }: Pick<Change, "before" | "after">,
): string[] {
  return Object.keys(after).filter((name) => !same(before[name], after[name]));
}

/** Whether two JSON values that Postgres gave are equal. */
export function same(one: unknown, other: unknown): boolean {
  return one === other || JSON.stringify(one) === JSON.stringify(other);
}
