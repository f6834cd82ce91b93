import assert from "node:assert/strict";
import fs from "node:fs";
import { appKey, createAppKey } from "../../shared/app_keys.ts";
import { transaction } from "../../shared/sql.ts";
import { postgres as connect } from "../../shared/sql/driver.ts";
import { POOL_SIZE, poolFor } from "../../shared/sql/pool.ts";
import { assertNoLeak, both } from "../support/project.ts";
import { pause, until } from "../support/time.ts";
import { onPostgres, startRelay } from "./support.ts";

const times = (count, run) =>
  Promise.all(Array.from({ length: count }, (_, index) => run(index)));
const add = (sql, body) => sql`insert into notes (body) values (${body})`;
const bodiesOf = async (user) =>
  (await user.run((sql) => sql`select body from notes order by id`))
    .map(({ body }) => body);
const whoAmI = async (sql) => ({
  ...(await sql`select current_user as role, auth.uid() as id`)[0],
});

/**
 * A function that runs `work` for one caller, and answers with its result.
 * Calls give "200" or the refusal.
 */
function functionOf(project, env, headers, work) {
  const call = project.serve(
    "publishable",
    env,
    async (_request, context) =>
      Response.json(await transaction(context, work) ?? null),
  );
  return async () => {
    const response = await call(headers);
    return `${response.status} ${(await response.json())?.code ?? ""}`.trim();
  };
}

const STEPS = {
  async "each caller runs as its role"({ project, contextOf, newUser }) {
    const as = async (headers) => transaction(await contextOf(headers), whoAmI);
    const user = await newUser();
    assert.deepEqual(await as({ apikey: project.pub }), {
      role: "anon",
      id: null,
    });
    assert.deepEqual(await as({ apikey: project.secret }), {
      role: "service_role",
      id: null,
    });
    for (const apikey of [project.pub, project.secret]) {
      assert.deepEqual(await as({ ...user.headers, apikey }), {
        role: "authenticated",
        id: user.id,
      });
    }
    assert.equal((await transaction({ ...user.context }, whoAmI)).id, user.id);
  },

  async "an app key runs as its owner, with no signing key"(
    { admin, contextOf, newUser },
  ) {
    const [owner, other] = [await newUser(), await newUser()];
    await owner.run((sql) => add(sql, "mine"));
    await other.run((sql) => add(sql, "theirs"));
    const { id, key } = await createAppKey(admin, {
      owner: owner.id,
      name: "CI",
      scopes: ["read"],
    });
    const context = await contextOf({ "x-api-key": key }, {}, [appKey()]);
    const rows = await transaction(
      context,
      (sql) => sql`select body, auth.jwt() -> 'app_key' as claim from notes`,
    );
    assert.deepEqual([...rows], [{
      body: "mine",
      claim: { id, scopes: ["read"] },
    }]);
  },

  async "100 transactions of two users at once never see each other's rows"(
    { newUser },
  ) {
    const users = [await newUser(), await newUser()];
    await times(100, async (index) => {
      const { id, run } = users[index % 2];
      const seen = await run(async (sql) => {
        await add(sql, `note ${index}`);
        await sql`select pg_sleep(0.002)`;
        return sql`select distinct owner_id from notes`;
      });
      assert.deepEqual([...seen], [{ owner_id: id }]);
    });
    for (const user of users) assert.equal((await bodiesOf(user)).length, 50);
  },

  async "a throw rolls back, and comes out as it was thrown"({ newUser }) {
    const user = await newUser();
    for (const thrown of [new Error("no"), new Response("no"), undefined]) {
      const outcome = await user.run(async (sql) => {
        await add(sql, "lost");
        throw thrown;
      }).then(() => "committed", (error) => error);
      assert.equal(outcome, thrown);
    }
    assert.deepEqual(await bodiesOf(user), []);
  },

  async "a failed statement fails the transaction, even if it is caught or never awaited"(
    { newUser },
  ) {
    const user = await newUser();
    for (
      const [spoil, code] of [
        [(sql) => add(sql, "").catch(() => {}), "23514"],
        [(sql) => void add(sql, "").execute(), "23514"],
        [(sql) => add(sql, undefined).catch(() => {}), "UNDEFINED_VALUE"],
      ]
    ) {
      await assert.rejects(
        user.run(async (sql) => {
          await add(sql, "lost");
          await spoil(sql);
          return "done";
        }),
        { code },
      );
    }
    assert.deepEqual(await bodiesOf(user), []);
  },

  async "a deferred trigger runs as the caller, and its error undoes all"(
    { postgres, newUser },
  ) {
    await postgres.sql(`
      create table late (body text);
      grant select, insert on late to authenticated;
      create function refuse() returns trigger language plpgsql
        as $$ begin raise '% %', current_user, auth.uid(); end $$;
      create constraint trigger refuse after insert on late initially deferred
        for each row execute function refuse()`);
    const user = await newUser();
    await assert.rejects(user.run((sql) => sql`insert into late values ('')`), {
      message: `authenticated ${user.id}`,
    });
    assert.equal(await postgres.sql("select count(*) from late"), "0");
  },

  async "a savepoint undoes its own part alone"({ newUser }) {
    const user = await newUser();
    await user.run(async (sql) => {
      await add(sql, "before");
      await sql.savepoint(async (inner) => {
        await add(inner, "lost");
        await sql.savepoint((deeper) => add(deeper, "lost too"));
        await add(inner, "");
      }).catch(() => {});
      await sql.savepoint("named", (inner) => add(inner, "kept"));
      await sql`savepoint own`;
      await add(sql, "lost by hand");
      await add(sql, "").catch(() => sql`rollback to savepoint own`);
      assert.equal((await whoAmI(sql)).id, user.id);
    });
    assert.deepEqual(await bodiesOf(user), ["before", "kept"]);
  },

  async "a nested transaction is part of the outer one, so a full pool cannot block it"(
    { newUser },
  ) {
    const user = await newUser();
    await times(3 * POOL_SIZE, () =>
      assert.rejects(
        user.run(async () => {
          await user.run((sql) => add(sql, "lost"));
          throw new Error("outer");
        }),
        /outer/,
      ));
    await user.run(async () => {
      await Promise.allSettled(
        ["a", "", "b"].map((body) =>
          user.run(async (sql) => {
            await add(sql, `${body}1`);
            await add(sql, body);
          })
        ),
      );
      user.run((sql) => pause(20).then(() => add(sql, "not awaited")));
    });
    assert.deepEqual(await bodiesOf(user), [
      "a1",
      "a",
      "b1",
      "b",
      "not awaited",
    ]);
  },

  async "another caller's transaction, or a later one, is never nested"(
    { newUser },
  ) {
    const [a, b] = [await newUser(), await newUser()];
    const ended = Promise.withResolvers();
    let later;
    await a.run(async () => {
      assert.equal((await b.run(whoAmI)).id, b.id);
      later = ended.promise.then(() => a.run(whoAmI));
    });
    ended.resolve();
    assert.equal((await later).id, a.id);
  },

  async "no statement runs outside the caller's transaction"({ newUser }) {
    const user = await newUser();
    const kept = await user.run((sql) => ({ sql, query: sql`select 1` }));
    await assert.rejects(kept.query, /has ended/);
    await assert.rejects(kept.sql`select 1`, /has ended/);
    await assert.rejects(kept.sql.savepoint(() => {}), /has ended/);
    const reserved = await kept.sql.reserve();
    await assert.rejects(reserved`select 1`, /has ended/);
    assert.equal(kept.sql.release, undefined);
  },

  async "nothing runs after a statement that would end the transaction"(
    { postgres, newUser },
  ) {
    // A sequence counts what ran, whatever is rolled back.
    await postgres.sql("create sequence ran; grant usage on ran to public");
    const user = await newUser();
    const next = "select nextval('ran')";
    const quietly = (pending) => pending.catch(() => {});
    const ways = [
      (sql, text) => sql.unsafe(text),
      (sql, text) => sql.unsafe(`${text}; ${next}`),
      (sql, text) => sql`${sql.unsafe(text)}`.simple(),
      (sql, text) => sql.batch([sql.unsafe(text), sql.unsafe(next)]),
      (sql, text) => Promise.all([sql.unsafe(text), sql.unsafe(next)]),
      (sql, text) => sql.savepoint((sql) => sql.unsafe(text)),
      (sql, text) => Array.fromAsync(sql.unsafe(text).cursor()),
      async (sql, text) => await (await sql.reserve()).unsafe(text),
    ];
    for (
      const text of [
        "commit",
        " ROLLBACK and chain",
        "/* x */ commit and chain",
        "select 1; commit; begin",
        "-- x\n;end",
        "prepare/**/transaction 'a'",
      ]
    ) {
      for (const way of ways) {
        await assert.rejects(
          user.run(async (sql) => {
            await add(sql, "lost");
            await quietly(way(sql, text));
            await quietly(sql.unsafe(next));
          }),
          /commits when its callback returns/,
          `${text} by ${way}`,
        );
      }
    }
    await assert.rejects(
      user.run(async (sql) => {
        await sql`set local standard_conforming_strings = off`;
        await sql.unsafe(String.raw`select '\''; commit; ${next} --'`);
      }),
      /commits when its callback returns/,
    );
    assert.equal(await postgres.sql(next), "1");
    assert.deepEqual(await bodiesOf(user), []);
    await user.run((sql) => sql.unsafe(String.raw`select '\', '; commit'`));
  },

  async "a savepoint takes a tagged statement, and no mode"({ newUser }) {
    const user = await newUser();
    await user.run(async (sql) => {
      const tagged = (body) =>
        sql.savepoint`insert into notes (body) values (${body}) returning body`;
      assert.deepEqual([...await tagged("tagged")], [{ body: "tagged" }]);
      await assert.rejects(tagged(""), { code: "23514" });
      for (const mode of ["read only", "isolation level read committed"]) {
        await assert.rejects(
          sql.begin(mode, (sql) => add(sql, "lost")),
          /cannot have a mode/,
        );
      }
      await sql.begin((sql) => add(sql, "plain"));
      await sql.begin(
        "ISOLATION level  serializable",
        (sql) => add(sql, "same"),
      );
      await assert.rejects(sql.savepoint("named"), /needs a callback/);
    }, { isolation: "serializable" });
    assert.deepEqual(await bodiesOf(user), ["tagged", "plain", "same"]);
  },

  async "a statement that comes during the commit is not sent after it"(
    { postgres, newUser },
  ) {
    await postgres.sql(`
      create table slow ();
      grant insert on slow to authenticated;
      create function linger() returns trigger language plpgsql
        as $$ begin perform pg_sleep(0.3); return null; end $$;
      create constraint trigger linger after insert on slow initially deferred
        for each row execute function linger()`);
    let late;
    await (await newUser()).run(async (sql) => {
      await sql`insert into slow default values`;
      late = assert.rejects(pause(50).then(() => whoAmI(sql)), /has ended/);
    });
    await late;
  },

  async "a connection goes back with its own role, and no trace of a sequence"(
    { postgres, url, newUser },
  ) {
    await postgres.sql(
      "create sequence counter; grant usage on counter to public",
    );
    const user = await newUser();
    await times(
      2 * POOL_SIZE,
      () =>
        user.run((sql) =>
          sql.unsafe("select nextval('counter'), pg_sleep(0.02); set role anon")
        ),
    );
    const pool = await poolFor(() => url);
    assert.equal((await whoAmI(pool)).role, "postgres");
    await assert.rejects(pool`select lastval()`, { code: "55000" });
  },

  async "a notice, which may quote a caller's data, is not printed"(
    { newUser },
  ) {
    const user = await newUser();
    const { log } = console;
    const printed = [];
    console.log = (line) => printed.push(line);
    await user.run((sql) => sql`do $$ begin raise notice 'private'; end $$`)
      .finally(() => console.log = log);
    assert.deepEqual(printed, []);
  },

  async "nothing that one caller leaves on a connection reaches the next"(
    { project, contextOf, newUser },
  ) {
    const user = await newUser();
    const stranger = await contextOf({ apikey: project.pub });
    for (const ending of [() => {}, () => Promise.reject(new Error())]) {
      await times(POOL_SIZE, () =>
        user.run(async (sql) => {
          await sql`select set_config('request.jwt.claim.sub', ${user.id}, false),
            set_config('app.tenant', 'acme', false), pg_advisory_lock_shared(1), pg_sleep(0.02)`;
          await sql.unsafe(`
            create temp table notes as select 'private' as body; grant select on notes to public;
            declare held cursor with hold for select 1; prepare made as select 'private';
            listen channel; set role service_role; set search_path = pg_temp`);
          await ending();
        }).catch((error) => assert.equal(error.message, "")));
      await times(2 * POOL_SIZE, async () => {
        const [left] = await transaction(
          stranger,
          (sql) =>
            sql`select pg_sleep(0.02), auth.uid() as id,
            nullif(current_setting('app.tenant', true), '') as tenant,
            (select count(*) from notes) + (select count(*) from pg_listening_channels())
              + (select count(*) from pg_cursors where is_holdable)
              + (select count(*) from pg_prepared_statements)
              + (select count(*) from pg_locks where locktype = 'advisory') as things`,
        );
        assert.deepEqual([left.id, left.tenant, left.things], [
          null,
          null,
          "0",
        ]);
      });
    }
  },

  async "roles and claims stay text"({ postgres, project, contextOf }) {
    const role = `it's "odd"; --`;
    const note = `'); reset role; -- \\ " $1 é😀`;
    await postgres.sql(`create role "it's ""odd""; --" role postgres`);
    const roles = [role, "none", "nobody", "supabase_admin"];
    const as = async (role) =>
      transaction(
        await contextOf(
          both(project.pub, await project.token({ role, note, email: note })),
          {},
          { allow: "user", user: { roles } },
        ),
        (sql) =>
          sql`select current_user as role, current_setting('request.jwt.claims')::jsonb ->> 'note' as note`,
      );
    assert.deepEqual([...await as(role)], [{ role, note }]);
    for (const other of roles.slice(1)) {
      await assert.rejects(as(other), { code: "misconfigured" });
    }
  },

  async "N statements take N + 3 round trips, one at a time"(
    { url, contextOf, newUser },
  ) {
    using relay = await startRelay(url);
    const { id, headers } = await newUser();
    const context = await contextOf(headers, { KEYGATE_DB_URL: relay.url });
    await transaction(context, whoAmI);
    const statements = [
      (sql) =>
        sql`insert into notes (body, is_public, expires_at) values (${"a"}, ${false}, ${new Date()})`,
      (sql) => sql`insert into notes ${sql({ body: "b", expires_at: null })}`,
      (sql) => sql`select from notes where owner_id = ${id} and id > ${0n}`,
      (sql) => sql`select from notes where id = any(${[1, 2]}) limit ${5}`,
      (sql) => sql`select from notes where body in ${sql(["a", "b"])}`,
      (sql) =>
        sql`select ${{ a: 1 }}::jsonb, ${sql.json([1])}, ${["a"]}::text[]`,
      (sql) => sql`select ${new Uint8Array(2)}::bytea, ${sql`${1.5}::float`}`,
      (sql) => sql.unsafe("select $1::int", [1]),
      (sql) => sql` union `.join([sql`select ${"a"}`, sql`select ${"b"}`]),
    ];
    for (const count of [0, 1, statements.length]) {
      relay.trips = 0;
      await transaction(
        context,
        (sql) => statements.slice(0, count).map((statement) => statement(sql)),
      );
      assert.equal(relay.trips, count + 3);
    }
    assert.deepEqual([relay.pipelined, relay.connections], [false, 1]);
  },

  async "values and results keep their meaning"({ postgres, newUser }) {
    await postgres.sql(`
      create table kinds (list text[], json jsonb, bytes bytea, at timestamptz, big int8);
      grant select, insert on kinds to authenticated`);
    const user = await newUser();
    const at = new Date();
    const texts = ['a"b', "c,d", "\\", "NULL", "{}"];
    for (const json of [[], texts, [{ a: 1 }], { a: [null] }, 1.5, true]) {
      const [row] = await user.run((sql) =>
        sql`insert into kinds values (${texts}, ${json}, ${
          Uint8Array.of(0, 255)
        }, ${at}, ${2n ** 60n}) returning *, ${texts}::text[] as cast`
      );
      assert.deepEqual({ ...row, bytes: [...row.bytes] }, {
        list: texts,
        json,
        bytes: [0, 255],
        at,
        big: String(2n ** 60n),
        cast: texts,
      });
    }
  },

  async "custom types are read while every connection is taken"(
    { postgres, url, contextOf, newUser },
  ) {
    await postgres.sql("create type mood as enum ('calm', 'wild')");
    const context = await contextOf((await newUser()).headers, {
      KEYGATE_DB_URL: `${url}?pgbouncer=true`,
    });
    await times(2 * POOL_SIZE, async () => {
      const [{ moods }] = await transaction(context, async (sql) => {
        await sql`select pg_sleep(0.05)`;
        return sql`select ${["calm", "wild"]}::mood[] as moods`;
      });
      assert.deepEqual(moods, ["calm", "wild"]);
    });
  },

  async "cursors, batches, notifications and isolation levels work"(
    { newUser },
  ) {
    const user = await newUser();
    const level = await user.run(async (sql) => {
      for await (
        const [{ n }] of sql`select generate_series(1, ${2}::int) n`.cursor()
      ) await add(sql, `row ${n}`);
      await sql.batch([add(sql, "x"), add(sql, "y")]);
      await sql.notify("channel", "text");
      await assert.rejects(
        user.run(() => {}, { isolation: "read committed" }),
        /nested/,
      );
      return (await sql`show transaction_isolation`.values())[0][0];
    }, { isolation: "serializable" });
    assert.equal(level, "serializable");
    assert.deepEqual(await bodiesOf(user), ["row 1", "row 2", "x", "y"]);
    await user.run((sql) => sql`set transaction read only`);
  },

  async "a full pool is a 503, and then serves again"(
    { url, project, newUser },
  ) {
    const user = await newUser();
    const gate = Promise.withResolvers();
    let [begun, refused] = [0, 0];
    const env = { SUPABASE_DB_URL: url };
    const hold = functionOf(
      project,
      env,
      user.headers,
      () => (begun++, gate.promise),
    );
    const calls = times(POOL_SIZE + 1, async () => {
      if (await hold() === "503 upstream_unavailable") refused++;
    });
    // Behind the pooler, some wait for the pool and some for the pooler.
    await until(() => begun + refused === POOL_SIZE + 1).finally(gate.resolve);
    await calls;
    assert.ok(begun > 0 && refused > 0);
    await times(2 * POOL_SIZE, async () => assert.equal(await hold(), "200"));
  },

  async "a connection that is killed in a transaction is a 503, and loses only that"(
    { postgres, url, project, newUser },
  ) {
    const user = await newUser();
    const env = { SUPABASE_DB_URL: url };
    for (const after of [() => {}, whoAmI]) {
      const killed = functionOf(project, env, user.headers, async (sql) => {
        await add(sql, "lost");
        const [{ pid }] = await sql`select pg_backend_pid() as pid`;
        await postgres.sql(`select pg_terminate_backend(${pid}, 5000)`);
        await after(sql);
      });
      assert.equal(await killed(), "503 upstream_unavailable");
      assert.deepEqual(await bodiesOf(user), []);
    }
  },

  async "a stopped database is a 503, and a restart heals"(
    { postgres, url, project, newUser },
  ) {
    const { headers } = await newUser();
    const call = functionOf(project, { SUPABASE_DB_URL: url }, headers, whoAmI);
    await times(POOL_SIZE, call);
    await postgres.stop();
    const during = await times(20, call);
    await postgres.start();
    assert.deepEqual([...new Set(during)], ["503 upstream_unavailable"]);
    // PgBouncer itself pauses for a second after a failed login.
    if (url !== postgres.url) await pause(2_000);
    assert.deepEqual([...new Set(await times(20, call))], ["200"]);
  },

  async "a wrong password or database is misconfigured, and no log has the password"(
    { url, project, newUser },
  ) {
    const { headers } = await newUser();
    const { password } = new URL(url);
    for (const wrong of [url.replace("@", "x@"), `${url}_other`]) {
      const call = functionOf(
        project,
        { KEYGATE_DB_URL: wrong, SUPABASE_DB_URL: url },
        headers,
        whoAmI,
      );
      assert.equal(await call(), "500 misconfigured");
    }
    assertNoLeak(JSON.stringify(project.events), [password]);
  },
};

onPostgres("sql.ts on Postgres", {
  ...STEPS,

  async "connections that died unnoticed, or fell silent, are replaced"(
    { url, project, newUser },
  ) {
    using relay = await startRelay(url);
    const { headers } = await newUser();
    const env = { SUPABASE_DB_URL: relay.url };
    const call = functionOf(project, env, headers, whoAmI);
    await times(2 * POOL_SIZE, call);
    relay.doom();
    assert.equal(await call(), "200");
    await times(2 * POOL_SIZE, call);
    relay.silent = true;
    const during = await times(POOL_SIZE, call);
    assert.deepEqual([...new Set(during)], ["503 upstream_unavailable"]);
    relay.silent = false;
    assert.equal(await call(), "200");
  },

  async "TLS is used where the URL asks for it, and is never quietly dropped"(
    { postgres, url, project, newUser },
  ) {
    const { headers } = await newUser();
    const big = "x".repeat(500_000);
    const callWith = (query) =>
      functionOf(
        project,
        { KEYGATE_DB_URL: `${url.replace("127.0.0.1", "localhost")}?${query}` },
        headers,
        async (sql) => {
          assert.equal((await sql`select ${big}::text as big`)[0].big, big);
          await sql`reset role`;
          const [{ ssl }] =
            await sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`;
          return { code: ssl ? "secure" : "plain" };
        },
      );
    assert.equal(await callWith("sslmode=prefer")(), "200 plain");
    assert.equal(
      await callWith("sslmode=require")(),
      "503 upstream_unavailable",
    );
    const authority = await postgres.secure();
    const trusting = callWith(`sslmode=verify-full&sslrootcert=${authority}`);
    assert.equal(
      await callWith("sslmode=verify-full")(),
      "503 upstream_unavailable",
    );
    // As the Edge Runtime has it during a request.
    const { readFileSync } = fs;
    fs.readFileSync = () => assert.fail("blocklisted on the current context");
    try {
      assert.deepEqual([...new Set(await times(2 * POOL_SIZE, trusting))], [
        "200 secure",
      ]);
      assert.equal(await callWith(`sslrootcert=${authority}`)(), "200 secure");
    } finally {
      fs.readFileSync = readFileSync;
    }
    await postgres.stop();
    await postgres.start();
    assert.equal(await trusting(), "200 secure");
  },
});
onPostgres("sql.ts behind PgBouncer", {
  async "settings that another client left behind do not beat the claims"(
    { url, project, contextOf, newUser },
  ) {
    const [victim, user] = [await newUser(), await newUser()];
    const claims = JSON.stringify({ sub: victim.id });
    const other = connect(url, { prepare: false });
    for (
      const context of [user.context, await contextOf({ apikey: project.pub })]
    ) {
      await times(
        6,
        () =>
          other`select pg_sleep(0.05), set_config('request.jwt.claim', ${claims}, false),
          set_config('request.jwt.claim.sub', ${victim.id}, false)`,
      );
      const { id } = await transaction(context, whoAmI);
      assert.equal(id, context.caller.user?.id ?? null);
    }
    await other.end();
  },

  ...STEPS,
}, { pooled: true });
