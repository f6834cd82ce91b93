import { placesOf } from "../../callers/rule.ts";
import { getsIn, type Result } from "../explore/every_caller.ts";
import type { Check } from "./check.ts";

const SUCCESSORS = { anon: "publishable", service_role: "secret" } as const;

/** The legacy keys for which some request works that works with no new key of their kind. */
export function legacyOnly(
  results: readonly Result[],
): (keyof typeof SUCCESSORS)[] {
  return (["anon", "service_role"] as const).filter((legacy) =>
    results.some(({ caller, verdict, shape, guarded }) => {
      if (caller !== legacy || !getsIn(verdict)) return false;
      // A guard's named keys, such as `secret:cron`, are new keys too.
      const rivals = results.filter((other) =>
        other.shape === shape && other.caller.startsWith(SUCCESSORS[legacy])
      );
      return rivals.length > 0 &&
        rivals.every((other) =>
          !getsIn(other.verdict) ||
          !guarded && verdict === "worked" && other.effects.length === 0
        );
    })
  );
}

export default {
  code: "legacy_key_only",
  severity: 3,
  title: "It stops working when legacy keys are switched off",
  inFunction({ results, bearerOnly }) {
    const keys = legacyOnly(results);
    const problems = [
      ...keys.map((key) =>
        `The legacy ${key} key can run it, and a ${SUCCESSORS[key]} key cannot.`
      ),
      ...[...Map.groupBy(bearerOnly, ({ slug }) => slug)].map(([slug, calls]) =>
        `The call to ${slug} at ${
          placesOf(calls)
        } sends its key as Bearer and not as apikey, which only a legacy key may do.`
      ),
    ];
    if (problems.length === 0) return;
    const fixes = new Set([
      ...keys.map((key) =>
        `Replace its own check of the key with the guard's rule "${
          SUCCESSORS[key]
        }".`
      ),
      ...bearerOnly.map(({ sends, sqlFix }) =>
        sends === "secret key" || sqlFix
          ? `Send a secret key in the apikey header, and no Authorization. ${
            sqlFix ?? ""
          }`.trim()
          : "Send the publishable key in the apikey header."
      ),
    ]);
    return {
      level: "warning",
      problem: problems.join(" "),
      fix: [...fixes].join("\n"),
    };
  },
} satisfies Check;
