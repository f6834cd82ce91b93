import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { onStack } from "../support/stack.ts";
import { until, withClock } from "../support/time.ts";

const sha256 = (text) => createHash("sha256").update(text).digest("hex");
const MESSAGE = { message: "Hello" };

onStack("the rate limit and the usage record", {
  "feedback takes five posts a minute from an address, across workers": (
    { stack, url, call, sql, a, asA, signedOut },
  ) =>
    withClock(async (advance) => {
      // Lite reads the schema on its first request, which must not eat into the limit's 1.5 s.
      await call("GET whoami", signedOut);
      const post = () => call("POST feedback", signedOut, MESSAGE);
      const statuses = (await Promise.all(Array.from({ length: 8 }, post))).map(
        ({ status }) => status,
      );
      assert.deepEqual(statuses.sort(), [
        201,
        201,
        201,
        201,
        201,
        429,
        429,
        429,
      ]);
      await stack.restartFunctions();
      const headers = {
        apikey: signedOut[0],
        "x-forwarded-for": "192.0.2.1",
        "cf-connecting-ip": "192.0.2.1",
      };
      const forged = await fetch(`${url}/functions/v1/feedback`, {
        method: "POST",
        headers,
        body: "{}",
      });
      assert.equal(forged.status, 429);
      assert.match(forged.headers.get("retry-after"), /^([1-5]\d|60)$/);

      assert.equal((await call("POST feedback", asA, MESSAGE)).status, 201);
      assert.equal(
        (await call("POST feedback", asA, {})).outcome,
        "400 invalid_field",
      );
      advance(61);
      await sql("update keygate.rate_limits set resets_at = now()");
      assert.equal((await post()).status, 201);
      assert.deepEqual(
        (await sql("select user_id from feedback order by id")).map((row) =>
          row.user_id
        ),
        [...Array(5).fill(null), a.id, null],
      );
    }),

  async "400 posts at once write five rows"({ call, sql, asB, b }) {
    const answers = await Promise.all(
      Array.from({ length: 400 }, () => call("POST feedback", asB, MESSAGE)),
    );
    assert.equal(answers.filter(({ status }) => status === 429).length, 395);
    assert.equal(
      (await sql(`select from feedback where user_id = '${b.id}'`)).length,
      5,
    );
  },

  async "new windows clear out ended ones, and only those"({ sql }) {
    await sql("truncate keygate.rate_limits");
    await sql(`insert into keygate.rate_limits
      select sha256(n::text::bytea), 1, now() + case when n <= 25 then -1 else 1 end * interval '1 hour'
      from generate_series(1, 30) n`);
    for (const caller of ["a", "b", "c"]) {
      await sql(`select keygate_rate_limit('${sha256(caller)}', 1, 60)`);
    }
    assert.deepEqual(
      await sql(
        "select count(*)::int, bool_and(resets_at > now()) from keygate.rate_limits",
      ),
      [{ count: 8, bool_and: true }],
    );
  },

  async "key-usage lists keys by function, legacy ones first"(
    { stack, keys, call, sql, server, signedOut },
  ) {
    const recorded = (count) =>
      until(async () =>
        (await sql("select from keygate.key_usage")).length === count
      );
    await stack.restartFunctions();
    await call("POST feedback", [keys.anon], MESSAGE);
    await call("POST purge-notes", [keys.secret.cron]);
    await call("GET key-usage", server);
    await recorded(4);
    await stack.restartFunctions();
    await call("POST purge-notes", [keys.secret.cron]);
    await until(async () =>
      (await sql(
        "select from keygate.key_usage where name = 'cron' and last_used_at > first_used_at",
      )).length
    );

    const { note, usage } = (await call("GET key-usage", server)).body;
    assert.match(note, /supplement to the dashboard/);
    const { first_used_at, last_used_at, ...first } = usage[0];
    assert.deepEqual(first, {
      fingerprint: sha256(keys.anon),
      function_slug: "feedback",
      name: "anon",
      kind: "publishable",
      legacy: true,
    });
    assert.equal(first_used_at, last_used_at);
    assert.deepEqual(usage.map((row) => row.function_slug).sort(), [
      "feedback",
      "feedback",
      "key-usage",
      "purge-notes",
    ]);
    assert.equal((await call("GET key-usage", signedOut)).status, 403);
  },

  async "neither anon nor authenticated can reach any of it"(
    { request, sql, signedOut, asA },
  ) {
    const calls = {
      "rpc/keygate_rate_limit": {
        bucket: sha256(""),
        requests: 1,
        per_seconds: 1,
      },
      "rpc/keygate_record_usage": {
        fingerprint: sha256(""),
        function_slug: "f",
        name: "n",
        kind: "secret",
        legacy: false,
      },
      "rpc/keygate_key_usage": {},
      "feedback": MESSAGE,
    };
    for (const who of [signedOut, asA]) {
      for (const [path, body] of Object.entries(calls)) {
        assert.equal(
          (await request(`POST /rest/v1/${path}`, who, body)).body.code,
          "42501",
          path,
        );
      }
    }
    const granted = await sql(
      `select from unnest(array['anon', 'authenticated']) r where
      has_table_privilege(r, 'keygate.rate_limits', 'select') or has_table_privilege(r, 'keygate.key_usage', 'select')
      or exists (select from pg_proc where proname like 'keygate%' and has_function_privilege(r, oid, 'execute'))`,
    );
    assert.equal(granted.length, 0);
  },

  async "every table has RLS, and every function a fixed search_path"({ sql }) {
    const ours = "::regnamespace::text in ('public', 'keygate')";
    const tables = await sql(
      `select relrowsecurity as safe from pg_class where relkind = 'r' and relnamespace${ours}`,
    );
    const functions = await sql(
      `select proconfig = array['search_path=""'] as safe from pg_proc where pronamespace${ours}`,
    );
    assert.ok(tables.length >= 4 && functions.length >= 4);
    assert.deepEqual([...tables, ...functions].filter(({ safe }) => !safe), []);
  },

  async "without the migration, the limit is misconfigured"(
    { stack, call, request, server, asB },
  ) {
    await stack.database.migrate("drop function keygate_rate_limit");
    // The Data API reads its schema anew here, and not within the limit's 1.5 s.
    assert.equal(
      (await request("POST /rest/v1/rpc/keygate_rate_limit", server, {}))
        .outcome,
      "404 PGRST202",
    );
    assert.equal(
      (await call("POST feedback", asB, MESSAGE)).outcome,
      "500 misconfigured",
    );
  },
});
