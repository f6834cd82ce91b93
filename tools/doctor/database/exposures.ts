import type { Finding, Warning } from "../report.ts";
import type { Exposure } from "./catalog.ts";
import type { Suspect } from "./suspect.ts";

/** The finding or warning for a table, view or function that goes round RLS. */
export function judgeExposure(exposure: Exposure): Suspect {
  const { kind, schema, bareName: name } = exposure;
  return {
    item: describe(exposure),
    object: {
      kind: kind === "function" ? "function" : "relation",
      schema,
      name,
    },
  };
}

function describe({ kind, name, roles }: Exposure): Finding | Warning {
  const subject = `${kind} ${name}`;
  const open = `is open to ${roles.join(", ")}`;
  const revoke = `revoke all on ${name} from public, ${roles.join(", ")};`;
  switch (kind) {
    case "table":
    case "foreign table":
      return {
        code: "table_without_rls",
        subject: `table ${name}`,
        problem: `It has no Row Level Security, and ${open}.`,
        fix: kind === "table"
          ? `Add a migration with policies and: alter table ${name} enable row level security; Or: ${revoke}`
          : `A foreign table can have none. Add a migration with: ${revoke}`,
      };
    case "view":
    case "materialized view":
      return {
        code: "view_bypasses_rls",
        subject,
        problem: `It reads its tables as its owner, past RLS, and ${open}.`,
        fix: `Add a migration with: ${
          kind === "view"
            ? `alter view ${name} set (security_invoker = true);`
            : revoke
        }`,
      };
    case "function": {
      const mend =
        `add a migration with: revoke execute on routine ${name} from public, anon, authenticated;`;
      return roles.includes("anon")
        ? {
          code: "security_definer_for_anon",
          subject: `database ${subject}`,
          problem: "It runs as its owner, past RLS, and anon may call it.",
          fix:
            `Make it security invoker, or ${mend} Grant it to authenticated again only if it checks who calls.`,
        }
        : {
          code: "security_definer_for_users",
          subject: `database ${subject}`,
          problem:
            "It runs as its owner, past RLS, and anybody who signs up may call it.",
          fix:
            `See that it checks auth.uid(). If users need not call it, ${mend}`,
        };
    }
  }
}
