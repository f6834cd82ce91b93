import type { Policy, Routine } from "../database/catalog.ts";
import { bySubject, objectOf } from "../database/policies.ts";
import type { Check, DatabaseClaim } from "./check.ts";

export default {
  code: "policy_trusts_user_metadata",
  severity: 8,
  title: "A policy trusts user_metadata, which users can edit",
  inDatabase({ catalog: { policies, routines } }) {
    const helpers = metadataReaders(routines);
    return bySubject(policies).flatMap(([subject, perRole]) =>
      trustsMetadata(subject, perRole, helpers)
    );
  },
} satisfies Check;

function trustsMetadata(
  subject: string,
  perRole: Policy[],
  helpers: readonly Routine[],
): DatabaseClaim[] {
  // Only a user has metadata.
  const policy = perRole.find(({ role }) => role === "authenticated");
  if (!policy) return [];
  const conditions = `${policy.using} ${policy.check}`;
  const direct = readsMetadata(conditions);
  const helper = direct
    ? undefined
    : helpers.find((helper) => calls(conditions, helper));
  if (!direct && !helper) return [];
  const through = helper ? ` through ${helper.schema}.${helper.name}()` : "";
  return [{
    object: objectOf(policy),
    helper: helper?.name,
    level: "finding",
    subject,
    problem:
      `It relies on user_metadata${through}, which every user can set to anything.`,
    fix:
      "Keep what it needs in app_metadata, which only a secret key can set, or in a table that users cannot write.",
  }];
}

/** A column of that name, such as Storage's, is another thing than the claim. */
function readsMetadata(sql: string): boolean {
  return /\braw_user_meta_data\b/i.test(sql) ||
    /('|'\{"?|'\$\.|claim\.)user_metadata\b/.test(sql) && /jwt/i.test(sql);
}

/** The functions that read user_metadata, themselves or through another. */
function metadataReaders(routines: readonly Routine[]): Routine[] {
  const all = routines.map((routine) => ({
    ...routine,
    source: routine.source.replace(/--.*|\/\*[^]*?(\*\/|$)/g, ""),
  }));
  const readers = new Set(all.filter(({ source }) => readsMetadata(source)));
  for (const reader of readers) {
    for (const routine of all) {
      if (calls(routine.source, reader)) readers.add(routine);
    }
  }
  return [...readers];
}

function calls(sql: string, { schema, name }: Routine): boolean {
  if (!sql.includes(name)) return false;
  return sql.replaceAll('"', "").matchAll(/\b(?:(\w+)\.)?(\w+)\s*\(/g)
    .some(([, inSchema = schema, called]) =>
      inSchema === schema && called === name
    );
}
