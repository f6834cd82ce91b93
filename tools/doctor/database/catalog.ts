import type { Database } from "../../local/database/mod.ts";
import { exposedSchemas } from "../users/config.ts";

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

/** What the database looks like once the project's SQL has run. */
export interface Catalog {
  readonly exposures: Exposure[];
  readonly policies: Policy[];
}

/** Asks Postgres who can reach what. */
export async function readCatalog(
  database: Database,
): Promise<Catalog> {
  const { postgres } = database;
  const schemas = await exposedSchemas(database);
  // With no search path, every name is printed with its schema, and none of the
  // project's can stand in for Postgres's own.
  await postgres.exec(`
    set search_path = '';
    -- The catalog has no statistics, and the planner's guesses would take quadratic time.
    set enable_nestloop = off; set work_mem = '32MB'`);
  try {
    const { rows: [reach] } = await postgres.query<Catalog>(
      await Deno.readTextFile(new URL("exposures.sql", import.meta.url)),
      [schemas],
    );
    return reach;
  } finally {
    await postgres.exec(
      "reset search_path; reset enable_nestloop; reset work_mem",
    );
  }
}
