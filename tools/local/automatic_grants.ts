import type { GrantStmt, Node } from "npm:libpg-query@18.2.4";
import { unverifiedClaims } from "../../shared/lib/values.ts";
import type { Database } from "./database/mod.ts";
import { parse, type Statement } from "./database/statements.ts";
import { bearerOf } from "./gateway/mod.ts";
import type { Output } from "./output.ts";
import type { Serve } from "./runtime/boot.ts";

const ROLES = ["anon", "authenticated", "service_role"];

/** The privilege that each method of the Data API needs. */
const PRIVILEGES = new Map([
  ["GET", "select"],
  ["HEAD", "select"],
  ["POST", "insert"],
  ["PATCH", "update"],
  ["DELETE", "delete"],
]);

const ADVICE =
  "A hosted project may not make that grant. Write your own in a migration, and test with api.auto_expose_new_tables = false.";

/** How many tables a notice names. */
const SHOWN = 8;

/** For each table and view of `public`, entries such as `anon select`. */
type Grants = Map<string, Set<string>>;

/**
 * Names the tables that the project's SQL grants to nobody, and gives
 * `database.fetch` with a notice for each other use that rests on an automatic grant.
 */
export async function watchAutomaticGrants(
  database: Database,
  output: Output,
): Promise<Serve> {
  if (!database.project.autoExpose) return database.fetch;
  const granted = writtenGrants(
    database.script.filter(({ role }) => role !== "seed")
      .flatMap(({ statements }) => statements),
  );
  const { rows } = await database.postgres.query<{ name: string }>(
    `select relname as name from pg_catalog.pg_class
     where relnamespace = pg_catalog.to_regnamespace('public') and relkind in ('r', 'p', 'v', 'm', 'f') and not relispartition
       and exists (
         select from pg_catalog.unnest($1::text[]) as role
         where pg_catalog.has_table_privilege(role, oid, 'select, insert, update, delete')
       ) order by relname`,
    [ROLES],
  );
  const bare = rows.map(({ name }) => name)
    .filter((name) => granted.get(name)?.size === 0);
  if (bare.length > 0) {
    const more = bare.length > SHOWN ? ` and ${bare.length - SHOWN} more` : "";
    output.notice(
      `The Data API reaches these tables only through Supabase's automatic grant: ${
        bare.slice(0, SHOWN).join(", ")
      }${more}. ${ADVICE}`,
    );
  }

  return async (request) => {
    const response = await database.fetch(request);
    const { url, method, headers } = request;
    const table = /^\/rest\/v1\/([^/]+)$/.exec(new URL(url).pathname)?.[1];
    const schema = headers.get("accept-profile") ??
      headers.get("content-profile") ?? "public";
    const entries = response.ok && schema === "public" && table &&
      granted.get(table);
    const role = String(unverifiedClaims(bearerOf(request))?.role);
    const privilege = PRIVILEGES.get(method);
    if (
      entries && entries.size > 0 && ROLES.includes(role) &&
      !entries.has(`${role} ${privilege}`)
    ) {
      output.notice(
        `${role} may ${privilege} on ${table} only through Supabase's automatic grant. ${ADVICE}`,
      );
    }
    return response;
  };
}

/** Postgres keeps no trace of a grant that was there already, so the SQL is read. */
export function writtenGrants(statements: readonly Statement[]): Grants {
  const grants: Grants = new Map();
  const byDefault = new Set<string>();
  for (const { kind = "", creates, text } of statements) {
    if (creates?.kind === "relation" && isPublic(creates.schema)) {
      if (!grants.has(creates.name)) {
        grants.set(creates.name, new Set(byDefault));
      }
    } else if (kind === "DoStmt" && /\bgrant\b/i.test(text)) {
      // What it grants cannot be read, so nothing is said of any table so far.
      grants.clear();
    } else if (/^(Grant|AlterDefaultPrivileges|Rename)Stmt$/.test(kind)) {
      const parsed = parse(text);
      const node = typeof parsed !== "string" && parsed.stmts?.[0].stmt;
      if (node) follow(node, grants, byDefault);
    }
  }
  return grants;
}

function follow(node: Node, grants: Grants, byDefault: Set<string>): void {
  if ("RenameStmt" in node) {
    const { renameType = "", relation, newname = "" } = node.RenameStmt;
    const entries = grants.get(relation?.relname ?? "");
    const renamesIt = /^OBJECT_(TABLE|VIEW|MATVIEW)$/.test(renameType);
    if (entries && renamesIt && isPublic(relation?.schemaname)) {
      grants.set(newname, entries);
    }
  } else if ("AlterDefaultPrivilegesStmt" in node) {
    const { action = {}, options = [] } = node.AlterDefaultPrivilegesStmt;
    const schemas = options.flatMap((option) =>
      "DefElem" in option && option.DefElem.defname === "schemas" &&
        option.DefElem.arg && "List" in option.DefElem.arg
        ? option.DefElem.arg.List.items ?? []
        : []
    );
    if (schemas.length === 0 || schemas.some(namesPublic)) {
      apply(action, byDefault);
    }
  } else if ("GrantStmt" in node) {
    const { objects = [] } = node.GrantStmt;
    for (const [name, entries] of grants) {
      const named = objects.some((object) =>
        "RangeVar" in object
          ? object.RangeVar.relname === name &&
            isPublic(object.RangeVar.schemaname)
          : namesPublic(object)
      );
      if (named) apply(node.GrantStmt, entries);
    }
  }
}

function apply(statement: GrantStmt, entries: Set<string>): void {
  const { objtype, is_grant, grantees = [], privileges } = statement;
  // What is revoked does not work here either, so it needs no notice.
  if (objtype !== "OBJECT_TABLE" || !is_grant) return;
  // A grant to PUBLIC has no role's name, and one of ALL has no privilege's.
  const roles = grantees.flatMap((node) =>
    "RoleSpec" in node ? node.RoleSpec.rolename ?? ROLES : []
  );
  const all = [...PRIVILEGES.values()];
  const names = privileges?.flatMap((node) =>
    "AccessPriv" in node ? node.AccessPriv.priv_name ?? all : []
  );
  for (const role of roles.filter((role) => ROLES.includes(role))) {
    for (const name of names ?? all) entries.add(`${role} ${name}`);
  }
}

function isPublic(schema = "public"): boolean {
  return schema === "public";
}

function namesPublic(node: Node): boolean {
  return "String" in node && node.String.sval === "public";
}
