import type { Person, Row, Rows, User } from "./rows.ts";
import { soundsLike } from "../words.ts";
import { type Column, might, type Relation } from "./schema.ts";
import { FILES, USERS } from "./ties.ts";
import {
  literal,
  quietly,
  type Run,
  statementOf,
  type Step,
  type StepResult,
  type Values,
} from "./trials.ts";
import {
  constantsFor,
  isSecret,
  MARKER,
  markerOf,
  numberOf,
  samples,
} from "./values.ts";

/** The search for a row that a table accepts. */
interface Draft {
  readonly table: Relation;
  readonly owner: Row["owner"];
  /** Which of its choices each column has. */
  readonly picks: Record<string, number>;
  /** A row goes in with its triggers, else past them, and at last with only what it must have. */
  stage: 0 | 1 | 2;
  /** Whether the caller's row points at nothing that it need not. */
  bare?: boolean;
  tries: number;
}

const MAX_TRIES = 80;

/** The statement by which Auth signs a user up. */
export function signUp({ id, email }: Person, metadata: Values): Step {
  return {
    sql: `with added as (
      insert into auth.users (instance_id, id, aud, role, email, raw_app_meta_data, raw_user_meta_data, created_at, updated_at)
      values ('00000000-0000-0000-0000-000000000000', ${
      literal(id)
    }, 'authenticated', 'authenticated', ${literal(email)},
        '{"provider": "email", "providers": ["email"]}', ${
      literal(metadata)
    }, now(), now()) returning *)
      insert into auth.identities (provider_id, user_id, provider, identity_data, created_at, updated_at)
      select id, id, 'email', jsonb_build_object('sub', id, 'email', email), now(), now() from added`,
  };
}

/** Gives the users their accounts, rows and files. */
export class Seeder {
  /** Tables that took no row and views that show none, with the reason. */
  readonly unseeded = new Map<string, string>();
  /** The keys of the metadata that sign-up's triggers read. */
  readonly metadataKeys: string[];
  readonly #picks = new Map<string, Draft["picks"]>();
  readonly #levels: Relation[][] = [];
  #signUpIsBroken = false;

  constructor(readonly rows: Rows, readonly run: Run) {
    const { schema, ties } = rows;
    const onSignUp = schema.routines.filter(({ triggers }) =>
      triggers.includes(USERS)
    );
    this.metadataKeys = [
      ...new Set(
        [...schema.through(onSignUp.flatMap(({ readings }) => readings))]
          .flatMap(({ terms }) => [...terms])
          .flatMap((term) => /^metadata:(.*)/.exec(term)?.[1] ?? []),
      ),
    ];
    // Parents come first. In a circle, it is a pointer that may be null that waits.
    for (const left = new Set(ties.tables); left.size > 0;) {
      const ready = (strict: boolean): Relation[] =>
        [...left].filter((table) =>
          ties.pointers(table.id).every(({ parent, columns }) => {
            const above = schema.relations.get(parent);
            return !above || above === table || !left.has(above) ||
              !strict &&
                table.columns.some(({ name, required }) =>
                  columns.includes(name) && !required
                );
          })
        );
      const level = [ready(true), ready(false).slice(0, 1), [...left]]
        .find(({ length }) => length > 0) ?? [];
      this.#levels.push(level);
      level.forEach((table) => left.delete(table));
    }
  }

  /** Makes the accounts, and all that is not the caller's. */
  async seedOthers(): Promise<void> {
    const { rows } = this;
    const { ties } = rows;
    const filled = ties.tables.filter(({ filled }) => filled);
    const found = await this.run(filled.map(({ sql }) => [{
      sql: `select jsonb_agg(t.*) from (select * from ${sql} limit 10) as t`,
      gives: true,
    }]));
    filled.forEach(({ id: table }, index) => {
      const rank = (row: Values): number =>
        Number(soundsLike("privileged", Object.values(row).join()));
      const { value } = found[index][0];
      for (
        const after of Array.isArray(value)
          ? value.sort((a, b) => rank(a) - rank(b))
          : []
      ) {
        rows.note({ table, after }, { owner: "nobody", madeBy: "migration" });
      }
    });
    for (const user of ["first", "other", "caller"] as const) {
      await this.#signUp(user);
    }
    await this.#addFiles("other", rows.schema.buckets);

    // The first user needs rows only where a sum or a second party calls for them.
    const needsFirst = new Set(
      ties.tables.filter(({ id, columns }) =>
        columns.some(({ name, category, default: given }) =>
          category === "N" && !ties.pointerAt(id, name) &&
          !/\(\)$|^nextval/.test(given ?? "")
        ) || ties.pointers(id).length > 1
      ).map(({ id }) => id),
    );
    for (const id of needsFirst) {
      ties.pointers(id).forEach(({ parent }) => needsFirst.add(parent));
    }
    for (const level of this.#levels) {
      const { tied = [], free = [] } = Object.groupBy(
        level,
        ({ id }) => ties.tied.has(id) ? "tied" : "free",
      );
      await this.#insert(free, "nobody");
      await this.#insert(tied, "other");
      await this.#insert(
        tied.filter(({ id }) => needsFirst.has(id) && !this.unseeded.has(id)),
        "first",
      );
    }
    await this.#fillIn();

    const views = [...rows.schema.relations.values()].filter(({ view }) =>
      view
    );
    const shown = await this.run(views.map(({ sql }) => [{
      sql: `select to_jsonb(exists(select from ${sql}))`,
      gives: true,
    }]));
    views.filter((_, at) => !shown[at][0].value)
      .forEach(({ id }) => this.unseeded.set(id, "it shows no row"));
  }

  /**
   * Gives the caller what their own role may insert. `raises` says whether a step would give
   * them more access, and is asked of the tables in `gates`.
   */
  async seedCaller(
    gates: Pick<Set<string>, "has">,
    raises: (table: string, step: Step) => Promise<boolean>,
  ): Promise<void> {
    const { rows } = this;
    // A sign-up's routine may have no trigger in a migration, or need a table that is missing.
    const lost = rows.schema.routines.filter(({ triggers, name, definition }) =>
      triggers.length > 0
        ? triggers.includes(USERS) && this.#signUpIsBroken
        : definition.includes("RETURNS trigger") && soundsLike("signUp", name)
    ).flatMap(({ readings }) =>
      readings.flatMap(({ written }) => [...written])
    );
    for (const level of this.#levels) {
      await this.#insert(
        level.filter(({ id, name }) =>
          lost.includes(id) && rows.ties.tied.has(id) &&
          !soundsLike("privileged", name)
        ),
        "caller",
        1,
      );
      const tables: Relation[] = [];
      for (const table of level) {
        const { id, name } = table;
        if (
          rows.ties.tied.has(id) && might(table, "authenticated insert") &&
          !soundsLike("privileged", name) &&
          !(gates.has(id) && await raises(id, this.insertion(table, {})))
        ) tables.push(table);
      }
      await this.#insert(tables, "caller");

      for (const table of level.filter((one) => this.#lacksSetUp(one))) {
        // It has one try, with the other user's choices, since the next choice may be an admin's role.
        const step = this.insertion(table, {}, 1);
        if (gates.has(table.id) && await raises(table.id, step)) continue;
        await this.#keep([[step, {
          owner: "caller",
          madeBy: "sign-up",
          table: table.id,
        }]]);
      }
    }
    await this.#addFiles("caller", await this.#openBuckets());
  }

  /** A user has a plain profile, and what else they may edit as their own, even where only the app's server makes it. */
  #lacksSetUp(table: Relation): boolean {
    const { id, name, columns } = table;
    const { rows } = this;
    const [theirs] = rows.of(id, "other");
    // A row in a table of drivers or admins would make the caller one.
    const isSetting = might(table, "authenticated update") &&
      !might(table, "authenticated insert") &&
      columns.some((column) =>
        rows.schema.meets(`column:${id}.${column.name}`, "claim").includes(
          "sub",
        )
      ) &&
      (["privileged", "privilege", "kindOfPerson"] as const).every((kind) =>
        !soundsLike(kind, name)
      );
    return (isSetting || soundsLike("profiles", name)) && theirs &&
      rows.of(id, "caller").length === 0 &&
      !soundsLike("privileged", Object.values(theirs.values).join());
  }

  /** The step by which the caller adds a row of their own, with some values set. */
  insertion(table: Relation, values: Values, stage: Draft["stage"] = 0): Step {
    const picks = this.#picks.get(table.id) ?? {};
    return this.#stepOf(
      { table, owner: "caller", picks, stage, tries: 0 },
      values,
    );
  }

  /** What an app would send at sign-up: names, or with `all`, whatever the triggers read. */
  metadataOf(user: User, all = false): Values {
    const { schema, people } = this.rows;
    return Object.fromEntries(
      this.metadataKeys.filter((key) => all || /name/i.test(key)).map((key) => [
        key,
        !/name/i.test(key) &&
          schema.meets(`metadata:${key}`, "constant")
            .find((text) => text && !soundsLike("privileged", text)) ||
        markerOf(people[user].id + key),
      ]),
    );
  }

  async #signUp(user: User): Promise<void> {
    const person = this.rows.people[user];
    const where = `where id = ${literal(person.id)}`;
    const made = { owner: user, madeBy: "sign-up" } as const;
    // A trigger may want more metadata, or be broken.
    for (
      const step of [
        signUp(person, this.metadataOf(user)),
        signUp(person, this.metadataOf(user, true)),
        { ...signUp(person, {}), quiet: true as const },
      ]
    ) {
      this.#signUpIsBroken = step.quiet === true;
      if (!(await this.#keep([[step, made]]))[0].error) break;
    }
    const note = { note: markerOf(person.id + "metadata") };
    const [, { value, error }] = await this.#keep([
      [
        { sql: `update auth.users set email_confirmed_at = now() ${where}` },
        made,
      ],
      [{
        sql: `update auth.users as t set email_confirmed_at = now(), phone = ${
          literal(person.phone)
        },
          raw_user_meta_data = raw_user_meta_data || ${
          literal(note)
        } ${where} returning to_jsonb(t.*)`,
        quiet: true,
        gives: true,
      }, { ...made, table: USERS }],
    ]);
    if (!value) throw new Error(`nobody can sign up: ${error?.message}`);
  }

  /** The buckets where the caller may upload to a folder of their own. */
  async #openBuckets(): Promise<{ id: string }[]> {
    const { rows } = this;
    const { buckets } = rows.schema;
    const user = rows.people.caller.id;
    const outcomes = await this.run(buckets.map(({ id }) => [{
      role: "authenticated",
      user,
      sql: statementOf(rows.relation(FILES), {
        after: {
          bucket_id: id,
          name: rows.pathOf("caller"),
          owner: user,
          owner_id: user,
        },
      }),
    }]));
    return buckets.filter((_, at) => !outcomes[at][0].error);
  }

  async #addFiles(
    owner: User,
    buckets: readonly { id: string }[],
  ): Promise<void> {
    const user = this.rows.people[owner].id;
    const made = { owner, madeBy: "insert", table: FILES } as const;
    await this.#keep(buckets.flatMap(({ id }) => {
      const [bucket, path] = [id, this.rows.pathOf(owner)].map((text) =>
        literal(text)
      );
      // Some functions stop at a file with too little in it.
      const content = `${markerOf(user + id)} `.repeat(20);
      return [[{
        sql: `select keygate_local.put_file(${bucket}, ${path}, '${content}', ${
          literal(user)
        }, 'image/png')`,
        quiet: true,
      }, made], [{
        sql:
          `select to_jsonb(t.*) from storage.objects as t where bucket_id = ${bucket} and name = ${path}`,
        gives: true,
      }, made]];
    }));
  }

  /** Runs steps for good, and notes their rows. A step that gives a row names its `table`. */
  async #keep(
    steps:
      (readonly [Step, Pick<Row, "owner" | "madeBy"> & { table?: string }])[],
  ): Promise<StepResult[]> {
    const { rows } = this;
    const outcomes = await this.run(steps.map(([step]) => [step]), {
      keep: true,
    });
    return outcomes.map(([outcome], index) => {
      const { owner, madeBy, table: own } = steps[index][1];
      for (const change of outcome.changes) {
        const { table, after = {} } = change;
        // What a sign-up makes is the user's, even with no sign of that in it.
        const isTheirs = owner !== "nobody" && (rows.ties.tied.has(table) ||
          madeBy === "sign-up" || rows.mentions(owner, after));
        rows.note(change, {
          owner: isTheirs ? owner : "nobody",
          madeBy: madeBy === "insert" && table !== own ? "trigger" : madeBy,
        });
      }
      if (own && outcome.value) {
        const after = { ...outcome.value };
        const before = rows.of(own, owner).find(({ values }) =>
          rows.relation(own).key.length === 0 ||
          values === rows.find(own, after)?.values
        )?.values;
        rows.note({ table: own, before, after }, { owner, madeBy });
      }
      return outcome;
    });
  }

  #stepOf(
    { table, owner, picks, stage, bare }: Draft,
    given: Values = {},
  ): Step {
    const { ties } = this.rows;
    const after: Values = {};
    const role = owner === "caller" && stage === 0
      ? "authenticated"
      : undefined;
    for (const column of table.columns) {
      const { name, required, granted } = column;
      if (role && !granted.includes("authenticated insert")) continue;
      const isLeftOut = ties.pointerAt(table.id, name)
        ? bare && !ties.holdsUser(table.id, name)
        : stage === 2;
      if (isLeftOut && !required) continue;
      const choices = this.rows.choices(table, column, owner);
      after[name] = choices[(picks[name] ?? 0) % choices.length];
    }
    const change = { after: { ...after, ...given } };
    return {
      ...stage > 0
        ? quietly(table, change)
        : { sql: statementOf(table, change) },
      user: owner === "nobody" ? undefined : this.rows.people[owner].id,
      role,
    };
  }

  async #insert(
    tables: Relation[],
    owner: Row["owner"],
    stage: Draft["stage"] = 0,
  ): Promise<void> {
    const lacks = ({ table }: Draft): boolean =>
      this.rows.of(table.id, owner).length === 0;
    let drafts = tables.map((table): Draft => {
      const picks = { ...this.#picks.get(table.id) };
      return { table, owner, picks, stage, tries: 0 };
    });
    while ((drafts = drafts.filter(lacks)).length > 0) {
      const outcomes = await this.#keep(drafts.map((draft) => [
        this.#stepOf(draft),
        {
          owner,
          madeBy: stage > 0 ? "sign-up" : "insert",
          table: draft.table.id,
        },
      ]));
      drafts = drafts.filter((draft, index) => {
        const { error } = outcomes[index];
        if (!lacks(draft)) {
          this.#picks.set(
            draft.table.id,
            this.#picks.get(draft.table.id) ?? draft.picks,
          );
          return false;
        }
        if (this.#revise(draft, error)) return true;
        if (owner === "other" || owner === "nobody") {
          this.unseeded.set(
            draft.table.id,
            error?.message ?? "a rule drops it",
          );
        }
        return false;
      });
    }
  }

  /** Changes a draft that was refused. False if there is nothing left to try. */
  #revise(draft: Draft, error: StepResult["error"]): boolean {
    const { table, owner, picks } = draft;
    const broken = table.constraints.find(({ name, kind }) =>
      name === error?.constraint && kind !== "f"
    );
    // With no trigger left to blame, an error that names nothing may come of a generated column.
    const suspects = broken?.columns ??
      table.columns.filter(({ name, category, generated }) =>
        name === error?.column ||
        draft.stage > 0 && !error?.column && category === "N" && !generated
      ).map(({ name }) => name);
    const limit = owner === "other" || owner === "nobody" ? MAX_TRIES : 8;
    if (suspects.length > 0 && ++draft.tries < limit) {
      // Among several columns, a walk that looks random but is the same in every run.
      const [which, how] = ["which", "how"].map((seed) =>
        numberOf(seed + draft.tries)
      );
      const name = suspects[which % suspects.length];
      picks[name] = suspects.length > 1 && how % 3 > 0
        ? Number(!picks[name])
        : (picks[name] ?? 0) + 1;
      return true;
    }
    if (owner === "caller") {
      if (draft.bare) return false;
      draft.bare = true;
      return true;
    }
    if (draft.stage === 2) return false;
    draft.stage = draft.stage === 0 && draft.tries < limit ? 1 : 2;
    draft.tries = 0;
    return true;
  }

  /** Closes the circles of pointers, and puts markers in the rows that triggers made. */
  async #fillIn(): Promise<void> {
    const { rows } = this;
    const isWanted = (
      table: Relation,
      column: Column,
      { values, owner, madeBy }: Row,
    ): boolean => {
      const { name, category } = column;
      const [value, pointer] = [
        values[name],
        rows.ties.pointerAt(table.id, name),
      ];
      if (madeBy === "migration") {
        return value === null && isSecret(table, name);
      }
      if (pointer) {
        return value === null
          ? pointer.parent !== table.id
          : samples(column, rows.seedOf(owner, table.id, name)).includes(value);
      }
      return madeBy !== "insert" &&
        (/^(null|0|""|\{\}|\[\])$/.test(JSON.stringify(value)) ||
          category === "S" && !table.key.includes(name) &&
            !soundsLike("state", name) &&
            !String(value).match(MARKER) && !String(value).includes("@") &&
            constantsFor(rows.schema, table, column).length < 2);
    };
    // One column at a time, so that a check which refuses one value costs no other.
    await this.#keep(
      rows.ties.tables.flatMap((table) =>
        [...rows.of(table.id, "other"), ...rows.of(table.id, "nobody")].flatMap(
          (row) =>
            table.columns.filter((column) =>
              !column.generated && isWanted(table, column, row)
            ).flatMap((column) => {
              const [value = null] = rows.choices(table, column, row.owner);
              const step = quietly(table, {
                before: row.values,
                after: { [column.name]: value },
              });
              return value === null ? [] : [[step, row] as const];
            }),
        )
      ),
    );
  }
}
