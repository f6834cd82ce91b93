import type { Creation } from "../../local/database/statements.ts";
import type { Policy } from "./catalog.ts";
import { alwaysHolds } from "../../source/sql_conditions.ts";

/** Whether a policy lets every row through, given the values of some columns. */
export type Opens = (
  policy: Policy,
  command: Policy["commands"][number],
  clause: Clause,
  columns?: Record<string, string>,
) => boolean;

/** Judges each policy together with the restrictive ones beside it. */
export function opensAmong(policies: readonly Policy[]): Opens {
  const restrictive = Map.groupBy(
    policies.filter(({ permissive }) => !permissive),
    ({ table }) => table,
  );
  return (policy, command, clause, columns) =>
    policy.permissive && policy.commands.includes(command) &&
    alwaysHolds(conditionOf(policy, clause), columns) &&
    // A restrictive policy that means something narrows every permissive one.
    (restrictive.get(policy.table) ?? []).every((other) =>
      other.role !== policy.role || !other.commands.includes(command) ||
      alwaysHolds(conditionOf(other, clause) ?? "true", columns)
    );
}

/** Each policy's name in the report, and the policy as it applies to each role. */
export function bySubject(policies: readonly Policy[]): [string, Policy[]][] {
  return [
    ...Map.groupBy(policies, ({ name, table }) => `policy ${name} on ${table}`),
  ];
}

/** `using` picks the rows that are there, and `check` judges the rows that are written. */
type Clause = "using" | "check";

/** A policy with no condition at all lets nothing through. */
function conditionOf({ using, check }: Policy, clause: Clause): string | null {
  return clause === "using" ? using : check ?? using;
}

/** Such as "anon and authenticated". */
export function rolesOf(policies: Policy[]): string {
  return [...new Set(policies.map(({ role }) => role))].sort().join(" and ");
}

/** A policy as a migration names it. */
export function objectOf({ bareName, schema, bareTable }: Policy): Creation {
  return { kind: "policy", name: bareName, schema, table: bareTable };
}
