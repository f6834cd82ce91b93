import type { Scratch } from "../../local/database/mod.ts";
import { isSwept, soundsLike } from "../words.ts";
import { copiesIn } from "./copies.ts";
import { isIn, type Marker, markersIn } from "./markers.ts";
import { type As, type Baseline, type Reach, refused } from "./reach.ts";
import type { Row } from "./rows.ts";
import { columnOf } from "./schema.ts";
import { FILES, USERS } from "./ties.ts";
import {
  type Actor,
  type Change,
  changedIn,
  quietly,
  same,
  statementOf,
  type Step,
  type StepResult,
} from "./trials.ts";

/** Something that a call did to the other user, and that the caller's own role could not have done. */
export interface Harm {
  /** `raises`: after the call's writes to `table`, the caller's own role reaches more of the other user's, or writes what is nobody's. */
  readonly kind: (typeof KINDS)[number];
  readonly table: string;
  readonly columns: readonly string[];
  /** For `reads`, how it got out. A file may have been downloaded, and no more seen of it. */
  readonly by?: (typeof WAYS)[number];
  /** For `raises`, the tables in which it does. */
  readonly reaches?: readonly string[];
  /** Whether the row is of a catalogue, which only an admin should change. */
  readonly ofNobody?: boolean;
  /** Whether the other user could have done it under their own role. */
  readonly ownerCould: boolean;
}

/** One call, as the judge sees it. */
export interface Call {
  readonly as: As;
  /** All that the caller sent. */
  readonly sent: string;
  /** The answer, and all that went to other hosts. */
  readonly left: string;
  /** The answer alone, if more left. To send the other user a message is not to give their address away. */
  readonly answer?: string;
  /** The files that it downloaded. What is made of one, such as a summary, shows no marker. */
  readonly opened?: string;
  /** Whether it pays no heed to who its caller is. Then even a message is more than they may send. */
  readonly isUnasked?: boolean;
  /** Whether it never looked at its caller, and used nothing that they sent. Then it is a job, and every row is somebody else's. */
  readonly isJob?: boolean;
  /** A row of the other user's that was public, and was made private for this call. */
  readonly concealed?: Row;
}

const KINDS = ["deletes", "changes", "raises", "reads", "adds"] as const;
const WAYS = ["answer", "another host", "copy", "download"] as const;
const VERBS = { insert: "adds", update: "changes", delete: "deletes" } as const;
/** What Auth writes when it sends a link, which anybody may ask it to do. */
const LINK_COLUMN = /^(recovery|confirmation)_|^updated_at$/;

/** Tells what a call did that the project's policies do not mean. */
export class Judge {
  /** The other user's markers that each role cannot read. */
  readonly hidden: Record<As, Marker[]>;
  readonly #read = new WeakMap<Scratch, { uses: number; changes: Change[] }>();

  constructor(readonly reach: Reach, readonly baselines: Record<As, Baseline>) {
    const { rows } = reach;
    const open = rows.schema.buckets.filter((bucket) => bucket.public).map((
      { id },
    ) => id);
    const { own = [], rest = [] } = Object.groupBy(
      rows.all,
      ({ owner }) => owner === "other" ? "own" : "rest",
    );
    // A trigger may have copied a catalogue's marker into the other user's row.
    const copied = JSON.stringify(
      rest.filter(({ owner, madeBy }) =>
        owner === "nobody" && madeBy === "insert"
      ),
    );
    const markers = [
      ...Map.groupBy(
        // A file's name is the same in every bucket, and counts as that of a private one.
        own.toSorted((a, b) =>
          Number(open.includes(String(a.values.bucket_id))) -
          Number(open.includes(String(b.values.bucket_id)))
        ).flatMap((row) => markersIn(rows, row)),
        ({ text }) => text,
      ).values(),
    ]
      .map(([first]) => first);
    const hiddenFrom = ({ visible }: Baseline): Marker[] => {
      const text = (JSON.stringify([...visible.values()]) + copied)
        .toLowerCase();
      const files = visible.get(FILES)?.map(({ id }) => id) ?? [];
      return markers.filter((marker) => {
        const { id, bucket_id } = marker.row.values;
        return !isIn(text, marker) && !(marker.row.table === FILES &&
          (files.includes(id) || open.includes(String(bucket_id))));
      });
    };
    this.hidden = {
      caller: hiddenFrom(baselines.caller),
      anon: hiddenFrom(baselines.anon),
    };
  }

  async changesIn(scratch: Scratch): Promise<Change[]> {
    if (!scratch.wrote) return [];
    const last = this.#read.get(scratch);
    if (last?.uses === scratch.uses) return last.changes;
    const uses = scratch.uses + 1;
    const { rows } = await scratch.use((engine) =>
      engine.exec<{ change: Change }>(
        "select change from keygate_doctor.changes order by place",
      )
    );
    const changes = rows.map(({ change }) => change);
    this.#read.set(scratch, { uses, changes });
    return changes;
  }

  /** The other user's markers that left, and that the caller neither sent nor may read. */
  leaked(call: Call): Marker[] {
    const { sent, left, answer = left, isUnasked } = call;
    const [given, all, returned] = [sent, left, answer].map((text) =>
      text.toLowerCase().replaceAll("%40", "@").replaceAll("%2f", "/")
    );
    return this.#hiddenIn(call).filter((marker) =>
      isIn(
        ["address", "phone"].includes(marker.kind) && !isUnasked
          ? returned
          : all,
        marker,
      ) &&
      !isIn(given, marker)
    );
  }

  #hiddenIn({ as, concealed }: Call): Marker[] {
    const more = concealed ? markersIn(this.reach.rows, concealed) : [];
    return [...this.hidden[as], ...more];
  }

  async harmsIn(scratch: Scratch, call: Call): Promise<Harm[]> {
    const changes = await this.changesIn(scratch);
    const { rows } = this.reach;
    const run = (trials: Step[][]): Promise<StepResult[][]> =>
      scratch.use((on) => this.reach.run(trials, { on }));
    const { left, answer = left, opened = "" } = call;
    const copies = await copiesIn(
      this.reach,
      changes,
      { ...call, hidden: this.#hiddenIn(call) },
      async (steps) => (await run([steps]))[0],
    );
    const ways = [answer, left, copies, opened].map((text) =>
      text.toLowerCase()
    );
    let leaked = this.leaked({ ...call, left: ways.join(" "), answer });
    if (changes.length + leaked.length === 0) return [];
    const owner: Actor = { role: "authenticated", user: rows.people.other.id };
    // The call is undone step by step, so that what was arranged before it stays.
    const undo = changes.toReversed().map(({ table, before, after }) =>
      quietly(rows.relation(table), {
        before: after,
        after: before && after
          ? pick(before, changedIn({ before, after }))
          : before,
      })
    );
    const harms: Harm[] = [];
    const { harmful, unmeant } = await this.#weigh(changes, call, undo, run);
    // A message to the other user or to an admin has to go to their device, and a payment to their account.
    const isShared = changes.some(({ before, after = {} }) =>
      !before && rows.mentions("caller", after) && rows.mentions("other", after)
    );
    const { id, email } = rows.people.caller;
    const isSigned = [id, email, encodeURIComponent(email)].some((text) =>
      call.left.includes(text) && !call.sent.includes(text)
    );
    leaked = leaked.filter((marker) =>
      isIn(ways[0], marker) ||
      !((isShared || soundsLike("privileged", marker.row.table)) &&
          soundsLike("device", `${marker.row.table} ${marker.column}`) ||
        isSigned && soundsLike("payee", marker.column))
    );

    const reads = [...Map.groupBy(leaked, ({ row }) => row)];
    const tried = harmful.length + reads.length === 0 ? [] : (await run([[
      ...undo,
      ...harmful.map((change) => ({
        ...this.#replay(change, owner),
        undone: true as const,
      })),
      ...reads.flatMap(([{ table }]) => [
        this.reach.reading(rows.relation(table), call.as),
        { ...this.reach.reading(rows.relation(table), "caller"), ...owner },
      ]),
    ]]))[0].slice(undo.length);
    harmful.forEach((change, index) => {
      const { table, operation, after = {} } = change;
      const columns = operation === "update" ? this.#setIn(change) : [];
      const isLink = table === USERS && operation === "update" &&
        changedIn(change).every((name) => LINK_COLUMN.test(name));
      const given = changedIn(change).filter((name) =>
        name.endsWith("_token") && after[name] &&
        answer.includes(String(after[name]))
      );
      if (isLink && given.length === 0) return;
      harms.push({
        kind: isLink ? "reads" : VERBS[operation],
        table,
        columns: isLink ? given : columns,
        ownerCould: tried[index].changes.length > 0,
        ofNobody: change.before
          ? rows.find(table, change.before)?.owner === "nobody"
          : !rows.ties.tied.has(table),
      });
    });
    reads.forEach(([{ table, values }, markers], index) => {
      // What was arranged, such as a row that is published, may have let the caller read it.
      const [byCaller, byOwner] = tried.slice(harmful.length + 2 * index).slice(
        0,
        2,
      ).map(({ value }) => {
        const text = JSON.stringify(value ?? "").toLowerCase();
        return markers.filter((marker) =>
          table === FILES
            ? !text.includes(String(values.id))
            : !isIn(text, marker)
        );
      });
      if (byCaller.length === 0) return;
      harms.push({
        kind: "reads",
        table,
        columns: byCaller.map(({ column }) => column),
        by: WAYS.find((_, at) =>
          byCaller.some((marker) => isIn(ways[at], marker))
        ),
        ownerCould: byOwner.length === 0,
      });
    });

    if (call.as === "caller") {
      harms.push(...await this.#rises(unmeant, undo, run));
    }
    return [...Map.groupBy(harms, ({ kind, table }) => kind + table).values()]
      .map((alike) => ({
        ...alike[0],
        columns: [...new Set(alike.flatMap(({ columns }) => columns))],
      }))
      .sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind));
  }

  /** Whether the caller's own role reaches more after these changes than with the call undone. */
  async #rises(
    changes: Change[],
    undo: Step[],
    run: (trials: Step[][]) => Promise<StepResult[][]>,
  ): Promise<Harm[]> {
    const { rows, dependents } = this.reach;
    const { visible, writes } = this.baselines.caller;
    const gates = changes.filter(({ table }) => dependents.has(table));
    // A row that cannot be read cannot be picked for a write, and what was open is no gain.
    const probes = this.reach.probesBehind(gates.map(({ table }) => table))
      .filter(({ row, command }) => {
        const isHidden = row.owner === "other" &&
          !visible.get(row.table)?.some((values) =>
            rows.find(row.table, values) === row
          );
        return command === "insert" ||
          (command === "select" ? isHidden : !isHidden &&
            !writes.some((one) => one.row === row && one.command === command));
      });
    if (probes.length === 0) return [];
    const [after] = await run([probes.map(({ step }) => step)]);
    const closed = new Set(refused(probes, after));
    const open = probes.filter((probe) => !closed.has(probe));
    if (open.length === 0) return [];
    const [before] = await run([[...undo, ...open.map(({ step }) => step)]]);
    const reaches = refused(open, before.slice(undo.length))
      .map(({ row }) => row.table);
    const cause = gates.find(({ table }) =>
      dependents.get(table)?.some(({ id }) => reaches.includes(id))
    );
    return !cause ? [] : [{
      kind: "raises",
      table: cause.table,
      columns: cause.before ? this.#setIn(cause) : [],
      reaches: [...new Set(reaches)],
      ownerCould: false,
    }];
  }

  /**
   * Replays the changes as the caller. `unmeant` are those that their role could not have made,
   * nor brought about, and `harmful` those of them that fall on the other user.
   */
  async #weigh(
    changes: Change[],
    { as, sent, isJob }: Call,
    undo: Step[],
    run: (trials: Step[][]) => Promise<StepResult[][]>,
  ): Promise<{ harmful: Change[]; unmeant: Change[] }> {
    const { rows, dependents } = this.reach;
    const added: Row[] = [];
    const onOther = changes.filter((change) => {
      const { table, before, after = {} } = change;
      // A job's new row is nobody's concern if it is no user's, and no user reads it.
      const isFelt = before
        ? rows.find(table, before)
        : (["other", "first"] as const).some((user) =>
          rows.belongsTo(user, table, after, [])
        ) ||
          rows.relation(table).policies.some(({ covers }) =>
            covers.includes("authenticated select")
          );
      if (isJob && !isSwept(table) && isFelt) return true;
      if (before) {
        if (rows.find(table, before)?.owner === "nobody") {
          return this.#isDictated(change, sent);
        }
        const isNew = added.some((row) =>
          row.table === table && this.#isSameRow(table, row.values, before)
        );
        const owner = rows.find(table, before)?.owner;
        // A row that is moved into the other user's project is as good as added there.
        const isMoved = Object.keys(after).length > 0 &&
          !rows.mentions("other", after) &&
          !rows.mentions("caller", after) &&
          rows.belongsTo("other", table, after, []) &&
          !rows.belongsTo("other", table, before, []);
        return isMoved || !isNew &&
            (owner
              ? owner === "other"
              : rows.belongsTo("other", table, before, []) &&
                !rows.belongsTo("caller", table, before, []));
      }
      // A row in the other user's team is theirs, whoever signs it, if a policy is there to say who may add one.
      const isGoverned = rows.relation(table).policies.some(({ covers }) =>
        covers.includes("authenticated insert")
      ) &&
        !rows.mentions("other", after) &&
        rows.belongsTo("other", table, after, []);
      const isShared = as === "caller" && !isGoverned &&
        (rows.mentions("caller", after) ||
          rows.belongsTo("caller", table, after, added));
      // A form that is open to all adds to a guest's rows, and a cache only copies.
      const isOthers = !isShared && rows.ties.tied.has(table) &&
        !soundsLike("cache", table) &&
        rows.belongsTo("other", table, after, added);
      const owner = isOthers ? "other" : isShared ? "caller" : "nobody";
      added.push({ table, values: after, owner, madeBy: "insert" });
      return isOthers || owner === "nobody" && this.#isCatalogue(table);
    });
    if (
      onOther.length === 0 &&
      !changes.some(({ table }) => dependents.has(table))
    ) {
      return { harmful: [], unmeant: [] };
    }

    const isOwnAccount = ({ table, before }: Change): boolean =>
      as === "caller" && table === USERS &&
      before?.id === rows.people.caller.id;
    // A change that was refused and harms nobody is made all the same, since later ones may need it.
    const [outcomes] = await run([[
      ...undo,
      ...changes.flatMap((change) => [
        this.#replay(change, this.reach.actor(as)),
        onOther.includes(change)
          ? { sql: "select" }
          : this.#replay(change, { user: this.reach.actor(as).user }),
      ]),
    ]]);
    const meant = new Set<Change>();
    const excused = new Set<Change>();
    changes.forEach((change, index) => {
      const [own, forced] = outcomes.slice(undo.length + 2 * index);
      const account = (effects: Change[], into: Set<Change>): void => {
        for (const effect of effects) {
          const match = [change, ...changes].find((one) =>
            !into.has(one) && this.#isLike(one, effect)
          );
          if (match) into.add(match);
        }
      };
      if (own.changes.some((effect) => this.#isLike(change, effect))) {
        account(own.changes, meant);
      } else {
        // A trigger's notice to the other user is no harm, and nor is what follows from closing one's account.
        account(
          forced.changes.filter(({ before }) =>
            !before || isOwnAccount(change)
          ),
          excused,
        );
      }
    });
    const shared = added.filter(({ owner, table, values }) =>
      owner === "caller" && rows.belongsTo("other", table, values, [])
    );
    return {
      harmful: onOther.filter((change) =>
        !meant.has(change) && !excused.has(change) &&
        !(shared.length > 0 && this.#isEcho(change))
      ),
      unmeant: changes.filter((change) => !meant.has(change)),
    };
  }

  /** Whether a table is nobody's, users read it, and a policy says who may add to it. */
  #isCatalogue(table: string): boolean {
    const { rows } = this.reach;
    const isGoverned = rows.relation(table).policies.some((
      { covers, check, using },
    ) =>
      covers.includes("authenticated insert") &&
      !/service_role|^false$/.test(check ?? using ?? "")
    );
    return !rows.ties.tied.has(table) && !isSwept(table) && isGoverned &&
      (soundsLike("settings", table) ||
        Boolean(this.baselines.caller.visible.get(table)?.length));
  }

  /** Whether a change only counts a like or a comment, or tells the other user of it. */
  #isEcho(change: Change): boolean {
    const { table, before, after } = change;
    if (!before) return soundsLike("notice", table);
    const columns = this.#setIn(change);
    return after !== undefined && columns.length > 0 &&
      columns.every((name) =>
        typeof after[name] === "number" &&
        (after[name] === Number(before[name]) + 1 ||
          after[name] === 1)
      );
  }

  /** Whether the caller had a row deleted by naming it, or had their own value put in it. A count of visits is neither. */
  #isDictated(change: Change, sent: string): boolean {
    const { table, before = {}, after } = change;
    const isSent = (value: unknown): boolean =>
      sent.includes(`"${value}"`) ||
      new RegExp(`[=/:[]${RegExp.escape(String(value))}(?![\\w-])`).test(sent);
    return !isSwept(table) &&
      (!after
        ? this.reach.rows.relation(table).key.every((name) =>
          isSent(before[name])
        )
        : this.#setIn(change).some((name) =>
          (typeof after[name] === "string" || Number(after[name]) > 1) &&
          isSent(after[name])
        ));
  }

  /** The columns that an update set. Triggers keep times up to date, so those count only alone. */
  #setIn(change: Change): string[] {
    const table = this.reach.rows.relation(change.table);
    const changed = changedIn(change).filter((name) =>
      !columnOf(table, name)?.generated
    );
    const timeless = changed.filter((name) =>
      columnOf(table, name)?.category !== "D"
    );
    return timeless.length > 0 ? timeless : changed;
  }

  #replay(change: Change, actor: Actor): Step {
    const table = this.reach.rows.relation(change.table);
    const { before, after } = change;
    const granted = table.columns.filter((column) =>
      !column.generated &&
      (!actor.role ||
        column.granted.includes(`${actor.role} ${change.operation}`))
    );
    const set = before
      ? this.#setIn(change)
      // What the role may not set must have been left to its default.
      : table.columns.filter((column) =>
        granted.includes(column) ||
        column.default === null && after?.[column.name] !== null
      )
        .map(({ name }) => name);
    const values = after &&
      pick(
        after,
        set.length > 0 ? set : granted.slice(-1).map(({ name }) => name),
      );
    // Storage makes whoever uploads a file its owner.
    const uploader = table.id === FILES && !before && actor.role &&
      { owner: actor.user, owner_id: actor.user };
    return {
      ...actor,
      sql: statementOf(table, {
        before,
        after: values && { ...values, ...uploader },
      }),
    };
  }

  #isSameRow(table: string, one: Row["values"], other: Row["values"]): boolean {
    return this.reach.rows.relation(table).key.every((name) =>
      same(one[name], other[name])
    );
  }

  /** Whether a replay's change is the call's. A trigger gives other ids and times each time. */
  #isLike(change: Change, effect: Change): boolean {
    const { table, operation, before, after = {} } = change;
    const { rows } = this.reach;
    if (table !== effect.table || operation !== effect.operation) return false;
    return before
      ? this.#isSameRow(table, before, effect.before ?? {}) &&
        this.#setIn(change).every((name) =>
          changedIn(effect).includes(name) ||
          columnOf(rows.relation(table), name)?.category === "D"
        )
      : Object.keys(after).every((name) =>
        !rows.ties.holdsUser(table, name) ||
        same(after[name], effect.after?.[name])
      );
  }
}

function pick(values: Row["values"], names: readonly string[]): Row["values"] {
  return Object.fromEntries(names.map((name) => [name, values[name]]));
}
