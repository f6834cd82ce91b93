import { objectOf, revocation } from "../database/exposures.ts";
import type { Check } from "./check.ts";

export default {
  code: "security_definer_for_anon",
  severity: 7,
  title:
    "Anybody with the public key can call a database function that runs past RLS",
  inDatabase: ({ catalog }) =>
    catalog.exposures.filter(({ kind, roles }) =>
      kind === "function" && roles.includes("anon")
    ).map((exposure) => ({
      level: "finding",
      object: objectOf(exposure),
      subject: `database function ${exposure.name}`,
      problem: "It runs as its owner, past RLS, and anon may call it.",
      fix: `Make it security invoker, or add a migration with: ${
        revocation(exposure)
      } Grant it to authenticated again only if it checks who calls.`,
    })),
} satisfies Check;
