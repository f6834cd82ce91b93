import type { Trial } from "../explore/judge.ts";
import { CALLERS_SITE } from "../hints/values.ts";
import { ACCOUNTS, linkToken } from "../mocks/auth.ts";
import type { Cast } from "../mocks/credentials.ts";
import type { Staging } from "../mocks/effects.ts";
import type { Harm } from "../users/mod.ts";
import { USERS } from "../users/ties.ts";
import { billedBy } from "./payments.ts";
import { signedForOther } from "./signatures.ts";

/** A harm that falls on no row, and so has words of its own. */
export interface Loss {
  /** What the function does, as the rest of a sentence that starts with "It". */
  readonly deed: string;
  readonly fix: string;
}

type Staged = Trial & { staging?: Staging };

/** Whether a call did anything to the other user. */
export function doesHarm(trial: Staged, cast: Cast): boolean {
  return harmsOf(trial, cast).length > 0 || lossOf(trial, cast) !== undefined;
}

/** What a call did to the other user: to their account in Auth, and then to their rows and files. */
export function harmsOf(
  { effects, answer, shape, aftermath }: Trial,
  { other }: Cast,
): Harm[] {
  const harm = (
    kind: Harm["kind"],
    ...columns: string[]
  ): Harm[] => [{ kind, table: USERS, columns, ownerCould: false }];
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
          !JSON.stringify(shape).includes(other.email)
        ? harm("reads", "email")
        : [];
    },
  );
  return [...onAccount, ...harms];
}

/** The worst loss that a call brought about. */
export function lossOf(trial: Staged, cast: Cast): Loss | undefined {
  const { user, other } = cast;
  const { effects, aftermath, staging } = trial;
  if (effects.some(({ verb, role }) => verb === "gives away" && role)) {
    return {
      deed: "gives away your secret key",
      fix:
        "Keep the key out of answers, and send it to no URL that a request names. Then replace the key.",
    };
  }
  const isBaited = aftermath?.left.split(CALLERS_SITE).slice(1)
    .some((rest) => rest.split(/[\s"'<>]/)[0].includes(linkToken(other)));
  if (isBaited) {
    return {
      deed:
        "sends the other user a link that takes their sign-in token to a site of the caller's choice",
      fix:
        "Build the link from a fixed address, and not from the body or the Origin header. Or send Auth's `action_link`, whose redirect Auth checks.",
    };
  }
  const field = billedBy(trial, staging, user.email);
  return field === undefined ? signedForOther(trial, cast) : {
    deed:
      `gives your payment service their ${field} unchecked, so it acts on any customer's account there`,
    fix:
      "Look that id up by `caller.user.id`, in a column that only your server can write.",
  };
}
