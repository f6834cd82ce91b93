import assert from "node:assert/strict";
import { join } from "node:path";
import * as jose from "npm:jose@6.3.1";
import { startStack } from "../../tools/local/stack.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { SILENT } from "../../tools/local/output.ts";
import { signUp } from "../../tools/local/users.ts";
import { edit, writeFiles } from "../support/command.ts";
import { until } from "../support/time.ts";

const MODULE = import.meta.resolve("../../shared/mod.ts");
const F = "supabase/functions";
const OPEN = [
  "tools",
  "edited",
  "broken",
  "unfetched",
  "admin",
  "sql",
  "added",
];

const FILES = {
  "supabase/config.toml": `[edge_runtime.secrets]\nFROM_CONFIG = "config"\n${
    OPEN.map((slug) => `[functions.${slug}]\nverify_jwt = false\n`).join("")
  }`,
  "supabase/migrations/1_first.sql": `create extension if not exists pg_cron;
    create table notes (id bigint, note_text text);
    insert into nowhere values (1);
    insert into notes values (1, 'first');`,
  [`${F}/.env`]: "OWN=from file\nSUPABASE_URL=https://elsewhere.invalid",
  [`${F}/_shared/word.ts`]: 'export const word = "one";',
  [`${F}/edited/index.ts`]: `import { word } from "../_shared/word.ts";
    let calls = 0;
    Deno.serve(() => new Response([word, Deno.env.get("OWN"), ++calls].join()));`,
  [`${F}/broken/index.ts`]: 'throw new Error("MAILER_KEY is not set");',
  [`${F}/unfetched/index.ts`]:
    'import "https://deno.land/x/smtp/mod.ts"; Deno.serve(() => new Response());',
  [`${F}/checked/index.ts`]:
    "export default { fetch: () => new Response('in') };",
  [`${F}/admin/index.ts`]: `import { guard } from "${MODULE}";
    const policy = { allow: "user", user: { claims: { "app_metadata.role": "admin" } } };
    export default { fetch: guard(policy, (_, { caller }) => new Response(caller.user.claims.iss)) };`,
  [`${F}/sql/index.ts`]:
    `import { Pool } from "https://deno.land/x/postgres@v0.17.0/mod.ts";
    const pool = new Pool(Deno.env.get("SUPABASE_DB_URL"), 3, true);
    Deno.serve(async () => {
      using client = await pool.connect();
      const { rows: [[id]] } = await client.queryArray\`select id from notes where note_text = \${"first"}\`;
      const { rows } = await client.queryObject(
        { text: "select note_text from notes where id = $ID", args: { id }, camelCase: true });
      return Response.json([typeof id, rows]);
    });`,
  [`${F}/tools/index.ts`]:
    `import { serve } from "https://deno.land/std@0.168.0/http/server.ts";
    serve(async (request) => {
      switch (new URL(request.url).pathname) {
        case "/tools/env": return Response.json(Deno.env.toObject());
        case "/tools/echo": return new Response(await request.text());
        case "/tools/headers": return Response.json(Object.fromEntries(request.headers));
        case "/tools/refuse": return new Response("unread", { status: 413 });
        case "/tools/redirect": return new Response(null,
          { status: 302, headers: [["location", "/on"], ["set-cookie", "a=1"], ["set-cookie", "b=2"]] });
        case "/tools/stream": return new Response(new ReadableStream({ start: (to) => to.enqueue(new Uint8Array([1])) }));
        case "/tools/write": return new Response(await Deno.writeTextFile("x", "").catch((error) => error.name));
        case "/tools/log": console.log("two\\nlines"); Promise.reject(new Error("stray")); throw new Error("thrown");
        case "/tools/exit": Deno.exit(1);
      }
      const { socket, response } = Deno.upgradeWebSocket(request, { protocol: "b" });
      socket.onopen = () => socket.send("first");
      socket.onmessage = ({ data }) => (socket.send(data), socket.close(4000, "done"));
      return response;
    });`,
};

Deno.test("a stack on somebody's project", {
  sanitizeOps: false,
  sanitizeResources: false,
}, async (t) => {
  const folder = writeFiles(FILES, join(writeFiles({}), "my, app #1"));
  const said = [];
  const output = {
    ...SILENT,
    notice: (sentence) => said.push(sentence),
    log: (slug, line) => said.push(`[${slug}] ${line}`),
  };
  await using stack = await startStack({ folder, output, offline: true });
  const { url, keys } = stack;
  const call = (path, init?) => fetch(`${url}/functions/v1/${path}`, init);
  const answer = async (path, init?) => {
    const response = await call(path, init);
    return `${response.status} ${await response.text()}`;
  };
  const heard = (pattern) =>
    until(() => said.some((line) => pattern.test(line)));
  const apikey = keys.publishable.default;

  const steps = {
    async "it says what differs from the platform"() {
      await heard(/std@0\.168\.0\/http\/server\.ts could not be fetched/);
      await heard(/not the code that will be deployed/);
      await heard(/SUPABASE_URL is ignored/);
      await heard(/pg_cron/);
      await heard(/1_first\.sql.*nowhere/);
    },

    async "one that will not boot answers 500 with its error, until it is mended"() {
      assert.match(
        await answer("broken"),
        /^500 .*BOOT_ERROR.*MAILER_KEY is not set/,
      );
      assert.match(
        await answer("unfetched"),
        /^500 .*x\/smtp\/mod\.ts could not be fetched/,
      );
      writeFiles({
        [`${F}/broken/index.ts`]: "Deno.serve(() => new Response('mended'))",
      }, folder);
      assert.equal(await answer("broken"), "200 mended");
    },

    async "an edit counts on the next call, and nothing else restarts it"() {
      assert.equal(await answer("edited"), "200 one,from file,1");
      writeFiles({ [`${F}/edited/notes.txt`]: "" }, folder);
      assert.equal(await answer("edited"), "200 one,from file,2");
      edit(
        folder,
        `${F}/_shared/word.ts`,
        (text) => text.replace("one", "two"),
      );
      assert.equal(await answer("edited"), "200 two,from file,1");
      edit(folder, `${F}/.env`, (text) => text.replace("file", "edit"));
      assert.equal(await answer("edited"), "200 two,from edit,1");
    },

    async "a new function and a new setting count too"() {
      assert.match(await answer("new"), /^404/);
      writeFiles({
        [`${F}/new/index.ts`]: "Deno.serve(() => new Response('new'))",
      }, folder);
      assert.match(await answer("new"), /^401/);
      edit(
        folder,
        "supabase/config.toml",
        (text) => text.replace("added", "new"),
      );
      assert.equal(await answer("new"), "200 new");
    },

    async "verify_jwt passes what current gateways pass"() {
      const { token } = await signUp(stack);
      for (
        const [key, bearer, status] of [
          [undefined, token, 200],
          [undefined, keys.anon, 200],
          [apikey, undefined, 200],
          [apikey, apikey, 200],
          [keys.secret.default, undefined, 200],
          [undefined, undefined, 401],
          [undefined, apikey, 401],
          [keys.anon, undefined, 401],
          [newKey("publishable"), undefined, 401],
          [apikey, token.slice(0, -4), 401],
          [apikey, keys.secret.default, 401],
        ]
      ) {
        const headers = {
          ...key && { apikey: key },
          ...bearer && { authorization: `Bearer ${bearer}` },
        };
        assert.equal(parseInt(await answer("checked", { headers })), status);
      }
      assert.equal(await answer("checked", { method: "OPTIONS" }), "200 in");
    },

    async "a local admin is admitted, with Auth's issuer"() {
      const { id, email, password, token } = await signUp(stack);
      const as = (token) =>
        answer("admin", {
          headers: { apikey, authorization: `Bearer ${token}` },
        });
      const auth = (method, path, apikey, body) =>
        fetch(`${url}/auth/v1/${path}`, {
          method,
          headers: { apikey, "content-type": "application/json" },
          body: JSON.stringify(body),
        }).then((response) => response.json());
      assert.match(await as(token), /^403/);
      await auth("PUT", `admin/users/${id}`, keys.secret.default, {
        app_metadata: { role: "admin" },
      });
      const session = await auth("POST", "token?grant_type=password", apikey, {
        email,
        password,
      });
      assert.equal(await as(session.access_token), `200 ${url}/auth/v1`);
    },

    async "a function gets the stack's variables, and a signing key that the gateway accepts"() {
      const env = await (await call("tools/env")).json();
      assert.deepEqual([
        env.SUPABASE_URL,
        env.FROM_CONFIG,
        env.SUPABASE_FUNCTION_SLUG,
      ], [url, "config", "tools"]);
      const jwk = JSON.parse(env.KEYGATE_SIGNING_KEY);
      const token = await new jose.SignJWT({
        role: "authenticated",
        sub: crypto.randomUUID(),
      })
        .setProtectedHeader({ alg: "ES256", kid: jwk.kid }).setExpirationTime(
          "1m",
        )
        .sign(await jose.importJWK(jwk));
      await jose.jwtVerify(
        token,
        jose.createLocalJWKSet(JSON.parse(env.SUPABASE_JWKS)),
      );
      assert.doesNotMatch(env.SUPABASE_JWKS, /"d"/);
      const rows = await fetch(`${url}/rest/v1/notes?select=id`, {
        headers: { apikey, authorization: `Bearer ${token}` },
      });
      assert.deepEqual(await rows.json(), [{ id: 1 }]);
    },

    async "SUPABASE_DB_URL reaches Postgres"() {
      assert.equal(
        await answer("sql"),
        '200 ["bigint",[{"noteText":"first"}]]',
      );
    },

    async "400 posts at once are all answered, also while it boots"() {
      await stack.restartFunctions();
      const numbers = Array.from({ length: 400 }, (_, n) => String(n));
      assert.deepEqual(
        await Promise.all(
          numbers.map((body) => answer("tools/echo", { method: "POST", body })),
        ),
        numbers.map((n) => `200 ${n}`),
      );
    },

    async "a call and its answer pass whole"() {
      const init = {
        method: "POST",
        body: "abc",
        headers: { "x-forwarded-for": "192.0.2.1" },
      };
      const seen = await (await call("tools/headers", init)).json();
      assert.deepEqual([seen["content-length"], seen["x-forwarded-for"]], [
        "3",
        "192.0.2.1, 127.0.0.1",
      ]);
      const { status, headers } = await call("tools/redirect", {
        redirect: "manual",
      });
      assert.deepEqual([status, headers.getSetCookie()], [302, ["a=1", "b=2"]]);
      const stream = (await call("tools/stream")).body.getReader();
      assert.deepEqual((await stream.read()).value, new Uint8Array([1]));
      await stream.cancel();
      for (let round = 0; round < 5; round++) {
        assert.equal(
          await answer("tools/refuse", {
            method: "POST",
            body: new Uint8Array(6e6),
          }),
          "413 unread",
        );
      }
    },

    async "a WebSocket keeps its protocol, its bytes and its close"() {
      const socket = new WebSocket(
        `${url.replace("http", "ws")}/functions/v1/tools`,
        ["a", "b"],
      );
      const messages = [];
      socket.binaryType = "arraybuffer";
      socket.onopen = () => socket.send(new Uint8Array([255]));
      socket.onmessage = ({ data }) => messages.push(data);
      const { code, reason } = await new Promise((resolve) =>
        socket.onclose = resolve
      );
      assert.deepEqual(
        [socket.protocol, messages, code, reason],
        ["b", ["first", new Uint8Array([255]).buffer], 4000, "done"],
      );
    },

    async "log lines name their function, which survives errors and comes back from an exit"() {
      assert.match(await answer("tools/log"), /^500/);
      for (
        const line of [
          /^\[tools\] two$/,
          /^\[tools\] lines$/,
          /^\[tools\] .*stray/,
          /^\[tools\] .*thrown/,
        ]
      ) {
        await heard(line);
      }
      assert.match(await answer("tools/exit"), /^500 .*WORKER_ERROR/);
      assert.equal(await answer("tools/write"), "200 NotCapable");
      assert.throws(() => Deno.statSync(join(folder, F, "tools/x")));
    },
  };
  for (const [name, step] of Object.entries(steps)) await t.step(name, step);
});
