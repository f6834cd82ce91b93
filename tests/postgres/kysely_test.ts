import assert from "node:assert/strict";
import { Kysely, sql as raw } from "npm:kysely@0.28.21";
import { PostgresJSDialect } from "npm:kysely-postgres-js@3.0.0";
import { onPostgres } from "./support.ts";

const withKysely = (user, work) =>
  user.run((postgres) =>
    work(new Kysely({ dialect: new PostgresJSDialect({ postgres }) }))
  );
const add = (db, body) => db.insertInto("notes").values({ body }).execute();
const notes = (db) => db.selectFrom("notes").select("body").orderBy("id");
const bodiesOf = async (user) =>
  (await withKysely(user, (db) => notes(db).execute())).map(({ body }) => body);

onPostgres("Kysely on sql.ts", {
  async "it reads, writes and streams as the caller"({ newUser }) {
    const [a, b] = [await newUser(), await newUser()];
    await withKysely(a, async (db) => {
      await Promise.all([add(db, "one"), add(db, "two")]);
      assert.equal((await Array.fromAsync(notes(db).stream(1))).length, 2);
      await db.destroy();
    });
    assert.deepEqual(await bodiesOf(a), ["one", "two"]);
    assert.deepEqual(await bodiesOf(b), []);
  },

  async "its transaction is a savepoint"({ newUser }) {
    const user = await newUser();
    await withKysely(user, async (db) => {
      await db.transaction().execute((inner) => add(inner, "kept"));
      for (
        const spoil of [
          (inner) => add(inner, ""),
          (inner) => add(inner, "").catch(() => {}),
          () => Promise.reject(new Error("no")),
        ]
      ) {
        await assert.rejects(
          db.transaction().execute(async (inner) => {
            await add(inner, "lost");
            await spoil(inner);
          }),
        );
      }
      const { rows } = await raw`select current_user as role`.execute(db);
      assert.deepEqual(rows, [{ role: "authenticated" }]);
    });
    await assert.rejects(
      withKysely(user, async (db) => {
        await db.transaction().execute((inner) => add(inner, "lost"));
        throw new Error("outer");
      }),
      /outer/,
    );
    assert.deepEqual(await bodiesOf(user), ["kept"]);
  },

  async "what a savepoint cannot do throws"({ newUser }) {
    const user = await newUser();
    const write = (inner) => add(inner, "lost");
    // deno-fmt-ignore
    const rows = [
      [(db) => db.transaction().setAccessMode("read only").execute(write), /cannot have a mode/],
      [(db) => db.transaction().setIsolationLevel("serializable").execute(write), /cannot have a mode/],
      [(db) => db.transaction().execute(() => db.transaction().execute(write)), /one reserved connection/],
      [(db) => db.startTransaction().execute().then(write), /never ended/],
      [(db) => write(db).then(() => raw`commit`.execute(db)), /commits when its callback returns/],
    ];
    for (const [work, message] of rows) {
      await assert.rejects(withKysely(user, work), message);
    }
    assert.deepEqual(await bodiesOf(user), []);
  },

  async "a reserved connection that is released in mid-transaction rolls that back"(
    { newUser },
  ) {
    const user = await newUser();
    await user.run(async (sql) => {
      const reserved = await sql.reserve();
      await reserved.unsafe("begin");
      await reserved`insert into notes (body) values ('lost')`;
      reserved.release();
    });
    assert.deepEqual(await bodiesOf(user), []);
  },
}, { pooled: true });
