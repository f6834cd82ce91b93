import { basename } from "node:path";
import { listed } from "../database/sentences.ts";
import { ID } from "../hints/values.ts";
import { type Effect, type Staging, unqualified } from "../mocks/effects.ts";
import { describeShape } from "../requests/shapes.ts";
import type { Harm, Promotion } from "../users/mod.ts";
import { soundsLike } from "../words.ts";
import {
  branchOf,
  heedingBranches,
  landingsOf,
  type Means,
  type Tried,
} from "./attempt.ts";
import { type Door, doorsOf } from "./doors.ts";
import { doubtAbout, doubtOutside } from "./doubts.ts";
import { type Grant, grantsOf } from "./grants.ts";
import { harmsOf, type Loss, lossOf } from "./harms.ts";
import { lossElsewhere } from "./other_services.ts";
import { pickedIn } from "./untried.ts";
import type { Search } from "./search.ts";

/** A request by which the caller reaches the other user. */
export interface Intrusion {
  /** Such as `POST /notes with another user's notes.id as noteId`. */
  readonly request: string;
  /** Worst first. It may be empty if `loss` or `picked` tells what it did. */
  readonly harms: readonly Harm[];
  readonly loss?: Loss;
  /** A call on something that no migration makes, whose rows the caller picks. */
  readonly picked?: Effect;
  /** What of the other user's the request names. */
  readonly names: "user" | "row" | "nothing";
  /** What must come before it, as sentences that each start with a space. It may be empty. */
  readonly assumes: string;
  readonly tried: Tried;
}

/** What a freshly signed-up user could make one function do. */
export interface UserSummary {
  readonly intrusion?: Intrusion;
  /** A request for which it mails the other user, whoever asks. */
  readonly mailing?: string;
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
  /** The same, for records that another service keeps. */
  readonly doubtOutside?: string;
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
  search: Search,
  means: Means,
): UserSummary {
  const { tried, ends, rises } = search;
  const risen = rises.find(({ staging }) => staging.metadata);
  const mailing = tried.find(({ aftermath }) => aftermath?.mailsOther);
  return {
    ...worstOf(slug, tried, means),
    mailing: mailing && intrusionOf(slug, mailing, means, true).request,
    byMetadata: risen &&
      {
        request: describeShape(slug, risen.shape),
        metadata: risen.staging.metadata ?? {},
      },
    promotions: rises.flatMap(({ staging }) => staging.promotion ?? []),
    doors: ends.flatMap((one) => doorsOf(one, means)),
    grants: tried.flatMap((one) => grantsOf(slug, one, means)),
    entry: entryOf(search),
    doubt: doubtAbout(slug, search, means),
    doubtOutside: doubtOutside(slug, tried, means),
  };
}

/** The worst of the requests that reach the other user, and the first that raises the caller. */
export function worstOf(
  slug: string,
  tried: readonly Tried[],
  means: Means,
): Pick<UserSummary, "intrusion" | "rise"> {
  const heeding = heedingBranches(tried, means.cast);
  const intrusions = tried.map((one) =>
    intrusionOf(
      slug,
      one,
      means,
      heeding.has(branchOf(one)) && !one.staging.asGuest,
    )
  );
  // What a user can do comes first, since a guard that keeps guests out does not end it.
  const rank = (
    { harms: [worst], loss, names, assumes, tried }: Intrusion,
  ): number =>
    (tried.staging.asGuest ? 100 : 0) + (assumes ? 10 : 0) +
    (worst || loss
      ? WORST_FIRST.indexOf(worst?.kind ?? "reads")
      : WORST_FIRST.length) +
    (names === "nothing" ? 0.5 : 0);
  const only = (keep: (harm: Harm) => boolean): Intrusion[] =>
    intrusions.map((one) => ({ ...one, harms: one.harms.filter(keep) }));
  return {
    intrusion:
      only(({ kind }) => kind !== "raises").filter(({ harms, loss, picked }) =>
        harms.length > 0 || loss || picked
      )
        .sort((a, b) => rank(a) - rank(b))[0],
    rise: only(({ kind }) => kind === "raises").find(({ harms }) =>
      harms.length > 0
    ),
  };
}

function intrusionOf(
  slug: string,
  tried: Tried,
  means: Means,
  isHeeding: boolean,
): Intrusion {
  const { cast, population } = means;
  const harms = harmsOf(tried, cast);
  const loss = lossOf(tried, cast) ??
    (harms.length > 0 || isHeeding ? undefined : lossElsewhere(tried, cast));
  const picked = harms.length > 0 || loss || isHeeding
    ? undefined
    : pickedIn(tried, means);
  let { shape } = tried;
  const theirs = tried.slots.flatMap((slot) => {
    const {
      owner,
      landing = landingsOf(
        slot,
        picked ? [picked] : tried.effects.filter(({ arranged }) => arranged),
      ).find(({ use }) => picked || use === "filter"),
    } = tried.named.get(slot.key) ?? {};
    if (!landing || slot.chosen) return [];
    if (slot.key.startsWith("/")) shape = slot.set(shape, ID);
    if (owner === "caller") return [];
    const { table, column, use } = landing;
    const isUser = [cast.other.id, cast.other.email].includes(slot.value) ||
      table === "auth.users" ||
      !owner && soundsLike("userColumn", column);
    const thing = isUser
      ? slot.value.includes("@") ? "address" : "id"
      : table === "storage.objects"
      ? "file"
      : use === "argument"
      ? "row"
      : `${unqualified(table)}.${column}`;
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
    request: describeShape(slug, shape) + given,
    harms,
    loss,
    picked,
    assumes: assumedIn(tried.staging, means),
    names: theirs.some(({ isUser }) => isUser)
      ? "user"
      : theirs.length > 0
      ? "row"
      : "nothing",
    tried,
  };
}

function assumedIn(
  { planted, promotion, lacking, forced = [] }: Staging,
  { marks }: Means,
): string {
  const places = forced.map(([at]) =>
    `${basename(marks[at].file)}:${marks[at].line}`
  );
  return (planted && promotion
    ? ` They first put the other user's ${
      Object.keys(promotion.values)
    } in a row of their own in ${
      unqualified(promotion.table)
    }, as its policies let them.`
    : "") +
    (lacking
      ? ` That needs a user with no row in ${unqualified(lacking.table)}.`
      : "") +
    (places.length > 0
      ? ` That needs rows or a time of day that get past ${listed(places)}.`
      : "");
}

function entryOf({ tried, ends }: Search): UserSummary["entry"] {
  const first = ends.filter(({ depth, ending }) =>
    depth === 0 && ending !== "unrouted"
  );
  const serves = tried.some(({ ending, effects, answer }) =>
    ending === "done" && (effects.length > 0 || answer.asked.body)
  );
  // One that looks up what the caller names has let them in, though it may then refuse that.
  const looksUp = first.some(({ slots, effects }) => {
    const acts = effects.filter(({ kind }) =>
      kind !== "check" && kind !== "note"
    );
    return slots.some((slot) => landingsOf(slot, acts).length > 0);
  });
  if (serves || looksUp) return "admitted";
  const endings = new Set(first.map(({ ending }) => ending));
  return endings.has("refused") && !endings.has("stuck")
    ? "refused"
    : undefined;
}
