import { objectOf, revocation } from "../database/exposures.ts";
import type { Check } from "./check.ts";

export default {
  code: "table_without_rls",
  severity: 9,
  title: "A table is open to the API and has no Row Level Security",
  inDatabase: ({ catalog }) =>
    catalog.exposures.filter(({ kind }) => kind.endsWith("table")).map((
      exposure,
    ) => ({
      level: "finding",
      object: objectOf(exposure),
      subject: `table ${exposure.name}`,
      problem: `It has no Row Level Security, and is open to ${
        exposure.roles.join(", ")
      }.`,
      fix: exposure.kind === "table"
        ? `Add a migration with policies and: alter table ${exposure.name} enable row level security; Or: ${
          revocation(exposure)
        }`
        : `A foreign table can have none. Add a migration with: ${
          revocation(exposure)
        }`,
    })),
} satisfies Check;
