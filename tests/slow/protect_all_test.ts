// `protect --all` on a clinic's project, and then the real test: who gets in under the local stack.
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import {
  newProjectKeys,
  sign,
  userClaims,
} from "../../tools/local/gateway/keys.ts";
import { startStack } from "../../tools/local/stack.ts";
import { addAccount, signUp } from "../../tools/local/users.ts";
import {
  failsUntouched,
  onProject,
  read,
  snapshot,
  task,
  writeFiles,
} from "../support/command.ts";

const { anon, serviceRole } = await newProjectKeys();
const HOOK_SECRET = `v1,whsec_${btoa(crypto.randomUUID())}`;
const STRIPE_SECRET = crypto.randomUUID();
const vault = (name) =>
  `(select decrypted_secret from vault.decrypted_secrets where name = '${name}')`;
const post = (slug, headers) =>
  `net.http_post(url := 'https://ref.supabase.co/functions/v1/${slug}', headers := ${headers})`;
const SECRET = `jsonb_build_object('apikey', ${vault("secret_key")})`;
const handler = (slug, first = "") =>
  `import { note, url, key } from "../_shared/db.ts";\nDeno.serve(async (request) => {\n${first}\n  return await note("${slug}");\n});\n`;
const relay = (slug, headers) =>
  `  if (!(await fetch(url + "/functions/v1/${slug}", { method: "POST", headers: ${headers} })).ok) return new Response(null, { status: 502 });`;

const FUNCTIONS = {
  book: [
    relay("notify", "{ Authorization: `Bearer ${key}` }"),
    relay(
      "audit",
      '{ Authorization: request.headers.get("authorization") ?? "" }',
    ),
  ].join("\n"),
  notify: "",
  audit: `  const { patient } = await request.json().catch(() => ({}));
  if (patient) await fetch(url + "/rest/v1/charts?user_id=eq." + patient, { method: "DELETE", headers: { apikey: key } });`,
  remind: "",
  "on-visit": "",
  "stripe-webhook": "",
  "send-mail": "",
  digest: "",
  dropped: "",
  "calendar-return": "",
  "opening-hours": "",
  "by-hand": "",
  drain:
    `  if (request.headers.get("authorization") !== "Bearer " + key) return new Response(null, { status: 401 });`,
};
const GUARDED = [
  "audit",
  "book",
  "notify",
  "on-visit",
  "remind",
  "send-mail",
  "stripe-webhook",
];

const folder = writeFiles({
  ...Object.fromEntries(
    Object.entries(FUNCTIONS).map((
      [slug, first],
    ) => [`supabase/functions/${slug}/index.ts`, handler(slug, first)]),
  ),
  "supabase/functions/_shared/db.ts":
    `export const url = Deno.env.get("SUPABASE_URL");
export const key = Deno.env.get("SUPABASE_SERVICE_ROLE_KEY");
export async function note(name) {
  const headers = { apikey: key, "content-type": "application/json" };
  const { ok } = await fetch(url + "/rest/v1/done", { method: "POST", headers, body: JSON.stringify({ name }) });
  return Response.json({}, { status: ok ? 200 : 500 });
}`,
  "supabase/functions/.env":
    `MAIL_HOOK_SECRET=${HOOK_SECRET}\nSTRIPE_WEBHOOK_SECRET=${STRIPE_SECRET}\n`,
  "supabase/config.toml": `[auth.hook.before_user_created]
enabled = true
uri = "http://host.docker.internal:54321/functions/v1/send-mail"
secrets = "env(MAIL_HOOK_SECRET)"
`,
  "supabase/migrations/1_clinic.sql":
    `create extension pg_cron; create extension pg_net;
create table done (name text); alter table done enable row level security;
create table charts (user_id uuid references auth.users); alter table charts enable row level security; create table visits (id serial); alter table visits enable row level security;
select cron.schedule('remind', '0 8 * * *', $$ select ${
      post("remind", SECRET)
    } $$);
select cron.schedule('digest', '0 9 * * *', $$ select ${
      post("digest", `'{"Authorization": "Bearer ${anon}"}'::jsonb`)
    } $$);
select cron.schedule('old', '0 9 * * *', $$ select ${
      post("dropped", SECRET)
    } $$);
create trigger on_visit after insert on visits for each row execute function supabase_functions.http_request(
  'https://ref.supabase.co/functions/v1/on-visit', 'POST', '{"Authorization": "Bearer ${serviceRole}"}', '{}', '5000');
create function tell() returns trigger language plpgsql as $$ begin perform ${
      post("dropped", SECRET)
    }; return new; end $$;
create trigger tell after insert on visits for each row execute function tell();`,
  "supabase/migrations/2_less.sql":
    "select cron.unschedule('old'); drop trigger tell on visits;",
  "web/api.ts":
    `const call = (name) => fetch(\`\${base}/functions/v1/\${name}\`, { headers: { Authorization: \`Bearer \${session.access_token}\` } });
call("book");
call("by-hand");
fetch(\`\${base}/functions/v1/opening-hours\`, { headers: { apikey: ANON_KEY } });
location.assign(authorize + new URLSearchParams({ redirect_uri: \`\${base}/functions/v1/calendar-return\` }));`,
});

Deno.test({
  name: "protect --all lets every known caller in, and no stranger",
  sanitizeOps: false,
  sanitizeResources: false,
}, async (t) => {
  const args = ["--all", "--except", "by-hand"];
  let output = "";

  await t.step(
    "the doctor lists the callers, and what leans on legacy keys",
    async () => {
      const { stdout } = await task(["doctor", folder, "--json"]);
      const { functions, warnings, notes } = JSON.parse(stdout);
      const calledBy = Object.fromEntries(
        functions.map(({ slug, calledBy }) => [slug, calledBy]),
      );
      assert.deepEqual(calledBy.remind, [{
        kind: "sql",
        location: { file: "supabase/migrations/1_clinic.sql", line: 4 },
      }]);
      assert.deepEqual(calledBy.notify, [{
        kind: "function",
        location: { file: "supabase/functions/book/index.ts", line: 3 },
      }]);
      assert.deepEqual(calledBy.dropped, []);
      const legacy = warnings.filter(({ code }) => code === "legacy_key_only");
      assert.deepEqual(legacy.map(({ subject }) => subject.split(" ")[1]), [
        "book",
        "digest",
        "drain",
        "on-visit",
      ]);
      assert.match(
        legacy[2].problem,
        /service_role key can run it, and a secret key cannot/,
      );
      assert.match(notes.join(), /With legacy keys off.*audit, book/);
      for (const key of [anon, serviceRole]) {
        assert.ok(!stdout.includes(key.slice(-12)));
      }
    },
  );

  await t.step(
    "with no terminal and no --yes, nothing changes",
    () => failsUntouched("protect", folder, args, /add --yes/),
  );

  await t.step(
    "the plan guards what it can, and says why it leaves the rest",
    async () => {
      const before = snapshot(folder);
      output = await onProject("protect", folder, [...args, "--yes"]);
      const changed = Object.keys(FUNCTIONS).filter((slug) => {
        const name = `supabase/functions/${slug}/index.ts`;
        return read(folder, name) !== before[name];
      });
      assert.deepEqual(changed.sort(), GUARDED);
      for (
        const said of [
          /dropped\n +No caller was found/,
          /digest\n.*\n.*sends only the public key/,
          /calendar-return\n.*\n.*No key rule fits/,
          /opening-hours\n.*\n.*--allow publishable/,
          /meant for guests/,
          /audit\/index\.ts:3 lets one user act for another/,
          /db\.ts:2 builds a service-role client/,
          /book\/index\.ts:4 calls notify with a legacy key/,
        ]
      ) assert.match(output, said);
      assert.ok(
        output.endsWith(
          `  supabase functions deploy ${GUARDED.join(" ")} --no-verify-jwt\n`,
        ),
      );
      assert.ok(!output.includes(anon.slice(-12)));
      assert.doesNotMatch(output, /act for another.*npx keygate/);
      assert.doesNotMatch(output, /until its secret is set/);
      assert.ok(Deno.statSync(/by hand, as (.+) shows/.exec(output)[1]).isFile);
    },
  );

  await t.step("a second run changes nothing", async () => {
    const before = snapshot(folder);
    assert.match(
      await onProject("protect", folder, args),
      /Nothing was changed/,
    );
    assert.deepEqual(snapshot(folder), before);
  });

  await t.step("--function warns of the job that it would refuse", async () => {
    assert.match(
      await onProject("protect", folder, [
        "--function",
        "digest",
        "--allow",
        "secret",
      ]),
      /digest would refuse a known caller[^]*1_clinic\.sql:5 sends only the public key/,
    );
    await onProject("protect", folder, [
      "--function",
      "by-hand",
      "--claim",
      "app_metadata.role=admin",
    ]);
  });

  await using stack = await startStack({ folder });
  const { url, keys, database } = stack;
  const rows = async (sql) => (await database.postgres.query(sql)).rows;
  const done = async () =>
    (await rows(
      "with gone as (delete from done returning name) select name from gone order by 1",
    )).map(({ name }) => name);
  async function send(path, headers, body = "{}") {
    const response = await fetch(url + path, { method: "POST", headers, body });
    await response.body?.cancel();
    return response.status;
  }
  const user = await addAccount(stack);
  const asUser = { authorization: `Bearer ${user.token}` };
  const asServer = { apikey: keys.secret.default };

  await t.step(
    "the app, its siblings, the job, the webhook, the sender and Auth all get in",
    async () => {
      assert.equal(await send("/functions/v1/book", asUser), 200);
      assert.equal(await send("/cron/v1/remind", asServer), 200);
      const time = Math.floor(Date.now() / 1000);
      const signature = createHmac("sha256", STRIPE_SECRET).update(`${time}.{}`)
        .digest("hex");
      assert.equal(
        await send("/functions/v1/stripe-webhook", {
          "stripe-signature": `t=${time},v1=${signature}`,
        }),
        200,
      );
      await signUp(stack);
      await rows("insert into visits default values");
      for (
        let tries = 0;
        tries < 300 &&
        (await rows("select from done where name = 'on-visit'")).length === 0;
        tries++
      ) {
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
      assert.deepEqual(await done(), GUARDED);
    },
  );

  await t.step(
    "no stranger does, and no user where only servers or admins may",
    async () => {
      const forged = await sign(userClaims(), crypto.randomUUID());
      const strangers = [{}, { apikey: keys.publishable.default }, {
        authorization: `Bearer ${keys.anon}`,
      }, { authorization: `Bearer ${forged}` }];
      for (const slug of [...GUARDED, "by-hand"]) {
        for (
          const headers of ["book", "audit"].includes(slug)
            ? strangers
            : [...strangers, asUser]
        ) {
          assert.ok(
            [401, 403].includes(await send(`/functions/v1/${slug}`, headers)),
            slug,
          );
        }
      }
      assert.deepEqual(await done(), []);
      const admin = await sign({
        ...userClaims(user.id),
        app_metadata: { role: "admin" },
      }, keys.signing[0]);
      assert.equal(
        await send("/functions/v1/by-hand", {
          authorization: `Bearer ${admin}`,
        }),
        200,
      );
    },
  );

  await t.step(
    "the SQL that the plan gave lets the refused job in",
    async () => {
      assert.equal(await send("/cron/v1/digest", asServer), 502);
      writeFiles({
        "supabase/migrations/3_key.sql": output.match(/^ +select cron\..*/m)[0],
      }, folder);
      // The line for the SQL editor is not needed here.
      await using mended = await startStack({ folder });
      const answer = await fetch(`${mended.url}/cron/v1/digest`, {
        method: "POST",
        headers: { apikey: mended.keys.secret.default },
      });
      assert.equal(answer.status, 200, await answer.text());
    },
  );
});
