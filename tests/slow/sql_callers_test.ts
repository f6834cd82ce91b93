import assert from "node:assert/strict";
import { findCallers } from "../../tools/callers/mod.ts";
import { readFunctions } from "../../tools/callers/known.ts";
import { startDatabase } from "../../tools/local/database/mod.ts";
import { readProject } from "../../tools/project/mod.ts";
import { writeFiles } from "../support/command.ts";

const OWN_SECRET = crypto.randomUUID();
const url = (slug) => `'https://ref.supabase.co/functions/v1/${slug}'`;
const post = (address, more = "") => `net.http_post(url := ${address}${more})`;
const job = (name, command) =>
  `cron.schedule('${name}', '0 * * * *', $job$ select ${command} $job$)`;
const ifSet = (statement) =>
  `do $$ begin if exists (select from vault.secrets) then perform ${statement}; end if; end $$;`;

// What each function is sent, or null if nothing calls it, and the SQL.
// deno-fmt-ignore
const CASES = {
  "by-helper": ["secret key", `select ${job("a", "retry_edge('by-helper')")};`],
  "by-argument": ["secret key", "create trigger b after insert on t for each row execute function on_row('by-argument');"],
  "by-setting": ["nothing", `insert into t values (${url("by-setting")});`],
  "only-in-production": ["nothing", ifSet(job("c", post(url("only-in-production"))))],
  "undone-in-production": [null, `${ifSet(job("gone", post(url("undone-in-production"))))} select cron.unschedule('gone');`],
  "on-a-missing-table": ["nothing", `create trigger d after insert on missing for each row execute function supabase_functions.http_request(${url("on-a-missing-table")}, 'POST');`],
  paused: [null, `select cron.alter_job(${job("e", post(url("paused")))}, active := false);`],
  replaced: [null, `select ${job("f", post(url("replaced")))}; select ${job("f", "1")};`],
  "in-a-comment": [null, `create function g() returns int language sql as $$ select 1 -- ${post(url("in-a-comment"))}\n $$;`],
  "only-a-word": [null, "create function h() returns text language sql as $$ select 'only-a-word' $$;"],
  "with-a-secret": ["nothing", `select ${job("i", post(url(`with-a-secret?token=${OWN_SECRET}`), `, body := '{"password": "hunter"}'`))};`],
  "by-webhook": ["public key", `create trigger j after insert on t for each row execute function supabase_functions.http_request(${url("by-webhook")}, 'POST', '{"apikey": "ANON_KEY"}', '{}', '1000');`],
  "by-get": ["nothing", `create table "Odd one" (n int); create trigger "On change" after insert or delete on "Odd one" for each row execute function supabase_functions.http_request(${url("by-get")}, 'GET');`],
};

const SETUP =
  `create extension pg_cron; create extension pg_net; create table t (address text);
create function call_edge(slug text) returns bigint language sql as $$
  select ${
    post(
      "current_setting('app.url') || '/functions/v1/' || slug",
      ", headers := jsonb_build_object('apikey', current_setting('app.supabase_secret_key'))",
    )
  } $$;
create function retry_edge(slug text) returns bigint language sql as $$ select call_edge(slug) $$;
create function on_row() returns trigger language plpgsql as $$ begin perform call_edge(tg_argv[0]); return new; end $$;
create function tick() returns void language plpgsql as $$ declare u text; begin select address into u from t; perform ${
    post("u")
  }; end $$;`;

Deno.test("jobs and triggers count as the built database has them", async () => {
  const project = readProject(writeFiles({
    ...Object.fromEntries(
      Object.keys(CASES).map((
        slug,
      ) => [`supabase/functions/${slug}/index.ts`, ""]),
    ),
    "supabase/migrations/1_setup.sql": SETUP,
    "supabase/migrations/2_cases.sql": Object.values(CASES).map(([, sql]) =>
      sql
    ).join("\n"),
  }));
  await using database = await startDatabase(project, {
    jwtSecret: crypto.randomUUID(),
  });
  const search = () =>
    findCallers(
      project,
      readFunctions(project.functions),
      Promise.resolve(database),
    );
  const callers = await search();
  assert.deepEqual(
    Object.fromEntries(
      [...callers].map(([slug, calls]) => [
        slug,
        calls.map(({ sends }) => sends).join() || null,
      ]),
    ),
    Object.fromEntries(
      Object.entries(CASES).map(([slug, [sends]]) => [slug, sends]),
    ),
  );

  const fixOf = (slug) =>
    callers.get(slug)[0].sqlFix.split("\n").slice(1).join("\n");
  assert.doesNotMatch(
    fixOf("with-a-secret"),
    new RegExp(`${OWN_SECRET}|hunter`),
  );
  const sent = async () => {
    await database.postgres.exec(
      'alter table t disable trigger b; delete from net.http_request_queue; insert into t values (\'a\'); insert into "Odd one" values (1); delete from "Odd one"',
    );
    return (await database.postgres.query(
      "select url, method, body, timeout_milliseconds, headers ->> 'apikey' as key from net.http_request_queue where url ~ 'by-webhook|by-get' order by id",
    )).rows;
  };
  const before = await sent();
  assert.equal(before.length, 3);
  await database.postgres.exec(fixOf("by-webhook"));
  await database.postgres.exec(fixOf("by-get").replace(/.*\n/, ""));
  assert.deepEqual(
    await sent(),
    before.map((request) => ({ ...request, key: "<a secret key>" })),
  );
  const after = await search();
  for (const slug of ["by-webhook", "by-get"]) {
    assert.deepEqual(after.get(slug).map(({ sends }) => sends), ["secret key"]);
  }
});
