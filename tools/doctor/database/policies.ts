import type { Creation } from "../../local/database/statements.ts";
import type { Catalog, Policy, Routine } from "./catalog.ts";
import { alwaysHolds } from "./conditions.ts";
import type { Suspect } from "./suspect.ts";

type Command = Policy["commands"][number];

/** The findings and warnings for a database's policies. */
export function judgePolicies(
  { policies, routines, publicBuckets }: Catalog,
): Suspect[] {
  const restrictive = Map.groupBy(
    policies.filter(({ permissive }) => !permissive),
    ({ table }) => table,
  );
  const opens = (
    policy: Policy,
    command: Command,
    clause: Clause,
    columns?: Record<string, string>,
  ): boolean =>
    policy.permissive && policy.commands.includes(command) &&
    alwaysHolds(conditionOf(policy, clause), columns) &&
    // A restrictive policy that means something narrows every permissive one.
    (restrictive.get(policy.table) ?? []).every((other) =>
      other.role !== policy.role || !other.commands.includes(command) ||
      alwaysHolds(conditionOf(other, clause) ?? "true", columns)
    );
  const helpers = metadataReaders(routines);
  const byPolicy = Map.groupBy(
    policies,
    ({ name, table }) => `policy ${name} on ${table}`,
  );
  const onFiles = policies.filter(({ table }) => table === "storage.objects");
  return [
    ...[...byPolicy].flatMap(([subject, perRole]) => [
      ...alwaysTrue(subject, perRole, opens),
      ...trustsMetadata(subject, perRole, helpers),
    ]),
    ...publicBuckets.flatMap((bucket_id) =>
      listable(
        bucket_id,
        onFiles.filter((policy) =>
          opens(policy, "select", "using", { bucket_id })
        ),
      )
    ),
  ];
}

/** `using` picks the rows that are there, and `check` judges the rows that are written. */
type Clause = "using" | "check";

/** A policy with no condition at all lets nothing through. */
function conditionOf({ using, check }: Policy, clause: Clause): string | null {
  return clause === "using" ? using : check ?? using;
}

function alwaysTrue(
  subject: string,
  perRole: Policy[],
  opens: (policy: Policy, command: Command, clause: Clause) => boolean,
): Suspect[] {
  // Realtime's own guide lets every user broadcast in this way.
  if (perRole[0].table === "realtime.messages") return [];
  const powersOf = (policy: Policy): string[] =>
    [
      opens(policy, "insert", "check") && "insert any row",
      opens(policy, "update", "using")
        ? "update any row"
        : opens(policy, "update", "check") &&
          "give a row that they may update any values, such as another owner",
      opens(policy, "delete", "using") && "delete any row",
    ].filter((power) => power !== false);
  const open = perRole.filter((policy) => powersOf(policy).length > 0);
  if (open.length === 0) return [];
  const { name, table } = open[0];
  const powers = new Intl.ListFormat("en").format(
    new Set(open.flatMap(powersOf)),
  );
  return [{
    object: objectOf(open[0]),
    item: {
      code: "policy_always_true",
      subject,
      problem: `Its condition is always true, so ${
        rolesOf(open)
      } can ${powers}.`,
      fix:
        `Tie it to the caller, as in owner_id = (select auth.uid()). If it is for your server, which bypasses RLS anyway: drop policy ${name} on ${table};`,
    },
  }];
}

function trustsMetadata(
  subject: string,
  perRole: Policy[],
  helpers: readonly Routine[],
): Suspect[] {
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
    item: {
      code: "policy_trusts_user_metadata",
      subject,
      problem:
        `It relies on user_metadata${through}, which every user can set to anything.`,
      fix:
        "Keep what it needs in app_metadata, which only a secret key can set, or in a table that users cannot write.",
    },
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

function listable(bucket: string, policies: Policy[]): Suspect[] {
  if (policies.length === 0) return [];
  const drops = new Set(
    policies.map(({ name }) => `drop policy ${name} on storage.objects;`),
  );
  return [{
    object: objectOf(policies[0]),
    item: {
      code: "bucket_can_be_listed",
      subject: `bucket ${bucket}`,
      problem: `It is public, and ${
        rolesOf(policies)
      } can list every file in it.`,
      fix:
        `A public file's URL needs no policy. Narrow the policy to the caller's own files, or: ${
          [...drops].join(" ")
        }`,
    },
  }];
}

function rolesOf(policies: Policy[]): string {
  return [...new Set(policies.map(({ role }) => role))].sort().join(" and ");
}

function objectOf({ bareName, schema, bareTable }: Policy): Creation {
  return { kind: "policy", name: bareName, schema, table: bareTable };
}
