import { App } from "npm:@supabase/lite@0.11.0";
import {
  createPgliteConnection,
  type PGlite,
} from "npm:@supabase/lite@0.11.0/pglite";
import type { Serve } from "../runtime/boot.ts";
import { CREATE_ROLES } from "../lib/roles.ts";
import { sign } from "./keys.ts";
import { quietly } from "./quietly.ts";

/** Postgres with the Data API and Auth in front of it. */
export interface Database {
  /** Answers `/rest/v1` and `/auth/v1` as the role in an HS256 Bearer token. */
  readonly fetch: Serve;
  /** A superuser's connection. */
  readonly postgres: PGlite;
  /** Runs SQL that may change the schema. */
  migrate(sql: string): Promise<void>;
  close(): Promise<void>;
}

/** Starts `@supabase/lite` on PGlite, in memory and with no project's tables yet. */
export async function startDatabase(jwtSecret: string): Promise<Database> {
  const connection = await createPgliteConnection({});
  const postgres = connection.driver;
  const app = new App({
    connection,
    auth: {
      enabled: true,
      jwt_secret: jwtSecret,
      email: { enable_confirmations: false },
    },
    options: { server: { apiKeys: false } },
  });
  const underWay = new Set<Promise<Response>>();
  let closed = false;
  const fetch: Serve = (request) => {
    if (closed) {
      return Response.json({ message: "The database is stopped" }, {
        status: 503,
      });
    }
    // Lite prints every SQL error, with its stack, before it answers with it.
    const answer = quietly(() => app.fetch(request)).finally(() =>
      underWay.delete(answer)
    );
    underWay.add(answer);
    return answer;
  };
  // PGlite can spin for ever if it is closed in the middle of a request.
  const close = async (): Promise<void> => {
    closed = true;
    await Promise.allSettled(underWay);
    await connection.close();
  };
  const migrate = async (sql: string): Promise<void> => {
    await postgres.exec(sql);
    await connection.clearSchemaCache();
  };

  await postgres.exec(CREATE_ROLES);
  await quietly(() => app.ensureSystemSchema());
  await postgres.exec(
    "grant usage on schema auth to anon, authenticated, service_role",
  );

  // On its first data request Lite grants everything in each schema that has an RLS table, which
  // would hide a migration's missing grant. So that request is spent on a schema of no account.
  await migrate(`
    create schema decoy;
    create table decoy.t (id int);
    alter table decoy.t enable row level security;
    create function public.decoy() returns int language sql as 'select 1'`);
  const headers = {
    authorization: `Bearer ${await sign({ role: "anon" }, jwtSecret)}`,
  };
  const spent = await fetch(
    new Request("http://127.0.0.1/rest/v1/rpc/decoy", {
      method: "POST",
      headers,
    }),
  );
  if (!spent.ok) {
    throw new Error(`The Data API does not start: ${await spent.text()}`);
  }
  await migrate("drop schema decoy cascade; drop function public.decoy");

  return { fetch, postgres, migrate, close };
}
