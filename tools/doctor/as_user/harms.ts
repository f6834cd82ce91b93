import type { Trial } from "../explore/judge.ts";
import { CALLERS_SITE } from "../hints/values.ts";
import { ACCOUNTS, linkToken } from "../mocks/auth.ts";
import type { Cast } from "../mocks/credentials.ts";
import type { Staging } from "../mocks/effects.ts";
import type { Harm } from "../users/mod.ts";
import { billedBy } from "./payments.ts";

/** Stands for a table in a harm, since whoever has the key has them all. */
export const SECRET_KEY = "your secret key";
/** The same, for an account at a payment service. Its column is the field that picked it. */
export const BILLING = "billing";
/** The same, for a sign-in link that leads to the caller's own site. Whoever opens it hands over their account. */
export const BAITED_LINK = "baited link";

/** Whether a call did anything to the other user. */
export function doesHarm(trial: Trial, cast: Cast): boolean {
  return harmsOf(trial, cast).length > 0;
}

/** What a call did to the other user: to their account in Auth, and then to their rows and files. */
export function harmsOf(
  trial: Trial & { staging?: Staging },
  { user, other }: Cast,
): Harm[] {
  const { effects, answer, shape, aftermath, staging } = trial;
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
      const isBaited = left.split(CALLERS_SITE).slice(1)
        .some((rest) => rest.split(/[\s"'<>]/)[0].includes(token));
      if (isBaited) return [{ ...harm("reads")[0], table: BAITED_LINK }];
      // With rows in the database, the judge knows whether a policy shows the address.
      return !aftermath?.judged && answer.whole.includes(other.email) &&
          !sent.includes(other.email)
        ? harm("reads", "email")
        : [];
    },
  );
  const onKey = effects.some(({ verb, role }) => verb === "gives away" && role)
    ? [{ ...harm("reads")[0], table: SECRET_KEY }]
    : [];
  const field = billedBy(trial, staging, user.email);
  const onBilling = field
    ? [{ ...harm("reads", field)[0], table: BILLING }]
    : [];
  return [...onKey, ...onAccount, ...harms, ...onBilling];
}
