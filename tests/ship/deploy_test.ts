import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../tools/lib/files.ts";
import { readProject } from "../../tools/project/mod.ts";
import { boot, deploy, supabase } from "../support/cli.ts";
import {
  copyOf,
  edit,
  onProject,
  task,
  writeFiles,
} from "../support/command.ts";
import { equippedBy, released } from "../support/releases.ts";
import { onStack } from "../support/stack.ts";

const SLUGS = readProject(ROOT).functions.map(({ slug }) => slug);
const verifyJwt = (uploads) =>
  Object.fromEntries(
    Object.entries(uploads).map(([slug, upload]) => [slug, upload.verifyJwt]),
  );
const headersOf = ([apikey, token]) => ({
  apikey,
  ...token && { authorization: `Bearer ${token}` },
});

/** Checks that a booted upload refuses a stranger, and returns its answer to a caller. */
async function callUpload(upload, stack, slug, who, init = {}) {
  await using worker = await boot(upload, stack);
  assert.equal(
    (await (await fetch(`${worker.url}/${slug}`)).json()).code,
    "missing_api_key",
  );
  if (slug === "echo") {
    const socket = new WebSocket(
      `${worker.url.replace("http", "ws")}/echo?apikey=${who[0]}&access_token=${
        who[1]
      }`,
    );
    socket.onopen = () => socket.send("hello");
    return await new Promise((resolve) =>
      socket.onmessage = socket.onerror = ({ data }) => resolve(String(data))
    );
  }
  return await (await fetch(`${worker.url}/${slug}`, {
    headers: headersOf(who),
    ...init,
  })).text();
}

onStack("deploying with the Supabase CLI", {
  async "each example arrives open to the guard, whole and alone, and runs on Deno 2.1.4"(
    { stack, keys, asA, signedOut, server },
  ) {
    const folder = copyOf(
      "deno.json",
      "package.json",
      "shared",
      "functions",
      "supabase",
      "tools",
      "tests",
    );
    const uploads = await deploy(folder, [...SLUGS, "--no-verify-jwt"]);
    assert.deepEqual(
      verifyJwt(uploads),
      Object.fromEntries(SLUGS.map((slug) => [slug, false])),
    );
    assert.deepEqual(
      await deploy(folder, []),
      uploads,
      "the flag should make no difference",
    );

    const calls = {
      "echo": [/^hello$/, asA],
      "feedback": [/"received":true/, signedOut, {
        method: "POST",
        body: '{"message":"Hi"}',
      }],
      "key-usage": [/"usage":\[/, server],
      "notes": [/Anybody with a key/, signedOut],
      "purge-notes": [/"purged":0/, [keys.secret.cron], { method: "POST" }],
      "whoami": [/"role":"authenticated"/, asA],
    };
    for (const slug of SLUGS) {
      for (const name of Object.keys(uploads[slug].files)) {
        assert.match(name, /^(shared|functions)\//);
      }
      if (!calls[slug]) {
        // Its callers have credentials of their own, and its own tests admit them.
        await using worker = await boot(uploads[slug], stack, {
          STRIPE_WEBHOOK_SECRET: crypto.randomUUID(),
        });
        const response = await fetch(`${worker.url}/${slug}`, {
          method: "POST",
        });
        assert.match(
          (await response.json()).code,
          /^(missing_api_key|invalid_signature|user_required)$/,
          slug,
        );
        continue;
      }
      const [expected, ...how] = calls[slug];
      assert.match(
        await callUpload(uploads[slug], stack, slug, ...how),
        expected,
      );
    }
  },

  async "a project from supabase init is equipped, and its own function keeps verify_jwt"(
    { stack, a, asA },
  ) {
    const folder = writeFiles({
      "supabase/functions/older/index.ts": "Deno.serve(() => new Response());",
    });
    await supabase(folder, ["init"]);
    const comments = () =>
      Deno.readTextFileSync(join(folder, "supabase/config.jsonc")).match(
        /\/\/.*/g,
      );
    const before = comments();
    assert.equal(
      (await task(["add", folder, "--function", "hello", "--migrations"])).code,
      0,
    );
    assert.deepEqual(comments(), before);
    assert.equal((await task(["doctor", folder])).code, 0);

    assert.deepEqual(
      verifyJwt(await deploy(folder, ["hello", "--no-verify-jwt"])),
      {
        hello: false,
      },
    );
    const uploads = await deploy(folder, []);
    // With no setting, the CLI may leave the platform's default, which is on, unsaid.
    assert.deepEqual(
      [uploads.hello.verifyJwt, uploads.older.verifyJwt ?? true],
      [false, true],
    );
    assert.deepEqual(
      JSON.parse(await callUpload(uploads.hello, stack, "hello", asA)),
      {
        user: a.id,
        role: "authenticated",
      },
    );
  },

  async "a project equipped by version 0.1.0 upgrades and deploys"(
    { stack, a, asA },
  ) {
    const folder = await equippedBy(await released("0.1.0"), [
      "--function",
      "hello",
    ]);
    assert.match(
      await onProject("add", folder),
      /deploy hello --no-verify-jwt\n$/,
    );
    const { hello } = await deploy(folder, ["hello", "--no-verify-jwt"]);
    assert.equal(hello.verifyJwt, false);
    assert.equal(
      JSON.parse(await callUpload(hello, stack, "hello", asA)).user,
      a.id,
    );
  },

  async "a project with no config file gets one that the CLI takes"() {
    const folder = writeFiles({
      "supabase/functions/a/index.ts": "Deno.serve(() => new Response());",
    });
    await onProject("protect", folder, [
      "--function",
      "a",
      "--allow",
      "secret",
    ]);
    assert.deepEqual(verifyJwt(await deploy(folder, ["a"])), { a: false });
  },

  async "a folder copied by hand works too"({ stack, server }) {
    const folder = writeFiles({
      "supabase/config.toml":
        'project_id = "mine"\n[functions.whoami]\nverify_jwt = false\n',
    });
    cpSync(
      join(ROOT, "shared"),
      join(folder, "supabase/functions/_shared/keygate"),
      {
        recursive: true,
      },
    );
    cpSync(
      join(ROOT, "functions/whoami"),
      join(folder, "supabase/functions/whoami"),
      {
        recursive: true,
      },
    );
    edit(
      folder,
      "supabase/functions/whoami/index.ts",
      (text) => text.replace("../../shared/", "../_shared/keygate/"),
    );
    const { whoami } = await deploy(folder, ["whoami"]);
    assert.equal(whoami.verifyJwt, false);
    assert.match(
      await callUpload(whoami, stack, "whoami", server),
      /"role":"service_role"/,
    );
  },
});
