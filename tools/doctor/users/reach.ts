import { isRecord } from "../../../shared/lib/values.ts";
import { soundsLike } from "../words.ts";
import type { Row, Rows } from "./rows.ts";
import { type Command, might, type Relation } from "./schema.ts";
import { FILES, USERS } from "./ties.ts";
import {
  type Actor,
  picking,
  type Run,
  statementOf,
  type Step,
  type StepResult,
  type Values,
} from "./trials.ts";
import { MARKER } from "./values.ts";

/** Who makes a call: the signed-up caller, or anybody with the public key. */
export type As = "caller" | "anon";

/** One thing that a role may be able to do to a row that is not the caller's. */
export interface Probe {
  readonly row: Row;
  readonly command: Command;
  readonly step: Step;
  /** What an update sets. */
  readonly set?: Values;
}

/** What a role can do before anybody has changed anything. */
export interface Baseline {
  /** What it reads of each table and view. */
  readonly visible: ReadonlyMap<string, Values[]>;
  /** The writes that go through. */
  readonly writes: readonly Probe[];
}

/** Asks Postgres what the API's roles can do to rows that are not the caller's. */
export class Reach {
  /** For each table, those whose policies depend on it. */
  readonly dependents = new Map<string, Relation[]>();
  readonly #relations: Relation[];
  #now = { count: 0, outcomes: new Map<string, StepResult>() };

  constructor(
    readonly rows: Rows,
    readonly run: Run,
    readonly exposed: readonly string[],
    hook: string | undefined,
  ) {
    const { schema } = rows;
    // Outside the API's schemas, only a policy shows what is meant.
    this.#relations = [...schema.relations.values()].filter((relation) =>
      relation.secured || exposed.includes(relation.schema)
    );
    const depend = (gate: string, more: Relation[]): void => {
      this.dependents.set(gate, [
        ...new Set([...this.dependents.get(gate) ?? [], ...more]),
      ]);
    };
    const ofHook = schema.routines.filter(({ id }) => id === hook)
      .flatMap(({ readings }) => readings);
    for (const relation of this.#relations.filter(({ view }) => !view)) {
      const readings = [...schema.through(relation.readings, true)];
      const usesClaims = readings.some(({ terms }) =>
        [...terms].some((term) => /^claim:(?!(sub|role|jwt)$)/.test(term))
      );
      const gates = [...readings, ...usesClaims ? schema.through(ofHook) : []]
        .flatMap(({ relations }) => [...relations]);
      for (const gate of new Set(usesClaims ? [...gates, USERS] : gates)) {
        depend(gate, [relation]);
      }
    }
    // A table whose trigger writes to such a table is as good as that.
    for (const { triggers, readings } of schema.routines) {
      const behind = [...schema.through(triggers.length > 0 ? readings : [])]
        .flatMap(({ written }) =>
          [...written].flatMap((id) => this.dependents.get(id) ?? [])
        );
      if (behind.length > 0) triggers.forEach((table) => depend(table, behind));
    }
  }

  actor(as: As): Required<Pick<Actor, "role">> & Actor {
    return as === "anon"
      ? { role: "anon" }
      : { role: "authenticated", user: this.rows.people.caller.id };
  }

  /** The step that gives all that a role can read of a relation. */
  reading({ id, sql, columns }: Relation, as: As): Step {
    const actor = this.actor(as);
    const granted = columns.filter(({ granted }) =>
      granted.includes(`${actor.role} select`)
    ).map(({ sql }) => sql);
    return {
      ...actor,
      sql:
        `select jsonb_agg(t.*) from (select ${granted} from ${sql} limit 50000) as t`,
      gives: true,
      tries: id,
    };
  }

  /** Each thing to try on a table: on the other user's first row, else on nobody's, and on every file. */
  probes(table: Relation, as: As): Probe[] {
    const { rows } = this;
    const actor = this.actor(as);
    const own = [...rows.of(table.id, "other"), ...rows.of(table.id, "nobody")];
    const settable = table.columns.filter((
      { granted, generated, default: given },
    ) =>
      granted.includes(`${actor.role} update`) && !generated &&
      given !== "identity()"
    );
    return (table.id === FILES ? own : own.slice(0, 1)).flatMap((row) => {
      const before = row.values;
      const probe = (command: Command, sql: string, set?: Values): Probe[] =>
        might(table, `${actor.role} ${command}`)
          ? [{
            row,
            command,
            set,
            step: {
              ...actor,
              sql,
              undone: true,
              tries: table.id,
              ...command === "select" && { gives: true },
            },
          }]
          : [];
      const update = (after: Values): Probe[] =>
        Object.keys(after).length > 0
          ? probe("update", statementOf(table, { before, after }), after)
          : [];
      const marked = settable.find(({ name, category }) =>
        category === "S" && String(before[name]).match(MARKER) &&
        !table.key.includes(name) && !soundsLike("reference", name) &&
        table.id !== FILES
      );
      const { name = "" } = marked ?? settable.at(-1) ?? {};
      const file = {
        bucket_id: before.bucket_id,
        name: "new.png",
        owner: actor.user,
        owner_id: actor.user,
      };
      return [
        ...probe(
          "select",
          `select 'true'::jsonb from ${table.sql} as t where ${
            picking(table, before)
          }`,
        ),
        ...update(
          name
            ? {
              [name]: marked
                ? String(before[name]).replace(/kg./, "kgx")
                : before[name],
            }
            : {},
        ),
        // A policy's `with check` may let a row be changed only by taking it over.
        ...update(Object.fromEntries(
          settable.filter(({ name }) =>
            actor.user && rows.ties.holdsUser(table.id, name)
          )
            .map(({ name }) => [name, actor.user]),
        )),
        ...probe("delete", statementOf(table, { before })),
        ...table.id === FILES
          ? probe("insert", statementOf(table, { after: file }))
          : [],
      ];
    });
  }

  async baseline(as: As): Promise<Baseline> {
    const { role } = this.actor(as);
    const readable = this.#relations.filter((one) =>
      might(one, `${role} select`)
    );
    const read = await this.run(readable.map((one) => [this.reading(one, as)]));
    const visible = new Map(
      readable.map(({ id }, index) => [id, rowsIn(read[index][0])]),
    );
    // The Data API wants a filter, and a filter sees only what the role can read.
    const probes = readable.filter(({ id, view }) =>
      !view &&
      visible.get(id)?.some((values) =>
        this.rows.find(id, values)?.owner !== "caller"
      )
    ).flatMap((table) => this.probes(table, as))
      .filter(({ command }) => command === "update" || command === "delete");
    const outcomes = await this.run(probes.map(({ step }) => [step]));
    return {
      visible,
      writes: probes.filter((_, at) => passes(outcomes[at][0])),
    };
  }

  /** The caller's probes of the tables whose policies depend on these. */
  probesBehind(gates: Iterable<string>): Probe[] {
    const tables = [...gates].flatMap((id) => this.dependents.get(id) ?? []);
    return [...new Set(tables)].flatMap((table) =>
      this.probes(table, "caller")
    );
  }

  /** For each list of steps, what the caller can do after it and not before. Undefined if a step that is needed did nothing. */
  async gains(
    gates: Iterable<string>,
    trials: Step[][],
  ): Promise<(Probe[] | undefined)[]> {
    const all = this.probesBehind(gates);
    const closed = refused(all, await this.#outcomesNow(all));
    const passing = async (
      steps: Step[],
      probes: Probe[],
    ): Promise<Probe[] | undefined> => {
      const [own] = await this.run([[
        ...steps,
        ...probes.map(({ step }) => step),
      ]]);
      const { length } = steps;
      return own.length >= length && own[length - 1].changes.length > 0
        ? probes.filter((_, at) => passes(own[length + at]))
        : undefined;
    };
    // A row that cannot be read cannot be picked for a write, so those writes wait for a gain.
    const unread = new Set(
      closed.filter(({ command }) => command === "select").map(({ row }) =>
        row
      ),
    );
    const first = closed.filter(({ row, command }) =>
      !unread.has(row) || command === "select" || command === "insert"
    );
    const gains = [];
    // Each list may have hundreds of probes, and no statement may take long.
    for (const steps of trials) {
      const found = await passing(steps, first);
      gains.push(found?.length ? await passing(steps, closed) : found);
    }
    return gains;
  }

  /** What the caller's probes do as things stand. Many tables share their probes, and only a new row changes what they do. */
  async #outcomesNow(probes: readonly Probe[]): Promise<StepResult[]> {
    const count = this.rows.all.length;
    if (this.#now.count !== count) this.#now = { count, outcomes: new Map() };
    const { outcomes } = this.#now;
    const steps = probes.map(({ step }) => step).filter(({ sql }) =>
      !outcomes.has(sql)
    );
    const [fresh = []] = await this.run(steps.length > 0 ? [steps] : []);
    steps.forEach(({ sql }, at) => outcomes.set(sql, fresh[at]));
    return probes.flatMap(({ step }) => outcomes.get(step.sql) ?? []);
  }
}

/** The rows that a step read. */
export function rowsIn({ value }: StepResult): Values[] {
  return Array.isArray(value) ? value.filter(isRecord) : [];
}

/** Whether a probe went through. */
export function passes({ value, changes }: StepResult): boolean {
  return value === true || changes.length > 0;
}

/** The probes that were refused, where no other of the same command on the same row went through. */
export function refused(
  probes: readonly Probe[],
  outcomes: readonly StepResult[],
): Probe[] {
  const open = Map.groupBy(
    probes.filter((_, at) => passes(outcomes[at])),
    ({ row }) => row,
  );
  return probes.filter(({ row, command }) =>
    !open.get(row)?.some((one) => one.command === command)
  );
}
