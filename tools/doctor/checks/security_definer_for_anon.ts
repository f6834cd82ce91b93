import { closing, doubtfulDefiners } from "../database/definers.ts";
import { objectOf } from "../database/exposures.ts";
import type { Check } from "./check.ts";

export default {
  code: "security_definer_for_anon",
  severity: 7,
  title:
    "Anybody with the public key can call a database function that runs past RLS",
  inDatabase: (evidence) =>
    doubtfulDefiners(evidence).filter(({ roles }) => roles.includes("anon"))
      .map((exposure) => {
        const stopsAnon = evidence.called.get(exposure.name)?.harmlessFor
          .includes("anon");
        return {
          level: stopsAnon ? "warning" : "finding",
          object: objectOf(exposure),
          subject: `database function ${exposure.name}`,
          problem: stopsAnon
            ? "It runs as its owner, past RLS. It does nothing for anon, but anybody who signs up may call it."
            : "It runs as its owner, past RLS, and anon may call it.",
          fix: `See that it checks auth.uid(). ${
            closing(evidence.schema, exposure)
          }`,
        };
      }),
} satisfies Check;
