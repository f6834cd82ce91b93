import { soundsLike } from "../words.ts";
import type { Probe, Reach } from "./reach.ts";
import {
  type Column,
  columnOf,
  might,
  type Relation,
  type Routine,
  split,
} from "./schema.ts";
import { type Seeder, signUp } from "./seed.ts";
import { USERS } from "./ties.ts";

import {
  literal,
  quietly,
  same,
  statementOf,
  type Step,
  type Values,
} from "./trials.ts";
import { constantsFor, typed } from "./values.ts";

/** Something that the caller can do to themselves under their own role. */
export interface Promotion {
  readonly how: "update" | "insert" | "sign-up" | "call";
  /** For a call. */
  readonly routine?: Routine;
  readonly table: string;
  /** The columns that it sets, the keys of the metadata, or the arguments. An insert may need none. */
  readonly values: Values;
  readonly steps: Step[];
  /** What the caller can do after it and not before, as far as policies go. */
  readonly gains: readonly Probe[];
}

/** What a function's own check may heed. */
export interface Wanted {
  /** More values to try in a column. */
  values(column: string): unknown[];
  /** What a new row must have in a column, for the check's look-up to find it. */
  asks?(column: Column): unknown;
  heeds(promotion: Pick<Promotion, "how" | "table" | "values">): boolean;
}

const MAX_PER_KIND = 60;

/**
 * Tries what the caller can write to a table, and gives what went through. Without
 * `wanted`, only the columns that policies read are tried.
 */
export async function promotionsIn(
  table: Relation,
  seeder: Seeder,
  reach: Reach,
  wanted?: Wanted,
): Promise<Promotion[]> {
  const { rows } = seeder;
  const { schema, ties, people: { caller } } = rows;
  const claimed = [...schema.meets("claim:app_metadata", "constant"), "admin"];
  const needed = { needed: true, tries: table.id } as const;
  const actor = { ...reach.actor("caller"), ...needed };
  const read = new Set(
    [...schema.through(
      [
        ...reach.dependents.get(table.id) ?? [],
        ...schema.routines.filter(({ triggers }) =>
          triggers.includes(table.id)
        ),
      ]
        .flatMap(({ readings }) => readings),
      true,
    )].flatMap(({ terms }) => [...terms]),
  );
  // Auth's hook may put a role in the token, so that no policy names its column.
  const isTried = (name: string): boolean =>
    wanted !== undefined || read.has(`column:${table.id}.${name}`) ||
    soundsLike("privilege", name);
  const valuesFor = (column: Column): unknown[] => {
    const { name, category } = column;
    const term = `column:${table.id}.${name}` as const;
    const pointer = ties.pointerAt(table.id, name);
    // A trigger may copy it to the column that a policy reads.
    const copies = schema.meets(term, "column").flatMap((copy) =>
      schema.meets(`column:${copy}`, "constant")
    );
    const values = pointer
      ? [
        ...rows.of(pointer.parent, "other").slice(0, 1),
        ...rows.of(pointer.parent, "nobody"),
      ]
        .map((parent) => rows.pointing(pointer, parent)[name])
      : soundsLike("reference", name) && !table.key.includes(name)
      ? rows.of(table.id, "other").map(({ values }) => values[name])
      : [
        ...constantsFor(schema, table, column).reverse(),
        ...typed(column, [
          ...copies,
          ...soundsLike("privilege", name) ? claimed : [],
        ]).reverse(),
        ...{ N: [9999], D: ["2999-01-01"] }[category] ?? [],
      ];
    return [...new Set([...wanted?.values(name) ?? [], ...values])];
  };
  const settings = (command: "insert" | "update"): Values[] =>
    table.columns.filter(({ name, granted, generated }) =>
      !generated && granted.includes(`authenticated ${command}`) &&
      isTried(name)
    ).flatMap((column) =>
      valuesFor(column).map((value) => ({ [column.name]: value }))
    );
  const isPointer = (values: Values): boolean =>
    ties.pointerAt(table.id, Object.keys(values)[0]) !== undefined;
  const own = rows.of(table.id, "caller");
  const tried: Omit<Promotion, "gains" | "table">[] = [];

  if (might(table, "authenticated update") && own.length > 0) {
    const before = own[0].values;
    tried.push(
      ...settings("update").slice(0, MAX_PER_KIND).map((after) => ({
        how: "update" as const,
        values: after,
        steps: [{ ...actor, sql: statementOf(table, { before, after }) }],
      })),
    );
  }
  if (might(table, "authenticated insert")) {
    // What the caller inserted, they could have left out. What a sign-up made, they must delete.
    const room = own.map(({ values: before, madeBy }): Step =>
      madeBy === "insert"
        ? quietly(table, { before })
        : { ...reach.actor("caller"), sql: statementOf(table, { before }) }
    );
    const { pointers = [], plain = [] } = Object.groupBy(
      settings("insert"),
      (one) => isPointer(one) ? "pointers" : "plain",
    );
    // The new row has the id of one that was left out, since a request may name it.
    const old = own.find(({ madeBy }) => madeBy === "insert")?.values ?? {};
    const key = Object.fromEntries(
      table.columns.filter(({ name, granted }) =>
        name in old && table.key.includes(name) &&
        granted.includes("authenticated insert")
      ).map(({ name }) => [name, old[name]]),
    );
    const asked = Object.fromEntries(
      table.columns.filter(({ name }) => !ties.pointerAt(table.id, name))
        .map((column) => [column.name, wanted?.asks?.(column)])
        .filter(([, value]) => value !== undefined),
    );
    const pairs = pointers.flatMap((pointer) =>
      plain.map((one) => ({ ...pointer, ...one }))
    );
    tried.push(
      ...[{}, ...pointers, ...plain, ...pairs].slice(0, MAX_PER_KIND).map((
        values,
      ) => ({
        how: "insert" as const,
        values,
        steps: [...room, {
          ...seeder.insertion(table, { ...key, ...asked, ...values }),
          ...actor,
        }],
      })),
    );
  }
  const leave: Step[] = [
    ...rows.all.filter(({ owner, madeBy }) =>
      owner === "caller" && madeBy === "sign-up"
    )
      .map(({ table, values: before }) =>
        quietly(rows.relation(table), { before })
      ),
    {
      sql: `delete from auth.identities where user_id = ${literal(caller.id)}`,
    },
  ];
  for (const key of seeder.metadataKeys) {
    const columns = schema.meets(`metadata:${key}`, "column").map(split)
      .flatMap(([id, name]) => id === table.id && columnOf(table, name) || []);
    // A trigger may also decide by the metadata, and write a value of its own.
    const isDecisive = columns.length === 0 && !/name/i.test(key) &&
      (table.id === USERS ||
        soundsLike("privilege", key) &&
          schema.routines.some(({ readings }) =>
            readings.some(({ terms }) => terms.has(`metadata:${key}`)) &&
            readings.some(({ written }) => written.has(table.id))
          ));
    const values = new Set([
      ...columns.filter(({ name }) => isTried(name)).flatMap(valuesFor),
      ...isDecisive
        ? [...schema.meets(`metadata:${key}`, "constant"), ...claimed, true]
        : [],
    ]);
    tried.push(
      ...[...values].slice(0, 12).map((value) => ({
        how: "sign-up" as const,
        values: { [key]: value },
        steps: [...leave, {
          ...signUp(caller, { ...seeder.metadataOf("caller"), [key]: value }),
          ...needed,
        }],
      })),
    );
  }
  const kept = tried.filter((one) =>
    wanted?.heeds({ ...one, table: table.id }) ?? true
  );
  const promotions: Promotion[] = [];
  for (const how of ["update", "insert", "sign-up"]) {
    // A value that an update may set, and that gains nothing, gains nothing in a new row either.
    const some = kept.filter((one) =>
      one.how === how &&
      !(how === "insert" && !wanted && promotions.some(({ values, gains }) =>
        gains.length === 0 && same(values, one.values)
      ))
    );
    if (some.length === 0) continue;
    // What a function's check lets through is seen by calling it, so no policy need be probed.
    const gains = await reach.gains(
      wanted ? [] : [table.id],
      some.map(({ steps }) => steps),
    );
    promotions.push(...some.flatMap((one, index) => {
      const found = gains[index];
      return found ? [{ ...one, table: table.id, gains: found }] : [];
    }));
  }
  return promotions;
}
