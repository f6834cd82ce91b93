// The two ways in that install nothing: a pasted file, and an import from a URL.
import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { edgeDeno } from "../../tools/lib/edge_deno.ts";
import { ROOT } from "../../tools/lib/files.ts";
import { boot, deploy } from "../support/cli.ts";
import {
  failsUntouched,
  onProject,
  read,
  run,
  snapshot,
  succeed,
  task,
  writeFiles,
} from "../support/command.ts";
import { newSecret, signed } from "../support/senders.ts";
import { onStack } from "../support/stack.ts";

const STARTER = read(ROOT, "shared/starter.ts");
const handlerFrom = (specifier) =>
  `import { guard } from "${specifier}";

Deno.serve(guard({ allow: "user" }, async (_request, { caller, supabase }) => {
  const { data } = await supabase.rpc("whoami").throwOnError();
  return Response.json([caller.user.id, data]);
}));
`;
const configFor = (...slugs) =>
  `project_id = "mine"\n${
    slugs.map((slug) => `[functions.${slug}]\nverify_jwt = false\n`).join("")
  }`;
const pasted = () =>
  writeFiles({
    "supabase/config.toml": configFor("hello"),
    "supabase/functions/hello/index.ts": handlerFrom("./starter.ts"),
    "supabase/functions/hello/starter.ts": STARTER,
  });

async function assertGuards({ url }, { a, asA: [apikey, token] }) {
  const answer = async (headers) =>
    await (await fetch(`${url}/hello`, { headers })).json();
  assert.equal((await answer({})).code, "missing_api_key");
  assert.equal((await answer({ apikey })).code, "user_required");
  assert.deepEqual(await answer({ apikey, authorization: `Bearer ${token}` }), [
    a.id,
    "authenticated",
  ]);
}

/** Serves the files of a clone at its tags, as raw.githubusercontent.com does. */
async function rawHost(tag) {
  const cwd = writeFiles({});
  await succeed("git", [
    "clone",
    "-q",
    "--bare",
    pathToFileURL(ROOT).href,
    cwd,
  ]);
  await succeed("git", ["tag", "--force", tag], { cwd });
  // Deno caches by URL, and a port comes round again.
  const repository = `/${crypto.randomUUID()}/keygate/`;
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async ({ url }) => {
      const object = new URL(url).pathname.slice(repository.length).replace(
        "/",
        ":",
      );
      const { code, stdout } = await run("git", [
        "cat-file",
        "blob",
        "--",
        object,
      ], { cwd });
      const headers = { "content-type": "text/plain; charset=utf-8" };
      return new Response(stdout, { status: code === 0 ? 200 : 404, headers });
    },
  );
  return {
    server,
    base: `http://127.0.0.1:${server.addr.port}${repository}${tag}`,
  };
}

onStack("a function that installs nothing", {
  async "with a pasted starter passes fmt, lint and check, deploys, and runs on Deno 2.1.4"(
    context,
  ) {
    const cwd = pasted();
    for (const deno of [Deno.execPath(), await edgeDeno()]) {
      await succeed(deno, ["fmt", "--check"], { cwd });
      await succeed(deno, ["lint"], { cwd });
      await succeed(deno, ["check", "supabase/functions/hello/index.ts"], {
        cwd,
      });
    }
    const { hello } = await deploy(cwd, ["hello"]);
    assert.deepEqual(
      [
        hello.verifyJwt,
        Object.keys(hello.files).map((name) => name.split("/").at(-1)).sort(),
      ],
      [false, ["index.ts", "starter.ts"]],
    );
    await using worker = await boot(hello, context.stack);
    await assertGuards(worker, context);
  },

  async "with the documented URL checks, deploys, and runs on Deno 2.1.4 once the host is gone"(
    context,
  ) {
    const [, tag] = /<repository>\/(\S+)\/shared\/mod\.ts/.exec(
      read(ROOT, "docs/install.md"),
    );
    assert.equal(tag, `v${JSON.parse(read(ROOT, "deno.json")).version}`);
    const { server, base } = await rawHost(tag);
    const cwd = writeFiles({
      "supabase/config.toml": configFor("hello", "hook"),
      "supabase/functions/hello/index.ts": handlerFrom(`${base}/shared/mod.ts`),
      "supabase/functions/hook/index.ts":
        `import { guard } from "${base}/shared/lean.ts";
        import { webhook } from "${base}/shared/webhooks.ts";
        const allow = webhook("stripe", Deno.env.get("SECRET"));
        Deno.serve(guard({ allow }, (_, { caller }) => new Response(caller.webhook.scheme)));`,
    });
    let uploads;
    try {
      const entries = ["hello", "hook"].map((slug) =>
        `supabase/functions/${slug}/index.ts`
      );
      await succeed(await edgeDeno(), [
        "check",
        "--allow-import=127.0.0.1",
        ...entries,
      ], { cwd });
      uploads = await deploy(cwd, ["hello", "hook"]);
    } finally {
      // The platform bundles at deploy, so even what loads late must be found by then.
      await server.shutdown();
    }
    assert.equal(Object.keys(uploads.hello.files).length, 1);
    await using hello = await boot(uploads.hello, context.stack);
    await assertGuards(hello, context);

    const SECRET = newSecret();
    await using hook = await boot(uploads.hook, context.stack, { SECRET });
    const init = {
      method: "POST",
      headers: await signed("stripe", SECRET, "{}"),
      body: "{}",
    };
    assert.equal(
      await (await fetch(`${hook.url}/hook`, init)).text(),
      "stripe",
    );
  },
});

Deno.test("the doctor and protect know a pasted starter as a guard, under any name and style", async () => {
  const cwd = pasted();
  writeFiles({
    "supabase/config.toml": configFor("hello", "renamed", "job"),
    "supabase/migrations/20250101000000_whoami.sql":
      "create function public.whoami() returns text language sql as 'select current_user::text';",
    "supabase/functions/renamed/index.ts": handlerFrom("../_shared/auth.ts"),
    "supabase/functions/job/index.ts":
      `import { guard } from "../_shared/auth.ts";
      export default { fetch: guard({ allow: "secret:cron" }, () => new Response("done")) };`,
    "supabase/functions/_shared/auth.ts": STARTER,
  }, cwd);
  await succeed(Deno.execPath(), [
    "fmt",
    "--single-quote",
    "--no-semicolons",
    "--line-width=60",
    "supabase/functions/_shared",
  ], { cwd });

  const { code, stdout, stderr } = await task(["doctor", cwd, "--json"]);
  assert.equal(code, 0, stdout + stderr);
  const { functions, warnings } = JSON.parse(stdout);
  assert.deepEqual(warnings, []);
  assert.deepEqual(
    functions.map((
      { slug, guarded, callers },
    ) => [slug, guarded, callers.publishable, callers.user]).sort(),
    [["hello", true, "refused", "admitted"], [
      "job",
      true,
      "refused",
      "refused",
    ], ["renamed", true, "refused", "admitted"]],
  );

  const before = snapshot(cwd);
  await onProject("protect", cwd, [
    "--function",
    "job",
    "--allow",
    "secret:cron",
  ]);
  assert.deepEqual(snapshot(cwd), before);
  for (const slug of ["hello", "renamed"]) {
    await failsUntouched("protect", cwd, [
      "--function",
      slug,
      "--allow",
      "secret",
    ], /guarded already/);
  }
});

Deno.test("add copies no starter, leaves a pasted one alone, and says where it is", async () => {
  const home = "supabase/functions/_shared/keygate";
  const [plain, own] = [pasted(), pasted()];
  writeFiles({ [`${home}/starter.ts`]: STARTER }, own);
  for (const folder of [plain, own]) {
    await onProject("add", folder, ["--no-function"]);
  }
  assert.equal(snapshot(join(plain, home))["starter.ts"], undefined);
  assert.equal(read(own, `${home}/starter.ts`), STARTER);
  await failsUntouched(
    "add",
    plain,
    ["--with", "starter"],
    /shared.starter\.ts beside/,
  );
});
