import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import pg from "npm:pg@8.23.1";
import { checkDatabase } from "../../tools/doctor/database.ts";
import { writeFiles } from "../support/command.ts";
import { onDatabase } from "../support/database.ts";

const host = writeFiles({ "private.txt": "words to keep" });
const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
let reached = false;
listener.accept().then(() => reached = true, () => {});

const FOR_EVER = "begin loop end loop; end";

onDatabase("SQL that is hostile or broken", {
  "migrations/1_all.sql": `create table before (id int);
    do $$ ${FOR_EVER} $$;
    create table after (id int);`,
}, {
  async "a statement that never ends is named, and the rest is judged"(
    { database },
  ) {
    const { findings, unchecked } = await checkDatabase(database);
    assert.deepEqual(findings.map(({ subject }) => subject), [
      "table public.after",
      "table public.before",
    ]);
    assert.equal(unchecked.length, 1);
    assert.match(unchecked[0].reason, /^Line 2 .* stopped after 5 s/);
  },
  async "thousands of errors leave it working"({ sql }) {
    for (let count = 0; count < 9000; count++) {
      await assert.rejects(sql("select 1 / 0"), { code: "22012" });
    }
  },
  async "it reaches no file, program or port of the machine"({ sql }) {
    for (
      const statement of [
        `select pg_read_file('${host}/private.txt')`,
        `copy (select 1) to '${host}/written'`,
        `copy (select 1) to program 'touch ${host}/written'`,
        `create extension postgres_fdw;
         create server s foreign data wrapper postgres_fdw options (hostaddr '127.0.0.1', port '${listener.addr.port}');
         create user mapping for postgres server s; import foreign schema public from server s into public`,
      ]
    ) await assert.rejects(sql(statement));
    listener.close();
    assert.deepEqual([existsSync(join(host, "written")), reached], [
      false,
      false,
    ]);
  },
}, { statementSeconds: 5 });

onDatabase("a database in use", {
  "migrations/1_all.sql": `create table notes (id int);
    create function spin() returns void language plpgsql as '${FOR_EVER}';
    create function dive(n int) returns int language plpgsql as 'begin return dive(n + 1); end';`,
}, {
  async "a transaction that waits for the Data API is ended, and the Data API answers"(
    { database, anon },
  ) {
    const client = new pg.Client(database.url);
    const ended = new Promise((resolve) => client.on("error", resolve));
    await client.connect();
    await client.query("begin; insert into notes values (1)");
    assert.deepEqual((await anon.from("notes").select()).data, []);
    assert.equal((await ended).code, "25P03");
  },
  async "a call that never ends gets 503, and the database is built again"(
    { database, anon, server },
  ) {
    const id = crypto.randomUUID();
    await database.addUser({ id, email: "kept@example.com" });
    assert.match((await anon.rpc("spin")).error.message, /stopped after 5 s/);
    assert.match(
      (await anon.rpc("dive", { n: 0 })).error.message,
      /endless recursion/,
    );
    assert.equal((await server.auth.admin.getUserById(id)).data.user.id, id);
  },
}, { statementSeconds: 5, port: 0 });

const steps = [];
const inserts = Array.from(
  { length: 2500 },
  (_, index) => `insert into items (n) values (${index + 1});`,
);
inserts[0] = "insert into absent values (1);";
inserts[699] = "insert into items (n) values (-1); -- It draws an id.";
inserts[700] = "insert into items (n) values (2);";
inserts[2400] = "insert into items (n) values (dive(0));";

onDatabase("a long seed", {
  "migrations/1_all.sql":
    `create table items (id serial, n int unique check (n > 0));
    create function dive(n int) returns int language plpgsql as 'begin return dive(n + 1); end';`,
  "seed.sql": inserts.join("\n"),
}, {
  "each statement that fails is named with its line"({ database }) {
    assert.deepEqual(
      database.skipped.map(({ line, reason }) => [
        line,
        /absent|check|unique|recursion/.exec(reason)[0],
      ]),
      [[1, "absent"], [700, "check"], [701, "unique"], [2401, "recursion"]],
    );
  },
  async "the others run once"({ sql }) {
    assert.deepEqual(
      await sql("select count(*), max(id) filter (where n = 2000) from items"),
      [{ count: 2496, max: 1999 }],
    );
  },
  "its progress is reported"() {
    assert.match(steps.at(-1), /^supabase.seed.sql: 2\d{3} of 2500 statements/);
  },
}, { seed: true, onProgress: (step) => steps.push(step) });

onDatabase("PostGIS", {
  "migrations/1_all.sql": `create extension postgis with schema extensions;
    create function metres() returns int return st_distance('point(0 0)'::geography, 'point(1 0)'::geography);`,
}, {
  async "is the real one"({ anon }) {
    assert.equal((await anon.rpc("metres")).data, 111319);
  },
});

const BETWEEN = (name, key) =>
  `create table ${name} (id int, trip_id int references trips, ${key});`;

onDatabase("embeddings", {
  "migrations/1_all.sql": `create table trips (id int primary key);
    create table stops (id int primary key, trip_id int references trips);
    create table guides (id int primary key, trip_id int references trips);
    ${
    ["legs", "fares"].map((name) =>
      BETWEEN(name, "stop_id int references stops, primary key (id)")
    ).join("")
  }
    ${
    ["leads", "backs"].map((name) =>
      BETWEEN(
        name,
        "guide_id int references guides, primary key (trip_id, guide_id)",
      )
    ).join("")
  }
    insert into trips values (1); insert into stops values (2, 1); insert into legs values (3, 1, 2);`,
}, {
  async "a table with two foreign keys is no junction, unless its primary key has both"(
    { anon },
  ) {
    assert.deepEqual(
      (await anon.from("legs").select(
        "stops(id, trip:trips!inner(id)), trips(id)",
      )).data,
      [{ stops: { id: 2, trip: { id: 1 } }, trips: { id: 1 } }],
    );
    assert.equal(
      (await anon.from("guides").select("trips(id)")).error.code,
      "PGRST201",
    );
  },
});
