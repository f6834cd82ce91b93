import { existsSync } from "node:fs";
import { join, relative } from "node:path";
import { PGlite } from "npm:@electric-sql/pglite@0.4.5";
import { btree_gist } from "npm:@electric-sql/pglite@0.4.5/contrib/btree_gist";
import { citext } from "npm:@electric-sql/pglite@0.4.5/contrib/citext";
import { pg_trgm } from "npm:@electric-sql/pglite@0.4.5/contrib/pg_trgm";
import { pgcrypto } from "npm:@electric-sql/pglite@0.4.5/contrib/pgcrypto";
import { unaccent } from "npm:@electric-sql/pglite@0.4.5/contrib/unaccent";
import { uuid_ossp } from "npm:@electric-sql/pglite@0.4.5/contrib/uuid_ossp";
import { vector } from "npm:@electric-sql/pglite@0.4.5/vector";
import { messageOf } from "../lib/command.ts";
import { readTextFile } from "../lib/files.ts";
import type { Project } from "../lib/project.ts";
import { AUTO_EXPOSE, CREATE_ROLES } from "../lib/roles.ts";
import { maskKeys } from "./leaks.ts";
import type { Finding, Report } from "./report.ts";

type Exposure = {
  kind: "table" | "view" | "materialized view" | "function";
  name: string;
  roles: string;
};

/** Applies the migrations to an empty Postgres, and asks its catalog who can reach what. */
export async function checkDatabase(
  { folder, migrations, autoExpose }: Project,
): Promise<Report> {
  const unchecked: Report["unchecked"] = [];
  if (migrations.length === 0) return { findings: [], unchecked };
  const own = (name: string): string =>
    Deno.readTextFileSync(new URL(name, import.meta.url));
  await using postgres = new PGlite({
    extensions: {
      btree_gist,
      citext,
      pg_trgm,
      pgcrypto,
      unaccent,
      uuid_ossp,
      vector,
    },
  });
  await postgres.exec(
    CREATE_ROLES + own("platform.sql") + (autoExpose ? AUTO_EXPOSE : ""),
  );

  for (
    const path of [join(folder, "supabase", "roles.sql"), ...migrations].filter(
      (path) => existsSync(path),
    )
  ) {
    await postgres.exec("set search_path = public, extensions");
    await postgres.exec(readTextFile(path).text).catch(async (error) => {
      const reason = `PGlite cannot run it, so what it changes is not judged: ${
        maskKeys(messageOf(error))
      }`;
      unchecked.push({ subject: relative(folder, path), reason });
      await postgres.exec("rollback");
    });
    await postgres.exec("reset role; reset all");
  }
  // With no search path, every name is printed with its schema.
  await postgres.exec("set search_path = ''");
  const { rows } = await postgres.query<Exposure>(own("exposures.sql"));
  return { findings: rows.map(toFinding), unchecked };
}

function toFinding({ kind, name, roles }: Exposure): Finding {
  const subject = `${kind} ${name}`;
  const revoke = `revoke all on ${name} from public, ${roles};`;
  switch (kind) {
    case "table":
      return {
        code: "table_without_rls",
        subject,
        problem: `It has no Row Level Security, and is open to ${roles}.`,
        fix:
          `Add a migration with policies and: alter table ${name} enable row level security; Or: ${revoke}`,
      };
    case "view":
    case "materialized view":
      return {
        code: "view_bypasses_rls",
        subject,
        problem:
          `It reads its tables as its owner, past RLS, and is open to ${roles}.`,
        fix: `Add a migration with: ${
          kind === "view"
            ? `alter view ${name} set (security_invoker = true);`
            : revoke
        }`,
      };
    case "function":
      return {
        code: "security_definer_for_anon",
        subject: `database ${subject}`,
        problem: "It runs as its owner, past RLS, and anon may call it.",
        fix:
          `Make it security invoker, or add a migration with: revoke execute on routine ${name} from public, anon;`,
      };
  }
}
