import { soundsLike } from "../words.ts";
import type { Column, Relation, Schema } from "./schema.ts";
import { FILES, type Pointer, type Ties, USERS } from "./ties.ts";
import { type Change, same, type Values } from "./trials.ts";
import { candidates, markerOf } from "./values.ts";

/** A user as Auth describes them. */
export interface Person {
  readonly id: string;
  readonly email: string;
  readonly phone: string;
}

/**
 * The first user signs up before the two, since some projects make that one an admin. Their rows
 * also keep a sum from being the same as the other user's number.
 */
export type User = "other" | "caller" | "first";

/** A row of the population. */
export interface Row {
  readonly table: string;
  owner: User | "nobody";
  values: Values;
  readonly madeBy: "migration" | "sign-up" | "trigger" | "insert";
}

/** The rows that are there, and whose they are. */
export class Rows {
  readonly #byTable = new Map<string, Row[]>();

  constructor(
    readonly schema: Schema,
    readonly ties: Ties,
    readonly people: Record<User, Person>,
  ) {}

  get all(): Row[] {
    return [...this.#byTable.values()].flat();
  }

  relation(id: string): Relation {
    const relation = this.schema.relations.get(id);
    if (!relation) throw new Error(`There is no relation ${id}`);
    return relation;
  }

  of(table: string, owner?: Row["owner"]): Row[] {
    return (this.#byTable.get(table) ?? []).filter((row) =>
      !owner || row.owner === owner
    );
  }

  /** The row that has the same key. */
  find(table: string, values: Values = {}): Row | undefined {
    const { key } = this.relation(table);
    return this.of(table).find((row) =>
      (key.length > 0 ? key : Object.keys(values))
        .every((name) => same(row.values[name], values[name]))
    );
  }

  /** Takes in a change that was kept. */
  note(
    { table, before, after }: Omit<Change, "operation">,
    made: Pick<Row, "owner" | "madeBy">,
  ): void {
    const row = before && this.find(table, before);
    if (row && after) row.values = after;
    const rest = this.of(table).filter((one) => after || one !== row);
    if (after && !before) rest.push({ table, values: after, ...made });
    this.#byTable.set(table, rest);
  }

  /** The row that an owner's pointer leads to: their own, or in a catalogue, nobody's. */
  parentFor({ parent }: Pointer, owner: Row["owner"]): Row | undefined {
    return this.of(parent, owner)[0] ?? this.of(parent, "nobody")[0];
  }

  /** The values with which a pointer leads to a row. */
  pointing({ columns, to }: Pointer, parent: Row | undefined): Values {
    return Object.fromEntries(
      columns.map((name, at) => [name, parent?.values[to[at]]]),
    );
  }

  /** Whether a row hangs on a user, by its pointers. `more` are rows that are not yet noted. */
  belongsTo(user: User, table: string, values: Values, more: Row[]): boolean {
    const { id } = this.people[user];
    if (table === FILES) {
      return `${values.name} ${values.owner_id}`.includes(id);
    }
    return table === USERS && values.id === id ||
      this.ties.pointers(table).some(({ parent, columns, to }) =>
        values[columns[0]] === id ||
        [...this.of(parent), ...more].some((row) =>
          row.table === parent && row.owner === user &&
          columns.every((name, at) =>
            [values[name] ?? []].flat().map(String)
              .includes(String(row.values[to[at]]))
          )
        )
      );
  }

  /** Whether a user's id or address is anywhere in a row. */
  mentions(user: User, values: Values): boolean {
    const { id, email } = this.people[user];
    return [id, email].some((text) => JSON.stringify(values).includes(text));
  }

  /** The path of a user's file, which is the same in every bucket. */
  pathOf(user: User): string {
    const { id } = this.people[user];
    return `${id}/${markerOf(id)}.png`;
  }

  /** What an owner's markers in a column are made from. Ids of one name agree in all tables. */
  seedOf(owner: Row["owner"], table: string, column: string): string {
    const place = /.(_id|Id)$/.test(column) ? "" : table;
    return `${this.people.other.id} ${owner} ${place} ${column}`;
  }

  /** What to try in a column of an owner's new row, in order. */
  choices(table: Relation, column: Column, owner: Row["owner"]): unknown[] {
    const { name, required, category } = column;
    const person = owner === "nobody" ? undefined : this.people[owner];
    const seed = this.seedOf(owner, table.id, name);
    const plain = owner === "caller";
    const usual = candidates(this.schema, table, column, { seed, plain });
    const pointer = this.ties.pointerAt(table.id, name);
    if (pointer) {
      if (soundsLike("ended", name) && !required) return [null];
      // The second is for a check that two columns differ.
      const [own, second] = [owner, "first" as const].map((whose) =>
        this.pointing(pointer, this.parentFor(pointer, whose))[name]
      );
      if (own === undefined) return required ? usual : [null];
      return [own, ...required ? [] : [null], ...plain ? [] : [second]];
    }
    if (owner === "nobody" || category !== "S") return usual;
    return [
      ...name === "email" ? [person?.email] : [],
      ...soundsLike("filePath", name) && this.schema.buckets.length > 0
        ? [this.pathOf(owner)]
        : [],
      ...usual,
    ];
  }
}
