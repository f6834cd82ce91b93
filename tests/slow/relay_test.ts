import assert from "node:assert/strict";
import { relay } from "../../tools/doctor/mocks/statements.ts";
import { startSandbox } from "../../tools/doctor/sandbox/mod.ts";
import { startDatabase } from "../../tools/local/database/mod.ts";
import {
  environmentOf,
  newProjectKeys,
  sign,
} from "../../tools/local/gateway/keys.ts";
import { createPreparer } from "../../tools/local/runtime/prepare.ts";
import { readProject } from "../../tools/project/mod.ts";
import { writeFiles } from "../support/command.ts";

const shared = (name) => import.meta.resolve(`../../shared/${name}`);
const URL_OF_PROJECT = "https://project.invalid";

/** It runs the body of an async function that it is sent, with each driver at hand. */
const SOURCE = `
  import https from "node:https";
  import postgres from "npm:postgres@4.3.0";
  import pg from "npm:pg@8.23.1";
  import { Client } from "https://deno.land/x/postgres@v0.17.0/mod.ts";
  import { guard } from "${shared("mod.ts")}";
  import { transaction } from "${shared("sql.ts")}";
  const url = Deno.env.get("SUPABASE_DB_URL");
  const sql = postgres(url, { max: 1 }), pool = new pg.Pool({ connectionString: url }), shim = new Client(url);
  const titles = async (tag = sql) => (await tag\`select title from notes order by id\`).map((row) => row.title);
  Deno.serve(guard({ allow: "anyone" }, async (request, context) => {
    const tools = { https, sql, pool, shim, titles, transaction, context };
    const run = new Function(...Object.keys(tools), "return (async () => {" + await request.text() + "})()");
    return Response.json(await run(...Object.values(tools)).catch((error) => error.code ?? error.message) ?? null);
  }));`;

Deno.test("a function's direct SQL runs in its call's scratch", async (t) => {
  const project = readProject(writeFiles({
    "supabase/functions/run/index.ts": SOURCE,
    "supabase/migrations/1_notes.sql": `
      create table notes (id serial primary key, title text unique);
      insert into notes (title) values ('shown'), ('hidden');
      alter table notes enable row level security;
      grant all on notes to anon, service_role;
      create policy shown on notes for select using (title = 'shown');`,
  }));
  const keys = await newProjectKeys();
  await using database = await startDatabase(project, {
    jwtSecret: keys.jwtSecret,
  });
  await using preparer = await createPreparer();
  const [prepared] = await preparer.prepare(project.functions);
  await using sandbox = await startSandbox(prepared, {
    variables: {
      ...environmentOf(keys, URL_OF_PROJECT),
      SUPABASE_DB_URL: "postgresql://postgres:x@127.0.0.1:5432/postgres",
    },
    names: [],
    stock: {},
  }, () => assert.fail("no request is made at boot"));
  const authorization = `Bearer ${await sign(
    { role: "service_role" },
    keys.jwtSecret,
  )}`;

  async function run(body, hasDatabase = true) {
    await using scratch = database.scratch();
    const seen = [];
    const answer = await sandbox.call(
      { method: "POST", url: `${URL_OF_PROJECT}/run`, headers: {}, body },
      async ({ url }) => {
        const response = await scratch.fetch(
          new Request(url, { headers: { authorization } }),
        );
        return {
          status: response.status,
          headers: {},
          body: await response.text(),
        };
      },
      relay(
        () => Promise.resolve(hasDatabase ? scratch : undefined),
        (one) => seen.push(one),
      ),
    );
    const said = seen.map(({ verb, target, role, outcome }) =>
      `${verb} ${target} ${role} ${outcome}`
    );
    return {
      answer,
      value: JSON.parse(answer.whole.length < 60_000 ? answer.whole : "null"),
      seen,
      said,
    };
  }

  const ADD = "insert into notes (title) values ('new')";
  const BOTH = ["shown", "hidden"];
  // deno-fmt-ignore
  for (const [name, body, expected] of [
    ["a commit is seen in the same call", `await sql.begin((tx) => tx\`${ADD}\`); return titles()`, [...BOTH, "new"]],
    ["and not in the next, on the same connection and statement", `return titles()`, BOTH],
    ["a commit among other statements keeps nothing", `await sql.unsafe("${ADD}; commit; end; prepare transaction 'x'"); return (await titles()).length`, 3],
    ["nor does one in a block", `await sql.unsafe("do $$ begin ${ADD}; commit; end $$")`, "2D000"],
    ["a rollback undoes", `await sql.begin(async (tx) => { await tx\`${ADD}\`; throw 1; }).catch(() => {}); return titles()`, BOTH],
    ["a savepoint outlives an error", `await sql.begin(async (tx) => {
      await tx\`${ADD}\`; await tx.savepoint((inner) => inner\`${ADD}\`).catch(() => {}); }); return titles()`, [...BOTH, "new"]],
    ["an error aborts a transaction", `await shim.queryArray("begin"); await shim.queryArray("select 1/0").catch(() => {});
      try { await shim.queryArray("select 1"); } finally { await shim.queryArray("rollback"); }`, "25P02"],
    ["a local role ends with its transaction", `return [await sql.begin("isolation level serializable", async (tx) => {
      await tx\`set local role anon\`; return titles(tx); }), await titles()]`, [["shown"], BOTH]],
    ["a session's role is its own, and lasts", `await sql\`set role anon\`; return (await pool.query("select * from notes")).rowCount`, 2],
    ["into the next call", `try { return await titles(); } finally { await sql\`reset role\`; }`, ["shown"]],
    ["the Data API works inside a transaction", `return sql.begin(async (tx) => { await tx\`${ADD}\`; await tx\`set local role anon\`;
      return [(await (await fetch("${URL_OF_PROJECT}/rest/v1/notes")).json()).length, await titles(tx)]; })`, [3, ["shown"]]],
    ["pg binds values", `return (await pool.query({ name: "one", text: "select title from notes where id = $1", values: [2] })).rows`, [{ title: "hidden" }]],
    ["a cursor gives rows in parts", `const sizes = []; await sql\`select * from notes\`.cursor(1, (rows) => sizes.push(rows.length)); return sizes`, [1, 1]],
    ["a syntax error is one", `await sql.unsafe("selec")`, "42601"],
  ]) {
    await t.step(name, async () => assert.deepEqual((await run(body)).value, expected));
  }

  await t.step("Keygate's transaction runs as the caller", async () => {
    for (
      const [hasDatabase, expected, outcome] of [[true, ["shown"], "found"], [
        false,
        [],
        "untried",
      ]]
    ) {
      const { value, said } = await run(
        `return transaction(context, titles)`,
        hasDatabase,
      );
      assert.deepEqual([value, said], [expected, [
        `reads notes anon ${outcome}`,
      ]]);
    }
    const { said } = await run(
      `return transaction(context, (tx) => tx\`${ADD}\`)`,
    );
    assert.deepEqual(said, ["inserts into notes anon denied"]);
  });
  await t.step(
    "a table that no migration makes is empty, and the statement counts",
    async () => {
      const { value, seen, said } = await run(
        "return sql.begin(async (tx) => [(await tx`delete from ghosts where id = ${7}`).length, await titles(tx)])",
      );
      assert.deepEqual([value, said[0]], [
        [0, BOTH],
        "deletes from ghosts postgres untried",
      ]);
      assert.deepEqual(seen[0].landings, [{
        table: "public.ghosts",
        column: "id",
        value: "7",
        use: "filter",
      }]);
    },
  );
  await t.step("nothing was committed", async () => {
    assert.equal(
      (await database.postgres.query("select * from notes")).rows.length,
      2,
    );
  });
  await t.step(
    "a long answer is kept, and so is what goes to another socket",
    async () => {
      const { answer } = await run(
        `await new Promise((done) => https.request("https://sms.invalid", { method: "POST" }).on("error", done).end("a marker"));
      return "x".repeat(65_000) + "a marker" + "x".repeat(9_000)`,
      );
      assert.deepEqual([answer.text.length, answer.whole.length], [
        4_096,
        65_536,
      ]);
      assert.match(answer.whole, /a marker/);
      assert.match(answer.sent, /a marker/);
    },
  );
});
