import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { checkDeployed } from "../../tools/doctor/deployed.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { newProjectKeys } from "../../tools/stack/keys.ts";
import { succeed, task, writeFiles } from "../support/command.ts";
import { assertNoLeak } from "../support/project.ts";
import { onStack } from "../support/stack.ts";

const IMPORT = `import { guard } from "${
  import.meta.resolve("../../shared/mod.ts")
}";`;
const guarded = (allow) =>
  `${IMPORT} export default { fetch: guard({ allow: "${allow}" }, () => new Response()) };`;
const OPEN = "Deno.serve(() => new Response());";

/** `{ slug: [source, verify_jwt] }`, where verify_jwt is off unless given. */
const projectOf = (functions, more = {}, api = {}) =>
  writeFiles({
    "supabase/config.json": JSON.stringify({
      api,
      functions: Object.fromEntries(
        Object.entries(functions).map((
          [slug, [, on]],
        ) => [slug, { verify_jwt: on ?? false }]),
      ),
    }),
    ...Object.fromEntries(
      Object.entries(functions).map((
        [slug, [source]],
      ) => [`supabase/functions/${slug}/index.ts`, source]),
    ),
    ...more,
  });

async function doctor(folder, ...args) {
  const { code, stdout, stderr } = await task([
    "doctor",
    folder,
    "--json",
    ...args,
  ]);
  assert.equal(stderr, "");
  const report = JSON.parse(stdout);
  const found = report.findings.map(({ code, subject }) =>
    `${code}: ${subject}`
  );
  return {
    code,
    report,
    found,
    unchecked: report.unchecked.map(({ subject }) => subject),
  };
}

Deno.test("functions are judged by what they do", async () => {
  const { code, report, found, unchecked } = await doctor(projectOf({
    "a-guarded": [guarded("secret:billing")],
    "a-anyone": [guarded("anyone")],
    "a-behind-the-platform": [OPEN, true],
    "a-own-check": [`import { same } from "helper"; Deno.serve((r) =>
      new Response(null, { status: same(r.headers.get("apikey"), Deno.env.get("SUPABASE_ANON_KEY")) ? 200 : 401 }));`],
    "b-open": [OPEN],
    "b-guard-unused": [
      `${IMPORT} guard({ allow: "anyone" }, () => new Response()); ${OPEN}`,
    ],
    "b-prefix-only": [
      `Deno.serve((r) => new Response(null, { status: r.headers.get("apikey")?.startsWith("sb_secret_") ? 200 : 401 }));`,
    ],
    "b-open-to-delete": [
      `${IMPORT} const g = guard({ allow: "user" }, () => new Response());
      Deno.serve((r) => r.method === "DELETE" ? new Response() : g(r));`,
    ],
    "b-works-then-fails": [
      `Deno.serve(() => fetch("http://127.0.0.1:54321/pay"));`,
    ],
    "c-still-on": [guarded("user"), true],
    "d-throws": [`throw new Error("no STRIPE_KEY");`],
    "d-no-server": ["export {};"],
    "d-no-root": ["Deno.serve(() => new Response(null, { status: 404 }));"],
  }, {
    "supabase/functions/a-own-check/deno.json":
      '{"imports":{"helper":"./helper.ts"}}',
    "supabase/functions/a-own-check/helper.ts":
      "export const same = (a, b) => a === b;",
  }));
  assert.equal(code, 1);
  assert.deepEqual(found, [
    ...[
      "guard-unused",
      "open",
      "open-to-delete",
      "prefix-only",
      "works-then-fails",
    ].map((name) => `strangers_admitted: function b-${name}`),
    "verify_jwt_on: function c-still-on",
  ]);
  assert.deepEqual(unchecked, [
    "function d-no-root",
    "function d-no-server",
    "function d-throws",
  ]);
  assert.match(report.unchecked[2].reason, /no STRIPE_KEY/);
  const { callers } = report.functions.find(({ slug }) => slug === "a-guarded");
  assert.deepEqual(
    Object.keys(callers).filter((caller) => callers[caller] === "admitted"),
    [
      "secret:billing",
    ],
  );
});

Deno.test("--assume-no-verify-jwt finds what only the platform protects", async () => {
  const folder = projectOf({ legacy: [OPEN, true] });
  assert.equal((await doctor(folder)).code, 0);
  const { code, stdout } = await task([
    "doctor",
    folder,
    "--assume-no-verify-jwt",
  ]);
  assert.equal(code, 1);
  assert.match(
    stdout,
    /legacy +off +yes +yes[^]*FINDING +function legacy[^]*guard\(\)/,
  );
});

Deno.test("a probed function cannot connect, write, start a process or see the shell's variables", async () => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const file = join(writeFiles({}), "written");
  const folder = projectOf({
    nosy: [`const tries = [
        () => Deno.connect({ hostname: "127.0.0.1", port: ${listener.addr.port} }),
        () => Deno.writeTextFile("${file}", ""),
        () => new Deno.Command("true").output(),
        () => Deno.env.get("NO_COLOR").length,
      ];
      const results = await Promise.allSettled(tries.map(async (attempt) => await attempt()));
      throw new Error(results.map(({ status }) => status).join());`],
  });
  const { code, report } = await doctor(folder);
  listener.close();
  assert.equal(code, 3, "unchecked must not pass as safe");
  assert.match(
    report.unchecked[0].reason,
    /Error: rejected,rejected,rejected,rejected$/,
  );
  assert.ok(!existsSync(file));
});

Deno.test("the database's exposures are found, and their safe twins are not", async () => {
  const sql = `
    create table bare (id uuid default uuid_generate_v4());
    grant select (id) on bare to authenticated;
    create table ungranted (id int);
    create table safe (id int, owner uuid references auth.users);
    alter table safe enable row level security;
    create view leaky as select * from safe;
    create view honest with (security_invoker = on) as select * from safe;
    create materialized view stored as select * from safe;
    create schema private;
    create table private.hidden (id int);
    create table private.shown (id int);
    create view window_in with (security_invoker) as select * from private.shown;
    grant select on safe, leaky, honest, stored, private.hidden, private.shown, window_in to anon;
    create function powerful(int) returns int language sql security definer as 'select 1';
    create function locked() returns int language sql security definer as 'select 1';
    revoke execute on function locked from public;
    create function on_signup() returns trigger language plpgsql security definer as 'begin return new; end';`;
  const { found, unchecked } = await doctor(projectOf({}, {
    "supabase/migrations/1_first.sql":
      "begin; create extension pg_cron; commit;",
    "supabase/migrations/2_second.sql": `\ufeff${sql}`,
  }, { auto_expose_new_tables: false }));
  assert.deepEqual(found, [
    "table_without_rls: table private.shown",
    "table_without_rls: table public.bare",
    "view_bypasses_rls: view public.leaky",
    "security_definer_for_anon: database function public.powerful(integer)",
    "view_bypasses_rls: materialized view public.stored",
  ]);
  assert.deepEqual(unchecked, ["supabase/migrations/1_first.sql"]);
});

Deno.test("where new tables are exposed unasked, a table needs no grant to be found", async () => {
  const { found } = await doctor(
    projectOf({}, {
      "supabase/migrations/1_a.sql": "create table plain (id int);",
    }),
  );
  assert.deepEqual(found, ["table_without_rls: table public.plain"]);
});

Deno.test("leaked keys are found by file and line, in a repository or not", async () => {
  const { anon, serviceRole } = await newProjectKeys();
  const secret = newKey("secret");
  const folder = projectOf({}, {
    ".gitignore": ".env\n",
    ".env": secret,
    "app/config.ts": `// Public: ${anon} ${
      newKey("publishable")
    }\r\n\r\nconst key = "${secret}";`,
    "notes.txt": Buffer.from(`\ufeffKeys\n${serviceRole}`, "utf16le"),
  });
  const expected = ["leaked_key: app/config.ts:3", "leaked_key: notes.txt:2"];
  const { found, report } = await doctor(folder);
  assert.deepEqual(found, expected);
  assertNoLeak(JSON.stringify(report), [secret, serviceRole]);

  await succeed("git", ["init", "-q"], { cwd: folder });
  assert.deepEqual((await doctor(folder)).found, expected);
  await succeed("git", ["add", "--force", ".env"], { cwd: folder });
  assert.deepEqual((await doctor(folder)).found.sort(), [
    "leaked_key: .env:1",
    ...expected,
  ]);
});

const LOCAL = {
  fine: [guarded("user")],
  health: [guarded("anyone")],
  legacy: [OPEN, true],
  opened: [OPEN, true],
  stale: [guarded("user")],
  stuck: [guarded("user")],
};
onStack(
  "--url",
  {
    async "compares what is deployed with what should be"({ url }) {
      const { code, report, found, unchecked } = await doctor(
        projectOf({ ...LOCAL, absent: [guarded("user")] }),
        "--url",
        `${url}/`,
      );
      assert.equal(code, 1);
      assert.deepEqual(found, [
        "strangers_admitted: deployed function opened",
        "strangers_admitted: deployed function stale",
        "verify_jwt_on: deployed function stuck",
      ]);
      assert.deepEqual(unchecked, ["deployed function absent"]);
      const callers = Object.fromEntries(
        report.deployed.map(({ slug, callers }) => [slug, callers]),
      );
      assert.deepEqual([callers.fine["no key"], callers.legacy["no key"]], [
        "Keygate",
        "platform: verify_jwt",
      ]);
      assert.deepEqual(callers.health, {
        "wrong key": "Keygate",
        "forged JWT": "Keygate",
      });
    },
  },
  () => ({
    folder: projectOf({
      ...LOCAL,
      opened: [OPEN],
      stale: [OPEN],
      stuck: [guarded("user"), true],
    }),
  }),
);

Deno.test("--url knows the older platforms' refusals, and never calls silence safe", async () => {
  const bodies = {
    hosted: { code: 401, message: "Missing authorization header" },
    selfHosted: { msg: "Invalid JWT" },
    gateway: { message: "Invalid API key" },
  };
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) => {
      const body = bodies[url.split("/").at(-1)];
      return Response.json(body ?? {}, { status: body ? 401 : 503 });
    },
  );
  const local = [...Object.keys(bodies), "down"].map((slug) => ({
    slug,
    guarded: true,
  }));
  const { findings, unchecked } = await checkDeployed(
    `http://127.0.0.1:${server.addr.port}`,
    local,
  );
  await server.shutdown();
  assert.deepEqual(findings.map(({ code }) => code), [
    "verify_jwt_on",
    "verify_jwt_on",
  ]);
  assert.deepEqual(unchecked.map(({ subject }) => subject), [
    "deployed function gateway",
    "deployed function down",
  ]);
});
