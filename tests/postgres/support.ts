// Functions of the scripted project, with real Postgres behind them.
import net from "node:net";
import { transaction } from "../../shared/sql.ts";
import { postgres as connect } from "../../shared/sql/driver.ts";
import { startPostgres } from "../support/postgres.ts";
import { both, startProject } from "../support/project.ts";

/** One test with a migrated database, and a step for each entry of `steps`. */
export function onPostgres(name, steps, { pooled = false } = {}) {
  // Pools outlive their requests by design.
  Deno.test(
    { name, sanitizeOps: false, sanitizeResources: false },
    async (t) => {
      await using postgres = await startPostgres();
      await postgres.migrate();
      await using pooler = pooled ? await postgres.pooler(3) : undefined;
      const url = pooler?.url ?? postgres.url;
      const project = await startProject();
      const dataApi = serveRpcs(project, postgres.url);

      /** The context that a handler gets for these headers. */
      async function contextOf(headers, env = {}, policy = ANY_CALLER) {
        let context;
        const response = await project.serve(
          policy,
          { SUPABASE_DB_URL: url, ...env },
          (_request, given) => {
            context = given;
            return new Response();
          },
        )(headers);
        if (!context) throw new Error(await response.text());
        return context;
      }

      async function newUser(claims = {}) {
        const id = crypto.randomUUID();
        await dataApi`insert into auth.users (id, email) values (${id}, ${`${id}@example.com`})`;
        const token = await project.token({ sub: id, ...claims });
        const headers = both(project.pub, token);
        const context = await contextOf(headers);
        const run = (work, options?) => transaction(context, work, options);
        return { id, headers, context, run };
      }

      try {
        const { admin } = await contextOf({ apikey: project.secret });
        const tools = { postgres, url, project, admin, contextOf, newUser };
        for (const [step, run] of Object.entries(steps)) {
          await t.step(step, () => run(tools));
        }
      } finally {
        project.close();
        await dataApi.end({ timeout: 0 });
      }
    },
  );
}

const ANY_CALLER = { allow: ["publishable", "secret"], admin: true };

/**
 * Answers the app keys' RPCs as the Data API would: each in a transaction of
 * its own, as service_role.
 */
function serveRpcs(project, url) {
  const sql = connect(url, { max: 20, backoff: 0.1 });
  for (const action of ["create", "list", "rotate", "revoke", "check"]) {
    const name = `keygate_${action}_app_key${action === "list" ? "s" : ""}`;
    project.faults[name] = async (request) => {
      const args = await request.json();
      try {
        return Response.json(
          await sql.begin(async (sql) => {
            await sql`set local role service_role`;
            return (await sql`select ${sql(name)}(${sql(args)}) as data`)[0]
              .data;
          }),
        );
      } catch ({ code, message }) {
        return Response.json({ code, message }, { status: 500 });
      }
    };
  }
  return sql;
}

/**
 * A relay in front of a database. It counts how often the client speaks after
 * the server, and can fall silent.
 */
export async function startRelay(target) {
  const url = new URL(target);
  const port = Number(url.port);
  const sockets = new Set();
  let doomed = new Set();
  const relay = { connections: 0, trips: 0, pipelined: false, silent: false };
  const server = net.createServer((client) => {
    const upstream = net.connect(port, "127.0.0.1");
    relay.connections++;
    let isClientsTurn = true;
    let isStarted = false;
    let unanswered = 0;
    client.on("data", (bytes) => {
      if (doomed.has(client)) return client.destroy();
      if (relay.silent) return;
      if (isClientsTurn) relay.trips++;
      isClientsTurn = false;
      // The tests' statements are small, so each piece holds whole messages.
      for (let at = 0; isStarted && at < bytes.length;) {
        if (unanswered > 0) relay.pipelined = true;
        if ("QS".includes(String.fromCharCode(bytes[at]))) unanswered++;
        at += 1 + bytes.readInt32BE(at + 1);
      }
      upstream.write(bytes);
    });
    upstream.on("data", (bytes) => {
      isClientsTurn = true;
      if (bytes.includes("Z\0\0\0\x05")) [isStarted, unanswered] = [true, 0];
      client.write(bytes);
    });
    for (const [one, other] of [[client, upstream], [upstream, client]]) {
      sockets.add(one);
      one.on("error", () => {}).on("close", () => other.destroy());
    }
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  url.port = server.address().port;
  return Object.assign(relay, {
    url: url.href,
    /** The open connections will close when the client next speaks. */
    doom: () => doomed = new Set(sockets),
    [Symbol.dispose]() {
      server.close();
      sockets.forEach((socket) => socket.destroy());
    },
  });
}
