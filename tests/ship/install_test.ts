// A new user's way in: a project from `supabase init`, Node, and the package installed outside this checkout.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import manifest from "../../package.json" with { type: "json" };
import { ROOT } from "../../tools/lib/files.ts";
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import { boot, deploy, supabase } from "../support/cli.ts";
import {
  edit,
  readUntil,
  run,
  snapshot,
  succeed,
  writeFiles,
} from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const FILES = {
  "package.json": JSON.stringify({
    type: "module",
    scripts: { test: "node mail.test.js" },
  }),
  // None of these is the command's business.
  "deno.json":
    '{ "nodeModulesDir": "manual", "imports": { "node:fs": "./none.js" }, "lock": { "frozen": true } }',
  "tsconfig.json": '{ "extends": "./missing.json" }',
  "supabase/migrations/20250101000000_outbox.sql": `
    create extension if not exists "uuid-ossp" with schema extensions;
    create table public.outbox (id uuid primary key default extensions.uuid_generate_v4(), recipient text not null);
    alter table public.outbox enable row level security;
    grant all on public.outbox to service_role;
    insert into storage.buckets (id, name) values ('attachments', 'attachments');`,
  "supabase/functions/_shared/cors.ts":
    'export const corsHeaders = { "Access-Control-Allow-Origin": "*" };\n',
  "supabase/functions/send-mail/index.ts":
    `import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { corsHeaders } from "../_shared/cors.ts";

Deno.serve(async (req) => {
  if (req.method === "OPTIONS") return new Response("ok", { headers: corsHeaders });
  const { to } = await req.json().catch(() => ({}));
  const admin = createClient(Deno.env.get("SUPABASE_URL")!, Deno.env.get("SUPABASE_SERVICE_ROLE_KEY")!);
  const { error } = await admin.from("outbox").insert({ recipient: to });
  return Response.json({ to, queued: !error }, { headers: corsHeaders });
});
`,
  "mail.test.js": `import assert from "node:assert/strict";
const { SUPABASE_URL, SUPABASE_PUBLISHABLE_KEY: apikey } = process.env;
const post = (path, headers, body) => fetch(SUPABASE_URL + path, {
  method: "POST", headers: { "content-type": "application/json", ...headers }, body: JSON.stringify(body),
});
const send = (headers) => post("/functions/v1/send-mail", headers, { to: "a@example.com" });
const user = { email: "b@example.com", password: crypto.randomUUID() };
const { access_token } = await (await post("/auth/v1/signup", { apikey }, user)).json();
const authorization = "Bearer " + access_token;
assert.equal((await send({})).status, 401);
assert.equal((await send({ apikey })).status, 401);
assert.equal((await (await send({ apikey, authorization })).json()).queued, true);
assert.equal((await (await send({ authorization })).json()).queued, true);
console.log("The mail tests pass.");
`,
  "import.js": `for (const entry of ${
    JSON.stringify(Object.keys(manifest.exports))
  }) await import("@keygate/keygate" + entry.slice(1));
for (const entry of ["@keygate/keygate", "@keygate/keygate/lean"]) {
  const { guard } = await import(entry);
  const serve = guard({ allow: "user", log: false }, async (_request, { supabase }) =>
    Response.json((await supabase.rpc("whoami").throwOnError()).data));
  console.log(await (await serve(new Request("http://localhost/", { headers: JSON.parse(process.argv[2]) }))).json());
}
`,
};

const SOURCES = {
  async "npm pack's tarball"() {
    const [clone, target] = [writeFiles({}), writeFiles({})];
    await succeed("git", ["clone", "-q", pathToFileURL(ROOT).href, clone]);
    await succeed("npm", ["pack", "--pack-destination", target], {
      cwd: clone,
    });
    return join(target, `keygate-keygate-${manifest.version}.tgz`);
  },
  "a git URL": () => `git+${pathToFileURL(ROOT).href.replace(/\/$/, "")}`,
};

for (const [name, source] of Object.entries(SOURCES)) {
  const cwd = writeFiles(FILES);
  const here = { cwd, env: { KEYGATE_OFFLINE: "1" } };
  // Without --no-install, a failed installation would make npx look for the name on the registry.
  const npx = (
    line,
  ) => ["npx", ["--no-install", "keygate", ...line.split(" ")], here];

  onStack(`the package, from ${name}`, {
    async "installs, and answers --version and --help"() {
      await supabase(cwd, ["init"]);
      edit(
        cwd,
        "supabase/config.jsonc",
        (text) =>
          text.replace(
            '"api": {',
            '"functions": { "send-mail": { "verify_jwt": true } },\n  $&',
          ),
      );
      await succeed("npm", ["install", "-D", await source()], here);
      const shipped = (name) =>
        existsSync(join(cwd, "node_modules", manifest.name, name));
      assert.deepEqual(
        ["dist/starter.d.ts", "skills/keygate/SKILL.md", "scripts", "tests"]
          .map(shipped),
        [true, true, false, false],
      );
      assert.equal(await succeed(...npx("--version")), `${manifest.version}\n`);
      const listed = (await succeed(...npx("--help"))).match(/(?<=^ {2})\S+/gm);
      assert.deepEqual(listed.sort(), [
        "add",
        "dev",
        "doctor",
        "new-key",
        "protect",
      ]);
      for (const command of listed) {
        assert.match(
          await succeed(...npx(`${command} --help`)),
          new RegExp(`^Usage: keygate ${command}`),
        );
      }
      assert.equal((await run(...npx("docter"))).code, 2);
    },

    async "the doctor finds the open function, protect closes it, and the user's tests pass"() {
      const before = await run(...npx("doctor"));
      assert.equal(before.code, 1, before.stdout + before.stderr);
      assert.match(before.stdout, /protect --function send-mail --allow user/);
      await succeed(...npx("protect --function send-mail --allow user"));
      await succeed(...npx("doctor"));
      assert.match(
        await succeed(...npx("dev -- npm test")),
        /The mail tests pass/,
      );
      assert.ok(!existsSync(join(cwd, "deno.lock")));
    },

    async "the protected function deploys with the Supabase CLI, and runs on Deno 2.1.4"(
      { stack, a, signedOut: [apikey] },
    ) {
      const { "send-mail": upload } = await deploy(cwd, ["send-mail"]);
      assert.equal(upload.verifyJwt, false);
      await using worker = await boot(upload, stack);
      const send = async (headers) =>
        await (await fetch(`${worker.url}/send-mail`, {
          method: "POST",
          headers,
          body: '{"to":"c"}',
        })).json();
      assert.equal((await send({ apikey })).code, "user_required");
      assert.equal(
        (await send({ authorization: `Bearer ${a.token}` })).to,
        "c",
      );
    },

    async "add finds its migrations, from inside supabase/"() {
      const [command, args] = npx("add --migrations");
      await succeed(command, args, { cwd: join(cwd, "supabase") });
      assert.equal(
        Object.keys(snapshot(join(cwd, "supabase/migrations"))).length,
        3,
      );
    },

    async "exit codes and signals pass through"() {
      assert.equal(
        (await run(...npx("dev --port 0 -- node -e process.exit(7)"))).code,
        7,
      );
      const waiting =
        `process.on("SIGTERM", () => process.exit(9)); console.log("waiting"); setTimeout(() => {}, 60_000)`;
      const launcher = new Deno.Command(
        join(cwd, "node_modules/.bin/keygate"),
        {
          ...here,
          args: ["dev", "--port", "0", "--", "node", "-e", waiting],
          stdout: "piped",
          stderr: "null",
        },
      ).spawn();
      await readUntil(launcher.stdout, /^waiting$/m);
      launcher.kill("SIGTERM");
      assert.equal((await launcher.output()).code, 9);
    },

    async "Node imports every entry point, and queries as the caller"(
      { url, keys, asA: [apikey, token] },
    ) {
      const headers = JSON.stringify({
        apikey,
        authorization: `Bearer ${token}`,
      });
      assert.equal(
        await succeed("node", ["import.js", headers], {
          cwd,
          env: environmentOf(keys, url),
        }),
        "authenticated\nauthenticated\n",
      );
    },
  });
}
