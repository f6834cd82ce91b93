import { objectOf, revocation } from "../database/exposures.ts";
import type { Check } from "./check.ts";

export default {
  code: "security_definer_for_users",
  severity: 3.5,
  title: "Any signed-in user can call a database function that runs past RLS",
  inDatabase: ({ catalog }) =>
    catalog.exposures.filter(({ kind, roles }) =>
      kind === "function" && !roles.includes("anon")
    ).map((exposure) => ({
      level: "warning",
      object: objectOf(exposure),
      subject: `database function ${exposure.name}`,
      problem:
        "It runs as its owner, past RLS, and anybody who signs up may call it.",
      fix:
        `See that it checks auth.uid(). If users need not call it, add a migration with: ${
          revocation(exposure)
        }`,
    })),
} satisfies Check;
