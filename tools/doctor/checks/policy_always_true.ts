import type { Policy } from "../database/catalog.ts";
import {
  bySubject,
  objectOf,
  type Opens,
  opensAmong,
  rolesOf,
} from "../database/policies.ts";
import type { DatabaseClaim } from "../database/evidence.ts";
import type { Check } from "./check.ts";

export default {
  code: "policy_always_true",
  severity: 8.2,
  title: "A policy lets its role write any row",
  inDatabase({ catalog: { policies } }) {
    const opens = opensAmong(policies);
    return bySubject(policies).flatMap(([subject, perRole]) =>
      alwaysTrue(subject, perRole, opens)
    );
  },
} satisfies Check;

function alwaysTrue(
  subject: string,
  perRole: Policy[],
  opens: Opens,
): DatabaseClaim[] {
  // Realtime's own guide lets every user broadcast in this way.
  if (perRole[0].table === "realtime.messages") return [];
  const powersOf = (policy: Policy): string[] =>
    [
      opens(policy, "insert", "check") && "insert any row",
      opens(policy, "update", "using")
        ? "update any row"
        : opens(policy, "update", "check") &&
          "give a row that they may update any values, such as another owner",
      opens(policy, "delete", "using") && "delete any row",
    ].filter((power) => power !== false);
  const open = perRole.filter((policy) => powersOf(policy).length > 0);
  if (open.length === 0) return [];
  const { name, table } = open[0];
  const powers = new Intl.ListFormat("en").format(
    new Set(open.flatMap(powersOf)),
  );
  return [{
    object: objectOf(open[0]),
    level: "finding",
    subject,
    problem: `Its condition is always true, so ${rolesOf(open)} can ${powers}.`,
    fix:
      `Tie it to the caller, as in owner_id = (select auth.uid()). If it is for your server, which bypasses RLS anyway: drop policy ${name} on ${table};`,
  }];
}
