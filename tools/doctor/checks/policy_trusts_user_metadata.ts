import { readCondition, type Reading } from "../../source/sql.ts";
import { bySubject, objectOf } from "../database/policies.ts";
import type { Check } from "./check.ts";

export default {
  code: "policy_trusts_user_metadata",
  severity: 8,
  title: "A policy trusts user_metadata, which users can edit",
  inDatabase: ({ catalog: { policies }, schema }) =>
    bySubject(policies).flatMap(([subject, perRole]) => {
      // Only a user has metadata.
      const policy = perRole.find(({ role }) => role === "authenticated");
      if (!policy) return [];
      const readings = [policy.using, policy.check].flatMap((sql) =>
        sql
          ? readCondition(
            sql,
            `${policy.schema}.${policy.bareTable}`,
            schema.names,
          )
          : []
      );
      if (!readsMetadata(schema.through(readings))) return [];
      const helper = readsMetadata(readings)
        ? undefined
        : schema.routines.find(({ id, readings: own }) =>
          readings.some(({ routines }) => routines.has(id)) &&
          readsMetadata(schema.through(own))
        );
      return {
        object: objectOf(policy),
        helper: helper?.name,
        level: "finding",
        subject,
        problem: `It relies on user_metadata${
          helper ? ` through ${helper.id}()` : ""
        }, which every user can set to anything.`,
        fix:
          "Keep what it needs in app_metadata, which only a secret key can set, or in a table that users cannot write.",
      };
    }),
} satisfies Check;

/** A column of that name, such as Storage's, is another thing than the claim. */
function readsMetadata(readings: Iterable<Reading>): boolean {
  return [...readings].some(({ terms }) =>
    terms.has("column:auth.users.raw_user_meta_data") ||
    terms.has("claim:user_metadata") ||
    [...terms].some((term) =>
        /^constant:(\{"?|\$\.)?user_metadata\b/.test(term)
      ) &&
      [...readings].some(({ terms }) => terms.has("claim:jwt"))
  );
}
