import assert from "node:assert/strict";
import { closePool, transaction } from "../../shared/sql.ts";
import { startPostgres } from "../support/postgres.ts";
import { both, expect, startProject } from "../support/project.ts";

Deno.test({
  name:
    "closing the pool leaks nothing, and a later transaction connects again",
  sanitizeOps: true,
  sanitizeResources: true,
}, async () => {
  await using postgres = await startPostgres();
  const project = await startProject();
  // The token verifies here, so nothing calls the project.
  project.close();
  const call = project.serve(
    "user",
    { SUPABASE_DB_URL: postgres.url },
    async (_request, context) => {
      const [database] = await transaction(
        context,
        (sql) => sql`select current_user as role`,
      );
      return Response.json({ caller: context.caller, database });
    },
  );
  for (const length of [1, 8]) {
    await Promise.all(Array.from(
      { length },
      () => expect(call(both(project.pub, project.user)), "authenticated"),
    ));
    await closePool();
  }
  // Stopping the server would close the connections too.
  assert.equal(
    await postgres.sql(
      "select pg_sleep(0.2); select count(*) from pg_stat_activity where application_name = 'keygate'",
    ),
    "0",
  );
});
