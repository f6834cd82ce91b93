// What needs no database. The rest is in tests/postgres/.
import assert from "node:assert/strict";
import { transaction } from "../../shared/sql.ts";
import { assertNoLeak, expect, scenario } from "../support/project.ts";

const query = async (_request, context) =>
  Response.json(await transaction(context, (sql) => sql`select 1`));

scenario(
  "a missing or broken database URL is misconfigured, and is never logged",
  async (p) => {
    const password = crypto.randomUUID();
    for (
      const url of [
        undefined,
        password,
        `https://postgres:${password}@127.0.0.1:1/postgres`,
        `postgres://127.0.0.1:1/${password}@127.0.0.1:1/postgres`,
        `postgres://127.0.0.1:1?${password}@127.0.0.1:1/postgres`,
        `postgres://postgres:${password}@127.0.0.1:1/postgres?channel_binding=${password}`,
      ]
    ) {
      const call = p.serve("publishable", { SUPABASE_DB_URL: url }, query);
      await expect(call({ apikey: p.pub }), "500 misconfigured");
      assert.match(p.events.at(-1).message, /SUPABASE_DB_URL/);
    }
    assertNoLeak(JSON.stringify(p.events), [password]);
  },
);

scenario("a database that refuses the connection is a 503", async (p) => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  const password = crypto.randomUUID();
  const url =
    `postgres://postgres:${password}@127.0.0.1:${listener.addr.port}/postgres`;
  const env = { KEYGATE_DB_URL: ` "${url}"\n`, SUPABASE_DB_URL: "not this" };
  await expect(
    p.serve("publishable", env, query)({ apikey: p.pub }),
    "503 upstream_unavailable",
  );
  assertNoLeak(JSON.stringify(p.events), [password]);
});

scenario(
  "transaction takes its caller from the guard alone, and checks its options",
  async (p) => {
    let context;
    await p.serve(
      "publishable",
      {},
      (_, given) => (context = given, new Response()),
    )({ apikey: p.pub });
    const work = () => assert.fail("it ran");
    for (const forged of [undefined, { caller: { role: "service_role" } }]) {
      await assert.rejects(transaction(forged, work), /whole context/);
    }
    await assert.rejects(transaction(context), /callback/);
    await assert.rejects(
      transaction(context, work, { isolation: "serializable; reset role" }),
      /isolation/,
    );
  },
);
