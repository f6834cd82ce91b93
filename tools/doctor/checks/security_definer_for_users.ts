import { closing, doubtfulDefiners } from "../database/definers.ts";
import { objectOf } from "../database/exposures.ts";
import type { Check } from "./check.ts";

export default {
  code: "security_definer_for_users",
  severity: 3.5,
  title: "Any signed-in user can call a database function that runs past RLS",
  inDatabase: (evidence) =>
    doubtfulDefiners(evidence).filter(({ roles }) => !roles.includes("anon"))
      .map((exposure) => ({
        level: "warning",
        object: objectOf(exposure),
        subject: `database function ${exposure.name}`,
        problem:
          "It runs as its owner, past RLS, and anybody who signs up may call it.",
        fix: `See that it checks auth.uid(). ${
          closing(evidence.schema, exposure)
        }`,
      })),
} satisfies Check;
