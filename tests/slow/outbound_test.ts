import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { decodeJwt } from "npm:jose@6.3.1";
import pg from "npm:pg@8.23.1";
import { Webhook } from "npm:standardwebhooks@1.4.2";
import { newKey } from "../../tools/lib/keys.ts";
import { bannerOf } from "../../tools/local/banner.ts";
import { newProjectKeys } from "../../tools/local/gateway/keys.ts";
import { SILENT } from "../../tools/local/output.ts";
import { startStack } from "../../tools/local/stack.ts";
import { writeFiles } from "../support/command.ts";
import { until } from "../support/time.ts";

const MODULE = import.meta.resolve("../../shared/mod.ts");
const [OLD, SECRET] = [1, 2].map(() =>
  `whsec_${randomBytes(32).toString("base64")}`
);
const hosted = await newProjectKeys();
const HOSTED = "https://project.invalid/functions/v1";
const PASSWORD = "Long-enough-1";

const job = (name, url, apikey) =>
  `select cron.schedule('${name}', '0 3 * * *', $$
     select net.http_post(${url}, headers := jsonb_build_object('apikey', ${apikey})) $$);`;
const vault = (name) =>
  `(select decrypted_secret from vault.decrypted_secrets where name = '${name}')`;
const guarded = `import { guard } from "${MODULE}";
  export default { fetch: guard({ allow: "secret" }, () => new Response("in")) };`;

const FILES = {
  "supabase/config.toml": `
    [db.vault]
    worker_token = "env(SUPABASE_SECRET_KEY)"
    [auth]
    minimum_password_length = 10
    password_requirements = "lower_upper_letters_digits_symbols"
    enable_anonymous_sign_ins = true
    enable_manual_linking = true
    site_url = "https://app.invalid"
    email.enable_confirmations = true
    external.github = { enabled = true, client_id = "x" }
    [auth.hook]
    before_user_created = { enabled = true, uri = "http://host.docker.internal:54321/functions/v1/echo/before", secrets = "v1,${OLD}|v1,${SECRET}" }
    custom_access_token = { enabled = true, uri = "${HOSTED}/echo/token", secrets = "env(KEYGATE_TEST_HOOK)" }
    send_email = { enabled = true, uri = "${HOSTED}/echo/mail", secrets = "v1,${SECRET}" }
    password_verification_attempt = { enabled = true, uri = "pg-functions://postgres/public/on_attempt" }
    send_sms = { enabled = true, uri = "${HOSTED}/echo" }
    [functions]
    echo.verify_jwt = false
    worker.verify_jwt = false`,
  "supabase/functions/.env": `KEYGATE_TEST_HOOK=v1,${SECRET}\nCRON_SECRET=ours`,
  // It notes each call through the Data API, which a hook must be free to use.
  "supabase/functions/echo/index.ts": `
    Deno.serve(async (request) => {
      const { pathname, search } = new URL(request.url);
      const body = await request.text();
      await fetch(Deno.env.get("SUPABASE_URL") + "/rest/v1/calls", {
        method: "POST",
        headers: { apikey: Deno.env.get("SUPABASE_SERVICE_ROLE_KEY"), "content-type": "application/json" },
        body: JSON.stringify({ path: request.method + " " + pathname + decodeURI(search), body, headers: Object.fromEntries(request.headers) }),
      });
      const { user, claims } = JSON.parse(body || "{}");
      const [name] = (user ?? claims)?.email.split("@") ?? [];
      if (name === "forbidden" || name === "unmailable" && pathname === "/echo/mail") return new Response(null, { status: 403 });
      if (name === "outsider") return Response.json({ error: { http_code: 403, message: "Staff only" } });
      return Response.json(claims ? { claims: name === "bare" ? { plan: "pro" } : { ...claims, plan: "pro" } } : {});
    });`,
  "supabase/functions/worker/index.ts": guarded,
  "supabase/functions/walled/index.ts": guarded,
  "supabase/functions/plain/index.ts": "Deno.serve(() => new Response());",
  "supabase/migrations/1_all.sql": `
    create table calls (id serial, path text, body text, headers jsonb);
    grant select on calls to service_role;
    create table orders (id int primary key);
    create trigger tell after insert or delete on orders for each row execute function supabase_functions.http_request(
      '${HOSTED}/echo/orders', 'POST', '{"Authorization": "Bearer ${hosted.serviceRole}"}', '{"a b": "é"}', '1000');
    create function on_attempt(event jsonb) returns jsonb return jsonb_build_object('message', 'Locked', 'decision', (
      select case when email like 'locked@%' then 'reject' else 'continue' end from auth.users where id::text = event ->> 'user_id'));
    ${
    job(
      "by name",
      `${vault("project_url")} || '/functions/v1/worker'`,
      vault("service_role_key"),
    )
  }
    ${job("configured", `'${HOSTED}/worker'`, vault("worker_token"))}
    ${
    job(
      "setting",
      "current_setting('app.settings.supabase_url') || '/functions/v1/worker'",
      "current_setting('app.secret_key')",
    )
  }
    ${
    job(
      "written",
      "'https://ref.functions.supabase.co/worker'",
      `'${hosted.secret.default}'`,
    )
  }
    ${job("public", `'${HOSTED}/worker'`, `'${hosted.anon}'`)}
    ${job("unknown", `'${HOSTED}/worker'`, vault("stripe_secret_key"))}
    ${job("own", `'${HOSTED}/echo/own'`, vault("cron_secret"))}
    select cron.schedule('broken', '* * * * *', 'select nothing');`,
  "supabase/seed.sql": "insert into orders values (0);",
};

Deno.test("what Auth and the database send to functions", {
  sanitizeOps: false,
  sanitizeResources: false,
}, async (t) => {
  const said = [];
  await using stack = await startStack({
    folder: writeFiles(FILES),
    offline: true,
    output: {
      ...SILENT,
      notice: (sentence) => said.push(sentence),
      log: (slug, line) => said.push(`[${slug}] ${line}`),
    },
  });
  const { url, keys, database } = stack;
  const heard = (pattern) => said.filter((line) => pattern.test(line));
  const sql = async (text) => (await database.postgres.exec(text)).rows;
  const calls = (path) =>
    sql(`select * from calls where path ~ '/echo/${path}' order by id`);
  const event = async (path) => {
    const { body, headers } = (await calls(path)).at(-1);
    return new Webhook(SECRET).verify(body, headers);
  };
  const client = (key = keys.publishable.default) =>
    createClient(url, key, {
      auth: { autoRefreshToken: false, persistSession: false },
    });
  const { admin } = client(keys.secret.default).auth;
  const login = (name, password = PASSWORD) => ({
    email: `${name}@example.com`,
    password,
  });
  const users = (name) =>
    sql(`select id from auth.users where email like '${name}@%'`);
  const failure = ({ error }) => `${error?.status} ${error?.message}`;
  const runJob = (name, apikey = keys.secret.default) =>
    fetch(`${url}/cron/v1/${name}`, { method: "POST", headers: { apikey } });

  const steps = {
    "the start names what has no effect"() {
      assert.deepEqual(heard(/Auth Hook|\[auth]/), [
        "The Auth Hook send_sms is not run, since the local Auth has no such event.",
        "These settings of [auth] have no effect here: enable_manual_linking, external.github.",
      ]);
    },
    async "the banner's user gets no mail"() {
      assert.match(
        await bannerOf(stack, database.project),
        /Bearer eyJ[^]*cron\/v1\/by%20name/,
      );
      assert.deepEqual(await calls("mail"), []);
    },
    async "a sign-up goes through three signed hooks"() {
      const { auth } = client();
      const { data } = await auth.signUp({
        ...login("Ann"),
        options: { data: { n: 1 } },
      });
      assert.equal(data.session, null);
      const { user, metadata } = await event("before");
      assert.deepEqual(
        [user.id, user.email, user.user_metadata, metadata.name],
        [data.user.id, "ann@example.com", { n: 1 }, "before-user-created"],
      );
      const { email_data: mail } = await event("mail");
      assert.deepEqual([mail.email_action_type, mail.redirect_to], [
        "signup",
        "https://app.invalid",
      ]);
      assert.equal(
        (await auth.signInWithPassword(login("ann"))).error.code,
        "email_not_confirmed",
      );
      await auth.verifyOtp({
        type: "signup",
        email: user.email,
        token: mail.token,
      });
      const { session } = (await auth.signInWithPassword(login("ann"))).data;
      assert.equal(decodeJwt(session.access_token).plan, "pro");
      assert.equal((await event("token")).user_id, user.id);
    },
    async "each kind of mail carries a code that works"() {
      const { auth } = client();
      for (
        const [type, send] of Object.entries({
          recovery: () => auth.resetPasswordForEmail("ann@example.com"),
          magiclink: () => auth.signInWithOtp({ email: "new@example.com" }),
          invite: () => admin.inviteUserByEmail("guest@example.com"),
        })
      ) {
        await send();
        const { user, email_data: mail } = await event("mail");
        assert.equal(mail.email_action_type, type);
        const { data } = await auth.verifyOtp({
          type,
          token_hash: mail.token_hash,
        });
        assert.equal(data.user.id, user.id);
      }
      await auth.resetPasswordForEmail("guest@example.com");
      const { site_url, token_hash } = (await event("mail")).email_data;
      const link = await fetch(
        `${site_url}/verify?type=recovery&token=${token_hash}`,
        { redirect: "manual" },
      );
      assert.match(
        link.headers.get("location"),
        /^https:..app.invalid.*access_token/,
      );
    },
    async "a hook that refuses or fails leaves no user"() {
      const { auth } = client();
      const { email } = login("outsider");
      assert.deepEqual(
        [
          await auth.signUp(login("outsider")),
          await auth.signInWithOtp({ email }),
          await admin.inviteUserByEmail(email),
          await auth.signUp(login("forbidden")),
          await auth.signUp(login("unmailable")),
        ].map(({ error }) => error.status),
        [403, 403, 403, 500, 500],
      );
      for (const name of ["outsider", "forbidden", "unmailable"]) {
        assert.deepEqual(await users(name), []);
      }
      await auth.signInAnonymously();
      assert.equal((await event("before")).user.is_anonymous, true);
    },
    async "a hook can refuse a password, and must keep a token's claims"() {
      const signIn = async (name) => {
        await admin.createUser({ ...login(name), email_confirm: true });
        return client().auth.signInWithPassword(login(name));
      };
      assert.equal(failure(await signIn("locked")), "400 Locked");
      assert.equal((await signIn("bare")).error.status, 500);
    },
    async "sign-ups at one time do not get mixed up"() {
      const names = ["p", "q", "r", "s"];
      await Promise.all(names.map((name) => client().auth.signUp(login(name))));
      const mailed = (await calls("mail")).slice(-4).map(({ body }) =>
        JSON.parse(body).user.email[0]
      );
      assert.deepEqual(mailed.sort(), names);
    },
    async "the password rules hold wherever one is set"() {
      const { auth } = client();
      const reasons = async (call) => (await call).error?.reasons;
      const { user } = (await auth.signInWithPassword(login("ann"))).data;
      assert.deepEqual([
        await reasons(auth.signUp(login("weak", "Short-1"))),
        await reasons(auth.signUp(login("weak", "NoSymbolAtAll1"))),
        await reasons(auth.updateUser({ password: "weak" })),
        await reasons(admin.updateUserById(user.id, { password: "Short-1" })),
      ], [["length"], ["characters"], ["length", "characters"], ["length"]]);
    },
    async "a Database Webhook is sent after a commit, and only then"() {
      const connection = new pg.Client(database.url);
      await connection.connect();
      await connection.query("begin; insert into orders values (1)");
      await connection.query("rollback");
      await connection.query("begin; insert into orders values (2)");
      await connection.query("commit");
      await connection.end();
      await until(async () => (await calls("orders")).length > 0);
      await client().from("orders").delete().eq("id", 2);
      await until(async () => (await calls("orders")).length > 1);
      const all = await calls("orders");
      const common = { schema: "public", table: "orders" };
      assert.deepEqual(all.map(({ body }) => JSON.parse(body)), [
        { ...common, type: "INSERT", record: { id: 2 }, old_record: null },
        { ...common, type: "DELETE", record: null, old_record: { id: 2 } },
      ]);
      assert.equal(all[0].path, "POST /echo/orders?a b=é");
      assert.equal(all[0].headers.authorization, `Bearer ${keys.serviceRole}`);
    },
    async "pg_net reaches functions, and nothing else"() {
      let reached = 0;
      await using other = Deno.serve(
        { hostname: "127.0.0.1", port: 0, onListen() {} },
        () => new Response(String(++reached)),
      );
      const host = `http://127.0.0.1:${other.addr.port}`;
      const ask = async (call) => {
        const [{ id }] = await sql(`select net.${call} as id`);
        const answer = async () =>
          (await sql(
            `select status_code, error_msg from net._http_response where id = ${id}`,
          ))[0];
        await until(answer);
        const { status_code, error_msg } = await answer();
        return status_code ?? error_msg;
      };
      assert.equal(await ask(`http_get('${host}/functions/v1/echo/get')`), 200);
      for (
        const path of [
          "echo",
          "functions/v1/absent",
          "functions/v1/echo/../../../rest/v1/calls",
        ]
      ) {
        assert.match(await ask(`http_post('${host}/${path}')`), /was not sent/);
      }
      assert.match(await ask("http_post(null)"), /no valid URL/);
      assert.equal(
        await ask(
          `http_post('${HOSTED}/worker', headers := '{"apikey": "${
            newKey("secret")
          }"}')`,
        ),
        401,
      );
      assert.equal(reached, 0);
    },
    async "a job runs by name, with the stack's key of the same kind"() {
      const results = {};
      for (
        const name of [
          "by name",
          "configured",
          "setting",
          "written",
          "public",
          "unknown",
          "own",
          "broken",
          "absent",
        ]
      ) {
        const response = await runJob(name);
        const { requests } = await response.json();
        results[name] = [
          response.status,
          ...requests.map(({ status }) => status),
        ].join();
      }
      assert.deepEqual(results, {
        "by name": "200,200",
        configured: "200,200",
        setting: "200,200",
        written: "200,200",
        public: "502,403",
        unknown: "502,401",
        own: "200,200",
        broken: "500",
        absent: "404",
      });
      assert.deepEqual(
        (await calls("own")).map(({ headers }) => headers.apikey),
        ["ours"],
      );
      assert.equal((await runJob("own", keys.publishable.default)).status, 401);
      assert.equal(
        heard(/service_role_key holds SUPABASE_SERVICE_ROLE_KEY/).length,
        1,
      );
    },
    async "the gateway's refusal of a guarded function is logged with its fix"() {
      for (const slug of ["walled", "walled", "plain"]) {
        assert.equal((await fetch(`${url}/functions/v1/${slug}`)).status, 401);
      }
      assert.deepEqual(heard(/verify_jwt/), [
        "[walled] The gateway refused a call before the guard saw it, since verify_jwt is on. Set verify_jwt = false under [functions.walled] in supabase/config.toml.",
      ]);
    },
    async "what rests on an automatic grant is named"() {
      await client(keys.secret.default).from("calls").select();
      const sentences = heard(/automatic grant/).map((line) =>
        line.split(". ")[0]
      );
      assert.deepEqual([...new Set(sentences)], [
        "The Data API reaches these tables only through Supabase's automatic grant: orders",
        "service_role may insert on calls only through Supabase's automatic grant",
      ]);
    },
  };
  for (const [name, run] of Object.entries(steps)) await t.step(name, run);
});
