// Small functions of the kinds that real projects have, each with what the doctor must say of it.

const shared = (name) => import.meta.resolve(`../../shared/${name}`);

/** In front of each case. Most call the Data API with `fetch`, which boots faster than supabase-js. */
export const PRELUDE = `
  const env = (name) => Deno.env.get(name);
  const no = (status, error) => Response.json({ error }, { status });
  const api = (key, path, method = "GET", body) => fetch(env("SUPABASE_URL") + path, {
    method, body: JSON.stringify(body), headers: { apikey: key, "content-type": "application/json" },
  });
  const admin = (path, ...rest) => api(env("SUPABASE_SERVICE_ROLE_KEY"), "/rest/v1/" + path, ...rest);
  const rows = async (path) => (await admin(path)).json();
  const wipe = async () => (await admin("drafts?id=gt.0", "DELETE"), new Response("done"));
  const wipeOwn = async (request) => {
    const { sub } = JSON.parse(atob(request.headers.get("authorization").split(".")[1].replace(/-/g, "+").replace(/_/g, "/")));
    return (await admin("drafts?owner=eq." + sub, "DELETE"), new Response("done"));
  };
  const signedIn = async (request) => (await fetch(env("SUPABASE_URL") + "/auth/v1/user", {
    headers: { apikey: env("SUPABASE_ANON_KEY"), authorization: request.headers.get("authorization") },
  })).ok;`;

const GUARD = `import { guard } from "${shared("mod.ts")}";`;
const serve = (body) => `Deno.serve(async (request) => { ${body} });`;

const OPEN = "finding strangers_admitted";
const BYPASS = "finding public_key_bypasses_rls";
const FINE = "";

/** `[source, verdict, what the report says]`. verify_jwt is on where the name ends in "-on". */
export const CASES = {
  "answers-anybody": [
    serve(`return new Response();`),
    OPEN,
    /With no key, POST \/answers-anybody answers 200/,
  ],
  "answers-anybody-on": [serve(`return new Response();`), FINE],
  "wipes-on": [
    `import { createClient } from "npm:@supabase/supabase-js@2";
    const client = createClient(env("SUPABASE_URL"), env("SUPABASE_SERVICE_ROLE_KEY"));
    ${
      serve(
        `await client.from("drafts").delete().neq("id", 0); return new Response();`,
      )
    }`,
    BYPASS,
    /With the public key, POST \/wipes-on deletes from drafts as service_role\./,
  ],
  "wants-the-public-key": [
    serve(
      `return request.headers.get("apikey") === env("SUPABASE_ANON_KEY") ? wipe() : no(401);`,
    ),
    `${BYPASS},warning legacy_key_only`,
  ],
  "tells-of-its-own-bad-key": [
    serve(
      `await rows("devices"); return Response.json({ sent: 0, results: ["Invalid key"] });`,
    ),
    OPEN,
    /reads devices/,
  ],
  "limits-calls-in-memory": [
    `let calls = 0; ${
      serve(`if (++calls > 12) return no(429, "Slow down");
      request.headers.get("authorization");
      return (await request.json()).plan === "gold" ? wipe() : no(400, "no such plan");`)
    }`,
    OPEN,
    /deletes from drafts/,
  ],
  "body-check": [
    serve(`const { order, plan, count, accepted } = await request.json();
      if (!/^[0-9a-f-]{36}$/.test(order.lines[0].ref)) return no(400, "ref is malformed");
      if (!["gold", "silver"].includes(plan)) return no(400, "no such plan");
      if (!(count >= 20)) return no(422, "count must be at least 20");
      if (accepted !== true) return no(400, "Tick the box");
      return wipe();`),
    OPEN,
    /deletes from drafts/,
  ],
  "address-check": [
    serve(`const { state, phone } = await request.json();
      if (state.length > 30) return no(400, "state is too long");
      return /^0\\d{3} \\d{7}$/.test(phone) ? wipe() : no(400, "Give a local number, for example 0801 2345678.");`),
    OPEN,
  ],
  "form-check-on": [
    serve(`const file = (await request.formData()).get("audio");
      return file?.type === "audio/mpeg" ? wipe() : no(400, "Not a recording");`),
    BYPASS,
  ],
  "one-open-action": [
    serve(`const { action } = await request.json();
      switch (action) {
        case "reset": return wipe();
        default: return await signedIn(request) ? wipe() : no(401);
      }`),
    OPEN,
    /\(action "reset"\) deletes/,
  ],
  "one-open-route": [
    serve(`const [, , part] = new URL(request.url).pathname.split("/");
      return part === "purge" && request.method === "DELETE" ? wipe() : no(401);`),
    OPEN,
    /DELETE \/one-open-route\/purge deletes/,
  ],
  "router-of-its-own": [
    `const routes = new Map(); const add = (path, run) => routes.set("/router-of-its-own" + path, run);
    add("/teams", wipe);
    ${
      serve(`return routes.get(new URL(request.url).pathname)?.() ?? no(404);`)
    }`,
    OPEN,
    /POST \/router-of-its-own\/teams deletes/,
  ],
  "looks-only-at-the-prefix": [
    serve(
      `return request.headers.get("apikey")?.startsWith("sb_secret_") ? new Response() : no(401);`,
    ),
    OPEN,
    /With a wrong key/,
  ],
  "wants-any-signature": [
    serve(`return request.headers.get("x-signature") ? wipe() : no(401);`),
    OPEN,
  ],
  "decodes-without-verifying": [
    serve(`const part = request.headers.get("authorization")?.split(".")[1];
      return part && JSON.parse(atob(part.replace(/-/g, "+").replace(/_/g, "/"))).sub ? wipe() : no(401);`),
    OPEN,
    /With a forged JWT/,
  ],
  "trusts-a-token-that-failed": [
    serve(`await signedIn(request);
      const part = request.headers.get("authorization")?.split(".")[1] ?? "e30";
      const { sub } = JSON.parse(atob(part.replace(/-/g, "+").replace(/_/g, "/")));
      if (!sub) return no(401);
      await admin("members", "POST", { id: sub });
      return no(400, "Nothing to do");`),
    OPEN,
    /With a forged JWT.*inserts into members/,
  ],
  "deletes-from-a-log-and-refuses": [
    serve(
      `await admin("audit_log?id=eq." + (await request.json()).id, "DELETE"); return no(401);`,
    ),
    `${OPEN},finding user_acts_for_others`,
  ],
  "adds-an-event-and-refuses": [
    serve(
      `await admin("events", "POST", { title: (await request.json()).title }); return no(401);`,
    ),
    OPEN,
  ],
  "checks-too-late": [serve(`await wipe(); return no(401);`), OPEN],
  "works-after-answering-on": [
    serve(
      `EdgeRuntime.waitUntil(new Promise((go) => setTimeout(go, 2000)).then(wipe)); return new Response();`,
    ),
    BYPASS,
  ],
  "pauses-again-and-again-on": [
    serve(
      `for (let left = 20; left > 0; left--) await new Promise((go) => setTimeout(go, 10_000)); return wipe();`,
    ),
    BYPASS,
  ],
  "needs-a-row-on": [
    serve(`const { orderId } = await request.json();
      return (await rows("orders?id=eq." + orderId)).length ? wipe() : no(404, "No such order");`),
    BYPASS,
    /if the rows that it asks for exist/,
  ],
  "database-webhook-on": [
    serve(`const { record } = await request.json();
      if (!(await rows("profiles?id=eq." + record.owner_id)).length) return no(404, "No profile");
      switch (record.kind) { case "like": case "follow": return wipe(); default: return new Response(); }`),
    BYPASS,
    /\(kind "like"\) deletes/,
  ],
  "spends-on": [
    `if (!env("MAILER_KEY")) throw new Error("unset"); ${
      serve(`return fetch(env("MAILER_URL"), { method: "POST" });`)
    }`,
    "warning public_key_admitted",
    /calls the host in MAILER_URL/,
  ],
  "shows-a-secret": [
    serve(
      `return request.method === "GET" ? new Response(env("MAILER_KEY")) : no(401);`,
    ),
    OPEN,
    /gives away the value of MAILER_KEY/,
  ],
  "sql-on": [
    `import postgres from "npm:postgres@4.3.0"; const sql = postgres(env("SUPABASE_DB_URL"));
    ${
      serve(
        "await sql`update accounts set plan = ${'gold'}`; return new Response();",
      )
    }`,
    BYPASS,
    /updates accounts as postgres/,
  ],
  "sql-over-deno-connect-on": [
    `import { Buffer } from "node:buffer";
    const framed = (type, text) => {
      const bytes = Buffer.from(type + "...." + text);
      bytes.writeInt32BE(bytes.length - type.length, type.length);
      return bytes;
    };
    ${
      serve(
        `const connection = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(env("SUPABASE_DB_URL")).port) });
      for (const message of [framed("", "\\0\\x03\\0\\0\\0"), framed("Q", "truncate drafts\\0")]) {
        await connection.write(message);
        await connection.read(new Uint8Array(100));
      }
      return new Response();`,
      )
    }`,
    BYPASS,
    /deletes from drafts as postgres/,
  ],
  "hono": [
    `import { Hono } from "npm:hono@5.0.3";
    const app = new Hono().basePath("/hono");
    app.get("/me", async (c) => await signedIn(c.req.raw) ? wipe() : no(401));
    app.put("/drafts/:id", (c) => c.req.query("reason") ? wipe() : no(400, "A reason is required"));
    Deno.serve(app.fetch);`,
    OPEN,
    /PUT \/hono\/drafts\/:id deletes/,
  ],
  "node-https": [
    `import https from "node:https";
    ${
      serve(
        `return new Promise((done) => https.get("https://sms.invalid").on("error", () => done(no(502))));`,
      )
    }`,
    OPEN,
    /calls sms\.invalid/,
  ],

  "refuses-with-500": [
    serve(
      `if (!await signedIn(request)) throw new Error("Nej"); return wipeOwn(request);`,
    ),
    FINE,
  ],
  "refuses-without-a-word": [
    serve(
      `return request.headers.get("x-cron-secret") === env("CRON_SECRET") ? wipe() : new Response("ok");`,
    ),
    FINE,
  ],
  "refuses-a-signature": [
    `import { createHmac } from "node:crypto";
    ${
      serve(
        `const mac = createHmac("sha256", env("HOOK_SECRET")).update(await request.text()).digest("hex");
      return request.headers.get("x-hmac") === mac ? wipe() : no(400, "Nej");`,
      )
    }`,
    FINE,
  ],
  "logs-and-refuses": [
    serve(`await admin("audit_log", "POST", {}); return no(401);`),
    FINE,
  ],
  "counts-calls-and-refuses": [
    serve(
      `await admin("invocations", "POST", { at: Date.now() }); return await signedIn(request) ? wipeOwn(request) : no(401);`,
    ),
    FINE,
  ],
  "looks-up-a-token": [
    serve(`const { token } = await request.json();
      return (await rows("invites?token=eq." + token)).length ? wipe() : no(404, "Nothing here");`),
    FINE,
  ],
  "checks-the-row-it-reads": [
    serve(`const { shopId, password } = await request.json();
      const [shop] = await rows("shops?id=eq." + shopId);
      return !shop ? no(404) : shop.password === password ? wipe() : no(403);`),
    "unchecked",
    /reads shops as service_role, which could not be tried/,
  ],
  "leaves-verifying-to-the-platform-on": [
    serve(`const part = request.headers.get("authorization").split(".")[1];
      const { sub } = JSON.parse(atob(part.replace(/-/g, "+").replace(/_/g, "/")));
      return (await rows("profiles?id=eq." + sub)).length ? wipeOwn(request) : no(404, "No profile");`),
    FINE,
  ],
  "asks-a-captcha": [
    serve(
      `const answer = await fetch("https://captcha.invalid/siteverify", { method: "POST" });
      return (await answer.json()).success ? wipe() : no(400, "Try again");`,
    ),
    FINE,
  ],
  "has-a-switch": [
    serve(
      `return env("SKIP_AUTH") || await signedIn(request) ? wipeOwn(request) : no(401);`,
    ),
    FINE,
  ],
  "has-a-health-check": [
    serve(`await admin("request_log", "POST", {});
      return request.method === "GET" ? new Response("up") : await signedIn(request) ? wipeOwn(request) : no(401);`),
    "warning constant_answer",
  ],

  "always-fails-on": [
    serve(`return no(500, "Not configured");`),
    "unchecked",
    /answers 500.*Not configured/,
  ],
  "wants-the-impossible": [
    serve(
      `return (await request.json()).n * 7 === 864197523 ? wipe() : no(400, "Bad request");`,
    ),
    "unchecked",
  ],
  "ignores-all-that-is-sent-on": [
    serve(
      `return (await request.json()).n * 7 === 864197523 ? wipe() : new Response("ignored");`,
    ),
    "unchecked",
    /no request was found that makes it act/,
  ],
  "dislikes-its-own-key": [
    serve(
      `return /^k-\\d$/.test(env("MAILER_KEY")) ? wipe() : no(500, "Invalid API key format");`,
    ),
    "unchecked",
  ],
  "has-no-route": [serve(`return no(404);`), "unchecked", /No route was found/],
  "throws-at-boot": [
    `throw new Error("out of order");`,
    "unchecked",
    /does not boot.*out of order/,
  ],
  "exits": [serve(`Deno.exit(1);`), "unchecked", /brought it down/],

  "guard-unused": [
    `${GUARD} guard({ allow: "user" }, wipe); Deno.serve(wipe);`,
    OPEN,
  ],
  "guard-on-some-methods": [
    `${GUARD} const guarded = guard({ allow: "user" }, wipe);
    ${
      serve(`return request.method === "DELETE" ? wipe() : guarded(request);`)
    }`,
    OPEN,
  ],
  "guard-on": [
    `${GUARD} Deno.serve(guard({ allow: "user" }, wipeOwn));`,
    "finding verify_jwt_on",
  ],
  "guard-named-key": [
    `${GUARD} Deno.serve(guard({ allow: "secret:billing" }, wipe));`,
    FINE,
  ],
  "guard-anyone": [
    `${GUARD} Deno.serve(guard({ allow: "anyone" }, () => new Response()));`,
    FINE,
  ],
  "guard-anyone-with-sql": [
    `${GUARD} import { transaction } from "${shared("sql.ts")}";
    Deno.serve(guard({ allow: "anyone" }, async (_, context) =>
      Response.json(await transaction(context, (sql) => sql\`select id from drafts\`))));`,
    FINE,
  ],
  "guard-anyone-as-admin": [
    `${GUARD} Deno.serve(guard({ allow: "anyone" }, async (request) => (await request.json()).id ? wipe() : no(400)));`,
    "warning public_key_bypasses_rls,unchecked",
    /admits anyone\. With no key, POST \/guard-anyone-as-admin deletes/,
  ],
  "guard-webhook": [
    `${GUARD} import { webhook } from "${shared("webhooks.ts")}";
    Deno.serve(guard({ allow: webhook("standard", env("SENDER_SECRET")) }, wipe));`,
    FINE,
  ],
  "guard-app-key": [
    `${GUARD} import { appKey } from "${
      shared("app_keys.ts")
    }"; Deno.serve(guard({ allow: appKey() }, wipe));`,
    FINE,
  ],
  "guard-mcp": [
    `${GUARD} import { mcp } from "${
      shared("mcp.ts")
    }"; Deno.serve(guard({ allow: mcp() }, wipeOwn));`,
    FINE,
  ],
  "guard-lean-without-key": [
    `import { guard } from "${shared("lean.ts")}";
    Deno.serve(guard({ allow: "user", user: { withoutKey: true } }, wipeOwn));`,
    FINE,
  ],
};
