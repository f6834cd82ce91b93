// What needs no database. The rest is in tests/postgres/.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import net from "node:net";
import { closePool, transaction } from "../../shared/sql.ts";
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
  "a certificate that cannot be read is named as the cause",
  async (p) => {
    for (const name of ["sslrootcert", "sslcert", "sslkey"]) {
      const url =
        `postgres://postgres:a@127.0.0.1:1/postgres?${name}=missing.crt`;
      const call = p.serve("publishable", { KEYGATE_DB_URL: url }, query);
      await expect(call({ apikey: p.pub }), "500 misconfigured");
      assert.match(
        p.events.at(-1).message,
        RegExp(`${name} .* cannot be read`),
      );
    }
  },
);

/** A pooler that answers with this error at the login, or else at the first statement. */
async function failingPooler(code, message, atLogin) {
  const packet = (type, text) => {
    const bytes = Buffer.from(`${type}0000${text}`);
    bytes.writeInt32BE(bytes.length - 1, 1);
    return bytes;
  };
  const error = packet("E", `SFATAL\0C${code}\0M${message}\0\0`);
  const server = net.createServer((socket) => {
    const fail = () => socket.once("data", () => socket.end(error));
    socket.on("error", () => {});
    if (atLogin) return fail();
    socket.once("data", () => {
      fail();
      socket.write(Buffer.concat([packet("R", "\0\0\0\0"), packet("Z", "I")]));
    });
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return server;
}

scenario("Supavisor's faults of set-up are no outage", async (p) => {
  const [SET_UP, OUTAGE] = ["500 misconfigured", "503 upstream_unavailable"];
  // deno-fmt-ignore
  const rows = [
    ["Tenant or user not found", SET_UP, /postgres\.<project ref>/],
    ["(ENOTFOUND) tenant/user postgres.private not found", SET_UP, /XX000, ENOTFOUND/],
    ["(ENOIDENTIFIER) no tenant identifier provided (external_id or sni_hostname required)", SET_UP, /URL's user/],
    ["(EAUTHQUERY) user not found in the database", SET_UP, /URL's user/],
    ['Authentication error, reason: "Invalid format for user or db_name"', SET_UP, /URL's user/],
    ["(ESSLREQUIRED) SSL connection is required for user: private", SET_UP, /sslmode=require/],
    ["(EADDRNOTALLOWED) address not in tenant allow_list: {10, 0, 0, 1}", SET_UP, /network restrictions/],
    ["Circuit breaker open: Too many authentication errors", SET_UP, /wrong password/],
    ["Max client connections reached", OUTAGE, /XX000/],
    ["(EMAXCONN) max client connections reached, limit: 200", OUTAGE, /EMAXCONN/],
    ["(EAUTHQUERY) auth_query secret check timed out", OUTAGE, /EAUTHQUERY/],
    ["(EWORKERNOTFOUND) worker not found", OUTAGE, /EWORKERNOTFOUND/],
    ['database "private" does not exist', SET_UP, /3D000/, "3D000", false],
  ];
  await Promise.all(rows.map(async (row) => {
    const [message, expected, logged, code = "XX000", atLogin = true] = row;
    const pooler = await failingPooler(code, message, atLogin);
    const url = `postgres://a:b@127.0.0.1:${pooler.address().port}/postgres`;
    let line;
    const policy = { allow: "publishable", log: (event) => line = event };
    const call = p.serve(policy, { KEYGATE_DB_URL: url }, query);
    await expect(call({ apikey: p.pub }), expected, message)
      .finally(() => pooler.close());
    assert.match(line.message, logged);
    assert.doesNotMatch(line.message, /private/);
  }));
  await closePool();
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
