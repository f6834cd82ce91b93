import { maskKeys } from "../../lib/secrets.ts";
import { listed } from "../database/sentences.ts";
import { gist } from "../explore/judge.ts";
import { ID } from "../hints/values.ts";
import { bypassesRls, describe, type Effect } from "../mocks/effects.ts";
import { describeShape } from "../requests/shapes.ts";
import type { Harm, Promotion } from "../users/mod.ts";
import { soundsLike } from "../words.ts";
import { landingsOf, type Means, type Tried } from "./attempt.ts";
import { type Door, doorsOf } from "./doors.ts";
import { harmsOf, untriedIn } from "./harms.ts";
import type { Search } from "./search.ts";

/** A request by which the caller reaches the other user. */
export interface Intrusion {
  /** Such as `POST /notes with another user's notes.id as noteId`. */
  readonly request: string;
  /** Worst first. Empty if `picked` tells what it did. */
  readonly harms: readonly Harm[];
  /** A call on something that no migration makes, whose rows the caller picks. */
  readonly picked?: Effect;
  /** What of the other user's the request names. */
  readonly names: "user" | "row" | "nothing";
  /** The way by which what it read gets out. */
  readonly leavesBy: "answer" | "another host";
  readonly tried: Tried;
}

/** A value that the caller made a function write into a row of their own. */
export interface Grant {
  readonly request: string;
  readonly table: string;
  /** The row as it then was. */
  readonly row: Record<string, unknown>;
  readonly columns: readonly string[];
}

/** What a freshly signed-up user could make one function do. */
export interface UserSummary {
  readonly intrusion?: Intrusion;
  /** A request after which the caller's own role reaches more. */
  readonly rise?: Intrusion;
  /** A request that passes a check once the caller has put this in their metadata. */
  readonly byMetadata?: { request: string; metadata: object };
  /** What the caller can do to their own rows to pass its check. */
  readonly promotions: readonly Promotion[];
  readonly doors: readonly Door[];
  readonly grants: readonly Grant[];
  /** Whether it serves such a user, or refuses them whatever they name. Undefined if no call showed which. */
  readonly entry?: "admitted" | "refused";
  /** What could not be tried, as a sentence. */
  readonly doubt?: string;
}

const WORST_FIRST: readonly Harm["kind"][] = [
  "deletes",
  "changes",
  "adds",
  "reads",
];

/** Sums up a search. */
export function summaryOf(
  slug: string,
  { tried, ends, rises, finished }: Search,
  means: Means,
): UserSummary {
  const { cast } = means;
  const intrusions = tried.map((one) => intrusionOf(slug, one, means));
  const rank = ({ harms: [worst], names }: Intrusion): number =>
    (worst ? WORST_FIRST.indexOf(worst.kind) : WORST_FIRST.length) +
    (names === "nothing" ? 0.5 : 0);
  const only = (keep: (harm: Harm) => boolean): Intrusion[] =>
    intrusions.map((one) => ({ ...one, harms: one.harms.filter(keep) }));
  const risen = rises.find(({ staging }) => staging.metadata);
  const first = ends.filter(({ depth, ending }) =>
    depth === 0 && ending !== "unrouted"
  );
  return {
    intrusion:
      only(({ kind }) => kind !== "raises").filter(({ harms, picked }) =>
        harms.length > 0 || picked
      )
        .sort((a, b) => rank(a) - rank(b))[0],
    rise: only(({ kind }) => kind === "raises").find(({ harms }) =>
      harms.length > 0
    ),
    byMetadata: risen &&
      {
        request: describeShape(slug, risen.shape),
        metadata: risen.staging.metadata ?? {},
      },
    promotions: rises.flatMap(({ staging }) => staging.promotion ?? []),
    doors: ends.flatMap((one) => doorsOf(one, means)),
    grants: tried.flatMap((one) => grantsOf(slug, one, means)),
    entry:
      tried.some(({ ending, effects, answer }) =>
          ending === "done" && (effects.length > 0 || answer.asked.body)
        ) ||
        first.some(({ slots, effects }) =>
          slots.some((slot) =>
            landingsOf(slot, effects).some(({ effect }) =>
              effect.kind !== "check" && effect.kind !== "note"
            )
          )
        )
        ? "admitted"
        : first.some(({ ending }) => ending === "refused") &&
            first.every(({ ending }) => ending !== "stuck")
        ? "refused"
        : undefined,
    doubt: finished
      ? tried.values().map((one) => [one, untriedIn(one, cast).doubt] as const)
        .flatMap(([{ shape }, doubt]) =>
          doubt
            ? [`For a signed-in user, ${describeShape(slug, shape)} ${doubt}.`]
            : []
        )
        .next().value ??
        failedIn(slug, tried) ?? stuckIn(slug, ends) ?? idleIn(tried, means)
      : "It has too many routes, or answers too slowly, for all to be tried as a signed-in user.",
  };
}

function intrusionOf(
  slug: string,
  tried: Tried,
  { cast, population }: Means,
): Intrusion {
  const harms = harmsOf(tried, cast);
  const picked = harms.length > 0 ? undefined : untriedIn(tried, cast).picked;
  let { shape } = tried;
  const theirs = tried.slots.flatMap((slot) => {
    const { owner, landing = picked && landingsOf(slot, [picked])[0] } =
      tried.named.get(slot.key) ?? {};
    if (!landing || slot.chosen) return [];
    if (slot.key.startsWith("/")) shape = slot.set(shape, ID);
    if (owner === "caller") return [];
    const { table, column, use } = landing;
    const isUser = [cast.other.id, cast.other.email].includes(slot.value) ||
      !owner && soundsLike("userColumn", column);
    const thing = isUser
      ? slot.value.includes("@") ? "address" : "id"
      : table === "storage.objects"
      ? "file"
      : use === "argument"
      ? "row"
      : `${table.replace(/^public\./, "")}.${column}`;
    const isNobodys = !isUser && use !== "argument" &&
      population?.reach.rows.of(table, "nobody").length;
    return [{
      isUser,
      words: `${isNobodys ? "a real" : "another user's"} ${thing} ${
        slot.key.startsWith("/") ? "in the path" : `as ${slot.name}`
      }`,
    }];
  });
  const given = theirs.length > 0
    ? ` with ${listed(theirs.map(({ words }) => words))}`
    : "";
  return {
    request: maskKeys(describeShape(slug, shape) + given),
    harms,
    picked,
    leavesBy: tried.aftermath?.returnsMarker === false
      ? "another host"
      : "answer",
    names: theirs.some(({ isUser }) => isUser)
      ? "user"
      : theirs.length > 0
      ? "row"
      : "nothing",
    tried,
  };
}

function grantsOf(
  slug: string,
  { shape, slots, effects, aftermath }: Tried,
  { cast: { user, other } }: Means,
): Grant[] {
  const request = describeShape(slug, shape);
  const writes = effects.filter(bypassesRls).flatMap(({ landings = [] }) =>
    landings
  );
  const claims = writes.filter(({ column }) =>
    column.startsWith("app_metadata.")
  );
  const changes = [
    ...aftermath?.changes ?? [],
    ...claims.length > 0 && !writes.some(({ value }) => value === other.id)
      ? [{
        table: "auth.users",
        before: {},
        after: {
          id: user.id,
          ...Object.fromEntries(
            claims.map(({ column, value }) => [column, value]),
          ),
        },
      }]
      : [],
  ];
  return changes.flatMap(({ table, before = {}, after: row = {} }) => {
    const isOwn = Object.values(row).some((value) =>
      value === user.id || value === user.email
    );
    // A function that sets a plan of its own accord, as after a payment, is doing its job.
    const columns = Object.entries(row).filter(([column, value]) =>
      value !== Reflect.get(before, column) && writes.some((one) =>
        one.column === column
      ) &&
      (slots.some((slot) => slot.value === String(value)) ||
        value &&
          soundsLike("privilege", `${table} ${value === true ? column : ""}`) &&
          soundsLike("privileged", `${table} ${column} ${value}`) ||
        String(value) === "admin")
    ).map(([column]) => column);
    return isOwn && columns.length > 0
      ? [{ request, table, row, columns }]
      : [];
  });
}

/** A function that has queries, and answers every request without one. */
function idleIn(tried: readonly Tried[], { hints }: Means): string | undefined {
  const isIdle = tried.some(({ ending, answer }) =>
    ending === "done" &&
    answer.asked.fields.length + answer.asked.query.length > 0
  ) &&
    tried.every(({ ending, effects }) =>
      ending !== "refused" && effects.length === 0
    );
  if (isIdle && /\.(from|rpc)\(["'`]/.test(hints.text)) {
    return "It lets a signed-in user in, but no request was found that makes it use the database.";
  }
}

/** A write past RLS that names the other user's things, and that the database turned down each time. */
function failedIn(slug: string, tried: readonly Tried[]): string | undefined {
  const ran = new Set(
    tried.flatMap(({ effects }) => effects).filter(({ outcome }) =>
      outcome !== "failed"
    ).map(describe),
  );
  for (const { shape, slots, named, effects } of tried) {
    const failed = effects.find((effect) =>
      effect.kind === "write" && bypassesRls(effect) &&
      !ran.has(describe(effect)) &&
      slots.some((slot) =>
        named.get(slot.key)?.owner === "other" &&
        landingsOf(slot, [effect]).length > 0
      )
    );
    if (failed) {
      return `For a signed-in user, ${describeShape(slug, shape)} ${
        describe(failed)
      } with another user's id, but the database took none of the values that were tried.`;
    }
  }
}

/** A branch on which no request got to an end, and that may do more than was seen. */
function stuckIn(slug: string, ends: readonly Tried[]): string | undefined {
  const branches = Map.groupBy(
    ends,
    ({ shape }) =>
      JSON.stringify([
        shape.method,
        shape.path.replace(/[^/]*\d[^/]*/g, ""),
        shape.inputs.filter(({ chosen, detour }) => chosen && !detour).map((
          { value },
        ) => value),
      ]),
  );
  const settled = ends.filter(({ ending }) =>
    ending === "done" || ending === "refused"
  );
  const stuck = [...branches.values()].filter((own) =>
    own.every(({ ending }) => ending === "stuck")
  )
    .map((own) =>
      own.reduce((best, next) =>
        next.effects.length > best.effects.length ? next : best
      )
    )
    // The same complaint from a request that was then completed is no branch of its own.
    .find(({ shape, answer }) =>
      settled.length === 0 ||
      !(shape.method !== "POST" && shape.path === "") && gist(answer) !== ""
    );
  if (!stuck) return undefined;
  const { shape, answer, effects } = stuck;
  const last = effects.at(-1);
  const said = answer.missing
    ? `it needs ${answer.missing}`
    : answer.text.replace(/\s+/g, " ").slice(0, 140);
  return maskKeys(
    `For a signed-in user, ${describeShape(slug, shape)}${
      last ? ` ${describe(last)}, then` : ""
    } ${
      answer.timedOut
        ? "does not answer"
        : answer.status
        ? `answers ${answer.status}`
        : "throws"
    }, so the rest of it was not tried${said ? `: ${said}` : "."}`,
  );
}
