import type { Database } from "../../local/database/mod.ts";
import { apiSettings } from "../../local/database/settings.ts";
import { section, type Settings } from "../../project/config.ts";
import { flag, overlay, variableIn } from "../../project/settings.ts";

/** A table, view or function that lets some of the API's roles round RLS. */
export interface Exposure {
  readonly kind:
    | "table"
    | "foreign table"
    | "view"
    | "materialized view"
    | "function";
  /** As SQL writes it, with its schema. */
  readonly name: string;
  readonly schema: string;
  readonly bareName: string;
  readonly roles: string[];
}

/** A policy, as it applies to one of the API's roles. */
export interface Policy {
  /** As SQL writes it. */
  readonly name: string;
  readonly bareName: string;
  /** As SQL writes it, with its schema. */
  readonly table: string;
  readonly schema: string;
  readonly bareTable: string;
  readonly role: string;
  readonly permissive: boolean;
  /** Those that it covers, and for which the role has a grant. */
  readonly commands: ("select" | "insert" | "update" | "delete")[];
  readonly using: string | null;
  readonly check: string | null;
}

/** A function that the project defines. */
export interface Routine {
  readonly name: string;
  readonly schema: string;
  readonly source: string;
}

/** What the database looks like once the project's SQL has run. */
export interface Catalog {
  readonly exposures: Exposure[];
  readonly policies: Policy[];
  readonly routines: Routine[];
  readonly publicBuckets: string[];
}

/** Asks Postgres who can reach what. */
export async function readCatalog(
  { postgres, project }: Database,
): Promise<Catalog> {
  // With no search path, every name is printed with its schema, and none of the
  // project's can stand in for Postgres's own.
  const { rows: [{ listed }] } = await postgres.exec<{ listed: string[] }>(`
    set search_path = '';
    -- The catalog has no statistics, and the planner's guesses would take quadratic time.
    set enable_nestloop = off; set work_mem = '32MB';
    select array(
      select trim(unnest(string_to_array(option_value, ','))) from pg_db_role_setting, pg_options_to_table(setconfig)
      where option_name = 'pgrst.db_schemas'
    ) as listed`);
  try {
    const { rows: [reach] } = await postgres.query<
      Pick<Catalog, "exposures" | "policies">
    >(
      await Deno.readTextFile(new URL("exposures.sql", import.meta.url)),
      [[...exposedSchemas(project.settings), ...listed]],
    );
    const { rows: routines } = await postgres.query<Routine>(`
      select proname as name, nspname as schema, coalesce(pg_get_function_sqlbody(pg_proc.oid), prosrc) as source
      from pg_proc join pg_namespace on pg_namespace.oid = pronamespace
      where nspname not in ('pg_catalog', 'information_schema')
        and pg_proc.oid not in (select objid from pg_depend where deptype = 'e')`);
    const { rows: buckets } = await postgres.query<{ id: string }>(
      "select id from storage.buckets where public order by id",
    );
    const publicBuckets = [
      ...new Set([
        ...buckets.map(({ id }) => id),
        ...configuredBuckets(project.settings),
      ]),
    ];
    return { ...reach, routines, publicBuckets };
  } finally {
    await postgres.exec(
      "reset search_path; reset enable_nestloop; reset work_mem",
    );
  }
}

/** Those of the local config, and of each remote. */
function exposedSchemas(settings: Settings): string[] {
  const remotes = section(settings, "remotes");
  return [
    settings,
    ...Object.keys(remotes).map((name) =>
      overlay(settings, section(remotes, name))
    ),
  ]
    .flatMap((settings) => {
      const { schemas } = apiSettings(settings);
      // A list from an unset variable is unknown, and most often has this one.
      return schemas.some(variableIn) ? [...schemas, "public"] : schemas;
    });
}

function configuredBuckets(settings: Settings): string[] {
  const buckets = section(section(settings, "storage"), "buckets");
  return Object.keys(buckets).filter((name) => {
    const bucket = section(buckets, name);
    return "public" in bucket && !variableIn(bucket.public) &&
      flag(bucket, "public");
  });
}
