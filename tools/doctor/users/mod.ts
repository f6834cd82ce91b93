import type { Database, Scratch } from "../../local/database/mod.ts";
import { type Term, variableOf } from "../../source/sql.ts";
import type { Person } from "./rows.ts";
import { soundsLike, wordsOf } from "../words.ts";
import { exposedSchemas, tokenHook } from "./config.ts";
import { type Call, type Harm, Judge } from "./judge.ts";
import { adoptOutsiders } from "./outsiders.ts";
import { type Promotion, promotionsIn, type Wanted } from "./promotions.ts";
import { type As, type Baseline, Reach } from "./reach.ts";
import { promotingCalls } from "./routine_calls.ts";
import { type Row, Rows } from "./rows.ts";
import { columnOf, might, readSchema, type Schema, split } from "./schema.ts";
import { Seeder } from "./seed.ts";
import { FILES, tiesIn, type UserColumns } from "./ties.ts";
import {
  type Change,
  literal,
  quietly,
  startTrials,
  type Step,
  type StepResult,
  type Values,
} from "./trials.ts";
import { constantsFor, isRandom, isSecret, samples, typed } from "./values.ts";

export { levelFor } from "./config.ts";
export type { As, Call, Change, Harm, Promotion, Row };

/** Signs up the two users and gives them their rows. It is committed, so every scratch sees it. */
export async function populate(
  database: Database,
  people: { caller: Person; other: Person },
  { userColumns }: { userColumns: UserColumns },
): Promise<Population> {
  const schema = await readSchema(database);
  const id = crypto.randomUUID();
  const first = {
    id,
    email: `first-${id.slice(-8)}@example.com`,
    phone: "12025550100",
  };
  const rows = new Rows(schema, tiesIn(schema, userColumns), {
    ...people,
    first,
  });
  const hook = tokenHook(database.project);
  const tables = [...schema.relations.values()].filter(({ view }) => !view);
  const broken = new Map<string, string>();
  const run = await startTrials(
    database.postgres,
    tables,
    hook?.replace(/\w+/g, '"$&"'),
    broken,
  );
  const seeder = new Seeder(rows, run);
  const reach = new Reach(rows, run, await exposedSchemas(database), hook);

  await seeder.seedOthers();
  await seeder.seedCaller(reach.dependents, async (table, step) => {
    const [gains = []] = await reach.gains([table], [[{
      ...step,
      needed: true,
    }]]);
    return gains.length > 0;
  });
  await database.postgres.exec("truncate keygate_doctor.changes");
  const baselines = {
    caller: await reach.baseline("caller"),
    anon: await reach.baseline("anon"),
  };
  adoptOutsiders(rows, Object.values(baselines));
  return new Population(
    seeder,
    reach,
    baselines,
    broken,
    lostWritePolicies(database, schema),
  );
}

/** The tables that no migration makes, although one has a policy for writing to them that asks for no role. */
function lostWritePolicies({ skipped }: Database, schema: Schema): Set<string> {
  return new Set(
    skipped.flatMap(({ source: { creates, text } }) =>
      creates?.kind === "policy" && !/\bfor\s+(select|delete)\b/i.test(text) &&
        !soundsLike(
          "privileged",
          text.replace(/^.*?\b(using|check)\s*\(/is, ""),
        )
        ? `${creates.schema ?? "public"}.${creates.table}`
        : []
    ).filter((id) => !schema.relations.has(id)),
  );
}

/** The two users' rows, and the judge of what a call does to them. Tables are `schema.name`, with no quotes. */
export class Population {
  readonly schema: Schema;
  /** The other user's, the caller's and nobody's. */
  readonly rows: readonly Row[];
  /** Tables that took no row and views that show none, with the reason. */
  readonly unseeded: ReadonlyMap<string, string>;
  readonly judge: Judge;
  readonly #seeder: Seeder;
  readonly #promotions = new Map<string, Promise<Promotion[]>>();

  constructor(
    seeder: Seeder,
    readonly reach: Reach,
    readonly baselines: Record<As, Baseline>,
    /** Tables whose policies or triggers have failed so far, with the error. */
    readonly broken: ReadonlyMap<string, string>,
    /** Tables that are missing, and that users may be able to write. */
    readonly missingButWritable: ReadonlySet<string>,
  ) {
    this.#seeder = seeder;
    this.schema = reach.rows.schema;
    this.rows = reach.rows.all.filter(({ owner }) => owner !== "first");
    this.unseeded = seeder.unseeded;
    this.judge = new Judge(reach, baselines);
  }

  /** What the caller would send to name an owner's thing in a column, if the caller may know it. */
  known(table: string, column: string, owner: "other" | "caller"): unknown {
    const { rows } = this.reach;
    const relation = this.schema.relations.get(table);
    const kind = columnOf(relation, column);
    if (!relation || !kind) return undefined;
    if (relation.view) {
      return relation.readings.flatMap(({ relations }) => [...relations])
        .map((source) => this.known(source, column, owner))
        .find((value) => value !== undefined) ?? this.named(column, owner);
    }
    const pointer = rows.ties.pointerAt(table, column);
    if (pointer) {
      return rows.ties.holdsUser(table, column)
        ? rows.people[owner].id
        : rows.pointing(pointer, rows.parentFor(pointer, owner))[column];
    }
    if (table === FILES && column === "name") return rows.pathOf(owner);
    const row = rows.parentFor({ parent: table, columns: [], to: [] }, owner);
    const value = row?.values[column] ?? undefined;
    const isNamed = relation.key.includes(column) ||
      !isRandom(kind) && !soundsLike("issued", column) &&
        (["reference", "address", "phone", "filePath"] as const).some((kind) =>
          soundsLike(kind, column)
        ) ||
      row?.owner === "nobody";
    const isShown = this.baselines.caller.visible.get(table)?.some((values) =>
      values[column] === value
    );
    return row?.owner === "caller" || isShown ||
        isNamed && !isSecret(relation, column)
      ? value
      : undefined;
  }

  /** The same for a routine's argument: by where the body uses it, or else by its name. */
  knownArgument(
    routine: string,
    argument: string,
    owner: "other" | "caller",
  ): unknown {
    const { rows } = this.reach;
    const term = this.#argument(routine, argument);
    if (this.schema.meets(term, "claim").includes("sub")) {
      return rows.people[owner].id;
    }
    const columns = this.schema.meets(term, "column").map(split);
    return columns.filter(([table, column]) =>
      rows.ties.pointerAt(table, column) ||
      rows.relation(table).key.includes(column) ||
      this.schema.meets(term, "column", "compared").includes(
        `${table}.${column}`,
      )
    ).map(([table, column]) => this.known(table, column, owner))
      .find((value) => value !== undefined) ?? this.named(argument, owner);
  }

  /** The owner's id, address or row that a name such as `p_team_id` stands for. */
  named(name: string, owner: "other" | "caller"): unknown {
    const { people, ties } = this.reach.rows;
    if (soundsLike("address", name)) return people[owner].email;
    if (soundsLike("userColumn", name)) return people[owner].id;
    const stem = /(\w+) id$/.exec(wordsOf(name))?.[1].replace(/y$/, "");
    const table = stem &&
      ties.tables.find((one) =>
        wordsOf(one.name).replace(/(ie|e|y)?s?$/, "") === stem.replace(/e$/, "")
      );
    return table ? this.known(table.id, table.key[0], owner) : undefined;
  }

  /** The address of the other user's account, and those in their rows. */
  addressesOfOther(): string[] {
    return [
      this.reach.rows.people.other.email,
      ...this.judge.hidden.anon.filter(({ kind }) => kind === "address").map((
        { text },
      ) => text),
    ];
  }

  /** The tables that a routine reads or writes, or those that it calls do. Undefined if no migration makes it. */
  tablesOf(
    routine: string,
    kind: "relations" | "written",
  ): string[] | undefined {
    const { schema } = this;
    const own = schema.routines.filter(({ id }) => id === routine);
    const readings = [
      ...schema.through(own.flatMap(({ readings }) => readings)),
    ];
    return own.length > 0
      ? [...new Set(readings.flatMap((reading) => [...reading[kind]]))]
      : undefined;
  }

  /** Values that a column accepts: what SQL compares it with, or else one that fits. */
  fitting(table: string, name: string): unknown[] {
    const relation = this.schema.relations.get(table);
    const column = columnOf(relation, name);
    if (!relation || !column) return [];
    const constants = constantsFor(this.schema, relation, column);
    return constants.length > 0
      ? constants
      : this.reach.rows.choices(relation, column, "caller")
        .filter((value) => value !== undefined && value !== null).slice(0, 1);
  }

  /** The same for a routine's argument. */
  fittingArgument(routine: string, argument: string): unknown[] {
    const term = this.#argument(routine, argument);
    const kind = this.schema.routines.filter(({ id }) =>
      term === variableOf(id, argument)
    )
      .flatMap(({ parameters }) => parameters).find(({ name }) =>
        name === argument
      );
    if (!kind) return [];
    const ofColumns = this.schema.meets(term, "column").flatMap((column) =>
      this.fitting(...split(column))
    );
    const constants = typed(kind, [
      ...this.schema.meets(term, "constant"),
      ...ofColumns.map(String),
    ]);
    return kind.category === "N"
      ? [...new Set([1, ...constants])]
      : constants.length > 0
      ? constants
      : samples(kind, argument).slice(0, 1);
  }

  /** Whether a table or a view is there, and holds nothing that is kept from the caller. */
  isShown(table: string): boolean {
    const relation = this.schema.relations.get(table);
    const { rows } = this.reach;
    const visible = this.baselines.caller.visible.get(table) ?? [];
    if (!relation) return false;
    return relation.view
      ? might(relation, "authenticated select")
      : visible.some((values) => rows.find(table, values)?.owner !== "caller");
  }

  /** The changes made so far in a scratch, in order. It asks nothing of one that has not written. */
  changesIn(scratch: Scratch): Promise<Change[]> {
    return this.judge.changesIn(scratch);
  }

  /** Gives a row other values in a scratch, or with none removes it, past every trigger. That counts as no change. */
  async arrange(
    scratch: Scratch,
    { table, values: before }: Row,
    after?: Values,
  ): Promise<boolean> {
    const step = quietly(this.reach.rows.relation(table), { before, after });
    return Boolean((await this.perform(scratch, [step])).value);
  }

  /** Judges a call, with its scratch still open. Gives what the caller's own role could not have done, worst first. */
  harmsIn(scratch: Scratch, call: Call): Promise<Harm[]> {
    return this.judge.harmsIn(scratch, call);
  }

  /** What the caller can do to themselves in these tables. It waits for every scratch that has written. */
  async selfPromotions(
    tables: Iterable<string>,
    wanted?: Wanted,
  ): Promise<Promotion[]> {
    const found: Promotion[] = [];
    for (const id of tables) {
      const table = this.schema.relations.get(id);
      if (!table || table.view || id === FILES) continue;
      const search = (): Promise<Promotion[]> =>
        promotionsIn(table, this.#seeder, this.reach, wanted);
      found.push(
        ...await (wanted ? search() : this.#once(`write ${id}`, search)),
      );
    }
    return found;
  }

  /** What the caller can do to themselves in a table through a routine. */
  promotingCalls(table: string): Promise<Promotion[]> {
    return this.#once(`call ${table}`, () => promotingCalls(this, table));
  }

  /** Whether the caller's metadata keeps these values. A trigger may put others in their place. */
  async keepsMetadata(values: Values): Promise<boolean> {
    const id = literal(this.reach.rows.people.caller.id);
    const [[, { value }]] = await this.reach.run([[
      {
        sql:
          `update auth.users set raw_user_meta_data = raw_user_meta_data || ${
            literal(values)
          } where id = ${id}`,
      },
      {
        sql: `select to_jsonb(raw_user_meta_data @> ${
          literal(values)
        }) from auth.users where id = ${id}`,
        gives: true,
      },
    ]]);
    return value === true;
  }

  /** Carries out a promotion in a scratch. That counts as no change. */
  async promote(scratch: Scratch, { steps }: Promotion): Promise<void> {
    await this.perform(scratch, [...steps, {
      sql: "delete from keygate_doctor.changes",
    }]);
  }

  /** Takes steps in a scratch, and gives the outcome of the last. */
  async perform(scratch: Scratch, steps: Step[]): Promise<StepResult> {
    const [outcomes] = await scratch.use((on) =>
      this.reach.run([steps], { on, keep: true })
    );
    return outcomes[outcomes.length - 1];
  }

  /** Throws if the database was built anew, and so has none of these rows. */
  async assertIntact(): Promise<void> {
    await this.reach.run([[]]).catch(() => {
      throw new Error(
        "a statement stopped the local database, and their rows were lost",
      );
    });
  }

  #once(key: string, search: () => Promise<Promotion[]>): Promise<Promotion[]> {
    const found = this.#promotions.get(key) ?? search();
    this.#promotions.set(key, found);
    return found;
  }

  #argument(routine: string, argument: string): Term {
    const id = routine.includes(".")
      ? routine
      : this.schema.names.routine(routine)?.id;
    return variableOf(id ?? routine, argument);
  }
}
