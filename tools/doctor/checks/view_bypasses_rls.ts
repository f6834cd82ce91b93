import { objectOf, revocation } from "../database/exposures.ts";
import type { Check } from "./check.ts";

export default {
  code: "view_bypasses_rls",
  severity: 7.5,
  title: "A view reads its tables past RLS",
  inDatabase: ({ catalog }) =>
    catalog.exposures.filter(({ kind }) => kind.endsWith("view")).map((
      exposure,
    ) => ({
      level: "finding",
      object: objectOf(exposure),
      subject: `${exposure.kind} ${exposure.name}`,
      problem: `It reads its tables as its owner, past RLS, and is open to ${
        exposure.roles.join(", ")
      }.`,
      fix: `Add a migration with: ${
        exposure.kind === "view"
          ? `alter view ${exposure.name} set (security_invoker = true);`
          : revocation(exposure)
      }`,
    })),
} satisfies Check;
