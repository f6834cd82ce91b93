import type { Trial } from "../explore/judge.ts";
import { ACCOUNTS, linkToken } from "../mocks/auth.ts";
import type { Cast } from "../mocks/credentials.ts";
import { MADE_UP } from "../mocks/data_api.ts";
import { bypassesRls, describe, type Effect } from "../mocks/effects.ts";
import type { Harm } from "../users/mod.ts";
import { isAboutCaller, landingsOf, type Tried } from "./attempt.ts";
import { isGuessedId } from "./slots.ts";

/** What a call did to the other user: to their account in Auth, and then to their rows and files. */
export function harmsOf(
  { effects, answer, shape, aftermath }: Trial,
  { other }: Cast,
): Harm[] {
  const harm = (
    kind: Harm["kind"],
    ...columns: string[]
  ): Harm[] => [{ kind, table: "auth.users", columns, ownerCould: false }];
  const sent = JSON.stringify(shape);
  const { harms = [], left = "" } = aftermath ?? {};
  const onAccount = effects.filter(({ target }) => target === ACCOUNTS).flatMap(
    ({ verb, landings = [] }) => {
      const isOthers = landings.some(({ value, use }) =>
        use === "filter" && (value === other.id || value === other.email)
      );
      if (isOthers && verb === "deletes") return harm("deletes");
      if (isOthers && verb === "updates") return harm("changes");
      // Anybody may have a link sent to its owner's address.
      const token = linkToken(other);
      if (
        answer.whole.includes(token) ||
        left.includes(token) && !left.includes(other.email)
      ) return harm("reads", "a sign-in link");
      // With rows in the database, the judge knows whether a policy shows the address.
      return !aftermath?.judged && answer.whole.includes(other.email) &&
          !sent.includes(other.email)
        ? harm("reads", "email")
        : [];
    },
  );
  return [...onAccount, ...harms];
}

/** Calls past RLS on what no migration makes. There the calls alone decide. */
export function untriedIn(
  tried: Tried,
  cast: Cast,
): { picked?: Effect; doubt?: string } {
  const { effects, answer, named } = tried;
  const slots = tried.slots.filter(({ key, chosen }) =>
    !chosen && named.get(key)?.owner !== "caller"
  );
  const isReturned = answer.whole.includes(MADE_UP);
  const untried = effects.filter((effect) =>
    effect.outcome === "untried" && bypassesRls(effect) &&
    effect.kind !== "note"
  );
  const landings = (effect: Effect): ReturnType<typeof landingsOf> =>
    // Another function is judged in its own right. What is left open is whose id it is given.
    slots.filter(({ value }) =>
      effect.kind !== "outside" || isGuessedId(value) || value === cast.other.id
    )
      .flatMap((slot) => landingsOf(slot, [effect])).filter(({ column }) =>
        column !== "bucket_id"
      );
  const counts = ({ kind, verb }: Effect): boolean =>
    kind === "write"
      ? !verb.startsWith("inserts")
      : kind === "read" && isReturned;
  const picked =
    effects.some((effect) =>
        effect.kind !== "note" && isAboutCaller(effect, cast)
      )
      ? undefined
      : untried.find((effect) =>
        counts(effect) && landings(effect).some(({ use }) => use === "filter")
      );
  const open = untried.find((effect) =>
    landings(effect).length > 0 ||
    counts(effect) && !isAboutCaller(effect, cast)
  );
  return {
    picked,
    doubt: open &&
      `${describe(open)}, ${
        open.kind === "outside"
          ? "with an id that the caller gave"
          : "which could not be tried on another user's data, since no migration makes it or it took no row"
      }`,
  };
}
