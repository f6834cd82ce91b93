import { soundsLike, wordsOf } from "../words.ts";
import { alwaysHolds } from "../../source/sql_conditions.ts";
import {
  type Column,
  columnOf,
  type Constraint,
  type Relation,
  type Schema,
  split,
} from "./schema.ts";

/** The two tables of the platform's that hold users' things. */
export const [USERS, FILES] = ["auth.users", "storage.objects"];

/** Columns that name a row of another table, by a foreign key or by how they are used. */
export type Pointer = Pick<Constraint, "columns" | "parent" | "to">;

/** Columns that the functions' source fills or filters with a user's id. */
export type UserColumns = readonly { table?: string; column: string }[];

/** How the project's tables hang together. */
export interface Ties {
  readonly tables: readonly Relation[];
  /** The tables whose rows belong to users. */
  readonly tied: Set<string>;
  pointers(table: string): Pointer[];
  pointerAt(table: string, column: string): Pointer | undefined;
  /** Whether a column holds a user's id, however many tables lie between. */
  holdsUser(table: string, column: string): boolean;
}

/** Works out which tables can be tied to a user, and by which columns. */
export function tiesIn(schema: Schema, hinted: UserColumns): Ties {
  const { relations, meets } = schema;
  const tables = [...relations.values()].filter(({ id, view }) =>
    !view && id !== USERS && id !== FILES
  );
  const all = new Map<string, Pointer[]>(tables.map(({ id, constraints }) => [
    id,
    constraints.filter(({ kind }) => kind === "f"),
  ]));
  const pointers = (table: string): Pointer[] => all.get(table) ?? [];
  const pointerAt = (table: string, column: string): Pointer | undefined =>
    pointers(table).find(({ columns }) => columns.includes(column));
  const holdsUser = (table: string, column: string, depth = 0): boolean => {
    const { parent, columns, to } = pointerAt(table, column) ?? {};
    return parent && columns && to && depth < 9
      ? holdsUser(parent, to[columns.indexOf(column)], depth + 1)
      : table === USERS && column === "id";
  };

  const guess = (
    target: (table: Relation, column: Column) => string | false | undefined,
  ): void => {
    for (const table of tables) {
      for (const column of table.columns) {
        if (column.generated || pointerAt(table.id, column.name)) continue;
        const [parent, to] = split(target(table, column) || "");
        const type = columnOf(relations.get(parent), to)?.type;
        if (type && (type === column.type || column.category === "S")) {
          pointers(table.id).push({ columns: [column.name], parent, to: [to] });
        }
      }
    }
  };
  const partners = (table: string, column: string): [string, string][] =>
    meets(`column:${table}.${column}`, "column").map(split);
  const isKey = (table: string, column: string): boolean =>
    relations.get(table)?.key.join() === column;
  const byName = new Map(tables.map((table) => [wordsOf(table.name), table]));

  guess(({ id, name: table }, { name, default: given }) => {
    const claims = meets(`column:${id}.${name}`, "claim");
    if (
      claims.includes("email") ||
      partners(id, name).some((pair) => pair.join(".") === `${USERS}.email`) &&
        soundsLike("address", name)
    ) return `${USERS}.email`;
    return claims.includes("sub") && `${USERS}.id` ||
      // A key that the table makes up itself is no id of Auth's, whatever the source calls it.
      given === null && hinted.some((hint) =>
          hint.column === name &&
          (hint.table ? [id, table].includes(hint.table) : name !== "id")
        ) &&
        `${USERS}.id`;
  });
  guess(({ id }, { name, type, default: given }) =>
    given === null && (type === "uuid" || soundsLike("reference", name)) &&
    partners(id, name).some(([table, column]) => holdsUser(table, column)) &&
    `${USERS}.id`
  );
  guess(({ id }, { name }) => {
    if (isKey(id, name) && name === "id") return;
    const stem = /^(.+) ids?$/.exec(wordsOf(name))?.[1] ?? "";
    const parent = [`${stem}s`, `${stem}es`, stem.replace(/y$/, "ies"), stem]
      .map((plural) => byName.get(plural)).find((one) => one && one.id !== id);
    return partners(id, name).find(([table, column]) =>
      table !== id && isKey(table, column) && soundsLike("reference", name)
    )?.join(".") ?? (parent && `${parent.id}.${parent.key}`);
  });
  // A longer name, such as `slack_user_id`, may be another service's id, which is seldom a uuid.
  guess((_, { name, type }) =>
    soundsLike("userColumn", name) &&
    (type === "uuid" || wordsOf(name).split(" ").length < 3) &&
    `${USERS}.id`
  );

  const tied = new Set([USERS, FILES]);
  // A team has no user's id in it. It is its members', unless it is there for all to read.
  const isPrivate = ({ policies }: Relation): boolean =>
    !policies.some(({ covers, using }) =>
      covers.includes("authenticated select") && alwaysHolds(using)
    );
  const teams = tables.flatMap(({ id, readings }) =>
    [...schema.through(readings)].flatMap(({ terms }) => [...terms])
      .filter((term) => term.startsWith(`column:${id}.`)).flatMap((term) => {
        const [, name] = split(term);
        const team = relations.get(pointerAt(id, name)?.parent ?? id);
        return team && soundsLike("reference", name) && isPrivate(team)
          ? partners(id, name).map(([members]) => [members, team.id])
          : [];
      })
  );
  const follows = Map.groupBy([
    ...teams,
    ...tables.flatMap(({ id }) =>
      pointers(id).flatMap(({ parent }) => {
        const team = relations.get(parent);
        return team && soundsLike("team", team.name) && !team.filled
          ? [[parent, id], [id, parent]]
          : [[parent, id]];
      })
    ),
  ], ([from]) => from);
  for (const id of tied) follows.get(id)?.forEach(([, to]) => tied.add(to));
  return { tables, tied, pointers, pointerAt, holdsUser };
}
