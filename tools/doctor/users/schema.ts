import type { Database } from "../../local/database/mod.ts";
import {
  type Names,
  readCondition,
  type Reading,
  readSql,
  type Term,
} from "../../source/sql.ts";
import {
  type Part,
  readRoutine,
  type RoutineSource,
} from "../../source/sql_routine.ts";

/** The type of a column or a parameter, below its domains and arrays. */
export interface Kind {
  readonly name: string;
  readonly type: string;
  /** Postgres's letter: S for text, N for numbers, D for dates, B for booleans. */
  readonly category: string;
  readonly list: boolean;
  /** An enum's. */
  readonly labels: string[];
}

/** Such as `anon select`. */
export type Right = `${"anon" | "authenticated"} ${Command}`;
/** What a role may be allowed to do to a table. */
export type Command = "select" | "insert" | "update" | "delete";

/** A column of a table or a view. */
export interface Column extends Kind {
  readonly sql: string;
  /** A text's length, or a number's precision and scale. Negative if there is none. */
  readonly modifier: number;
  readonly required: boolean;
  readonly default: string | null;
  readonly generated: boolean;
  readonly granted: Right[];
}

/** A check (c, or d for a domain's), or a primary, unique or foreign key (p, u, f). */
export interface Constraint {
  readonly name: string;
  readonly kind: string;
  readonly columns: string[];
  readonly condition?: string | null;
  readonly parent: string;
  readonly to: string[];
}

/** A table or a view. Its `id` is `schema.name`, with no quotes. */
export interface Relation {
  readonly id: string;
  readonly schema: string;
  readonly name: string;
  readonly sql: string;
  /** A view's query. */
  readonly view: string | null;
  /** Whether RLS is on. */
  readonly secured: boolean;
  /** Whether a migration put rows in it. */
  readonly filled: boolean;
  readonly deleters: string[];
  readonly columns: Column[];
  readonly constraints: Constraint[];
  readonly policies: {
    name: string;
    permissive: boolean;
    covers: Right[];
    using: string | null;
    check: string | null;
  }[];
  /** The columns that tell its rows apart, if any do. */
  key: string[];
  /** What its policies, or a view's query, touch. */
  readings: Reading[];
}

/** A function or a procedure. Overloads share an `id`. */
export interface Routine extends RoutineSource {
  readonly id: string;
  readonly signature: string;
  readonly schema: string;
  readonly name: string;
  readonly definer: boolean;
  readonly parameters: (Kind & { cast: string; variadic: boolean | null })[];
  /** The tables on which it is a trigger. */
  readonly triggers: string[];
  /** Whether a policy, a view, a default or a check calls it. */
  readonly dependedOn: boolean;
  readings: Part[];
}

/** The project's relations and routines, and what their SQL says of each other. */
export interface Schema {
  readonly relations: ReadonlyMap<string, Relation>;
  readonly routines: readonly Routine[];
  readonly buckets: readonly { id: string; public: boolean }[];
  readonly names: Names;
  /** The terms of one kind, less its prefix, that a term meets, itself or through variables. */
  meets(
    term: Term,
    kind: "column" | "constant" | "claim" | "metadata",
    how?: "compared",
  ): string[];
  /** These readings, those of the routines that they call, and if `deep`, those of the relations that they read. */
  through(readings: readonly Reading[], deep?: boolean): Set<Reading>;
}

/** Reads the catalog, and the SQL in it. */
export async function readSchema({ postgres }: Database): Promise<Schema> {
  const { rows: [{ relations: listed, routines, enums, buckets }] } =
    await postgres.exec<
      Pick<Schema, "routines" | "buckets"> & {
        relations: Relation[];
        enums: string[];
      }
    >(await Deno.readTextFile(new URL("schema.sql", import.meta.url)));
  const relations = new Map(listed.map((one) => [one.id, one]));
  const [findRelation, findRoutine] = [finder(listed), finder(routines)];
  const headOf = ({ id, parameters }: Routine) => ({
    id,
    parameters: parameters.map(({ name }) => name),
  });
  const names: Names = {
    relation: (name, schema) => findRelation(name, schema)?.id,
    columns: (id) => relations.get(id)?.columns.map(({ name }) => name) ?? [],
    routine(name, schema) {
      const found = findRoutine(name, schema);
      return found && headOf(found);
    },
  };

  const neighbours = new Map<Term, [Term, string][]>();
  const noted = <Read extends Reading>(reading: Read): Read => {
    for (const [a, b, how] of reading.links) {
      for (const [from, to] of [[a, b], [b, a]]) {
        if (!neighbours.get(from)?.push([to, how])) {
          neighbours.set(from, [[to, how]]);
        }
      }
    }
    return reading;
  };
  for (const relation of listed) {
    const { id, view, policies, constraints } = relation;
    relation.key = constraints.find(({ kind }) => kind === "p")?.columns ?? [];
    relation.readings = [
      ...view ? [readSql(view, { names })] : [],
      ...policies.flatMap(({ using, check }) => [using, check]).flatMap((sql) =>
        sql ? readCondition(sql, id, names) : []
      ),
    ].map(noted);
  }
  const scalars = new Set(enums);
  for (const routine of routines) {
    const records = new Map([["new", routine.triggers], [
      "old",
      routine.triggers,
    ]]);
    const place = { names, routine: headOf(routine), records };
    routine.readings = readRoutine(routine, place, scalars).map(noted);
  }

  const overloads = Map.groupBy(routines, ({ id }) => id);
  return {
    relations,
    routines,
    buckets,
    names,
    meets(term, kind, how) {
      const met = new Set([term]);
      for (const one of met) {
        if (one !== term && !one.startsWith("variable:")) continue;
        for (const [next, link] of neighbours.get(one) ?? []) {
          if (!how || link === how || next.startsWith("variable:")) {
            met.add(next);
          }
        }
      }
      return [...met].filter((one) => one !== term && one.startsWith(kind))
        .map((one) => one.slice(kind.length + 1));
    },
    through(readings, deep) {
      const all = new Set(readings);
      for (const reading of all) {
        [
          ...[...reading.routines].flatMap((id) => overloads.get(id) ?? []),
          ...[...reading.relations].flatMap((id) => relations.get(id) ?? [])
            .filter(({ view }) => deep || view),
        ].flatMap(({ readings }) => readings).forEach((one) => all.add(one));
      }
      return all;
    },
  };
}

/** A routine's search path is not followed: a bare name is `public`'s, or else any schema's. */
function finder<Named extends { schema: string; name: string }>(
  all: readonly Named[],
): (name: string, schema?: string) => Named | undefined {
  const byName = Map.groupBy(all, ({ name }) => name);
  return (name, schema) =>
    byName.get(name)?.find((one) => one.schema === (schema ?? "public")) ??
      (schema ? undefined : byName.get(name)?.[0]);
}

/** Whether a role has a grant for a command, and RLS has a policy that might allow it. */
export function might(relation: Relation, right: Right): boolean {
  const [role, command] = right.split(" ");
  return (command === "delete"
    ? relation.deleters.includes(role)
    : relation.columns.some(({ granted }) => granted.includes(right))) &&
    (!relation.secured ||
      relation.policies.some(({ permissive, covers }) =>
        permissive && covers.includes(right)
      ));
}

/** A relation's column of that name. */
export function columnOf(
  relation: Relation | undefined,
  name: string,
): Column | undefined {
  return relation?.columns.find((column) => column.name === name);
}

/** Parts `schema.table.column` into the relation's id and the column's name. */
export function split(column: string): [string, string] {
  const dot = column.lastIndexOf(".");
  return [column.slice(0, dot), column.slice(dot + 1)];
}
