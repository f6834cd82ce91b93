import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { REFUSALS } from "../../shared/http/refusals.ts";
import { listFolder, ROOT } from "../../tools/lib/files.ts";
import { sign, userClaims } from "../../tools/local/gateway/keys.ts";
import { hasCurl, succeed, task, writeFiles } from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const PAGES = [
  "README.md",
  "CHANGELOG.md",
  ...listFolder(join(ROOT, "docs")).map((name) => `docs/${name}`),
];
const read = (page) => Deno.readTextFileSync(join(ROOT, page));
const blocks = (page, language) =>
  [
    ...read(page).matchAll(
      new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"),
    ),
  ].map(([, code]) => code);

/** A user's project, equipped by `add`, with each example of these pages pasted where it says. */
async function projectWith(pages) {
  const files = {};
  for (const page of pages) {
    for (const code of blocks(page, "ts")) {
      const path = /^\/\/ (\S+\.ts)\n/.exec(code)?.[1];
      assert.ok(
        path,
        `${page} has an example that does not say where it goes:\n${code}`,
      );
      // Two pages may use one name.
      files[
        path in files
          ? path.replace(/ts$/, `${Object.keys(files).length}.ts`)
          : path
      ] = code;
    }
  }
  const slugs = Object.keys(files).flatMap((path) =>
    /^supabase\/functions\/([a-z][\w-]*)\/index\.ts$/.exec(path)?.[1] ?? []
  );
  const folder = writeFiles({
    "supabase/config.toml": slugs.map((slug) =>
      `[functions.${slug}]\nverify_jwt = false\n`
    ).join(""),
    ...files,
  });
  const extras = ["webhooks", "app_keys", "mcp", "sql"].flatMap((
    name,
  ) => ["--with", name]);
  const { code, stderr } = await task([
    "add",
    folder,
    "--no-function",
    "--migrations",
    ...extras,
  ]);
  assert.equal(code, 0, stderr);
  return { folder, paths: Object.keys(files) };
}

Deno.test("each TypeScript example type-checks where the docs say to paste it", async () => {
  const { folder, paths } = await projectWith(PAGES);
  assert.ok(paths.length >= 20);
  writeFiles({
    // The examples for apps import as a bundler does. Those for functions must need no map.
    "deno.json": JSON.stringify({
      scopes: Object.fromEntries(
        ["./src/", "./lib/"].map((
          app,
        ) => [app, {
          "@supabase/supabase-js": "npm:@supabase/supabase-js@2.120.1",
        }]),
      ),
    }),
    "supabase/functions/_shared/database.types.ts":
      "export type Database = { public: { Tables: {}; Views: {}; Functions: {} } };",
  }, folder);
  await succeed(Deno.execPath(), ["check", ...paths], { cwd: folder });
});

onStack("the routes' examples, pasted into a project", {
  async "admit whom they say"({ call, asA, server }) {
    for (
      const [route, who, expected] of [
        ["GET shop/me", asA, "200"],
        ["GET shop/sync", asA, "403 key_not_allowed"],
        ["GET shop/sync", server, "200"],
        ["GET shop/constructor", [], "404 not_found"],
      ]
    ) assert.equal((await call(route, who)).outcome, expected, route);
  },

  async "a CORS layer outside guard marks preflights and refusals"({ url }) {
    for (const [method, status] of [["OPTIONS", 204], ["GET", 401]]) {
      const headers = {
        origin: "https://app.example",
        "access-control-request-method": "GET",
      };
      const response = await fetch(`${url}/functions/v1/own-cors`, {
        method,
        headers,
      });
      assert.deepEqual([
        response.status,
        response.headers.get("access-control-allow-origin"),
      ], [status, headers.origin]);
    }
  },
}, () => projectWith(["docs/routes-and-cors.md"]));

Deno.test("every refusal is in the reference, and has advice for apps", () => {
  for (const [code, [status]] of Object.entries(REFUSALS)) {
    assert.match(
      read("docs/reference.md"),
      new RegExp(`\\| ${status} +\\| \`${code}\``),
    );
    assert.match(read("docs/callers.md"), new RegExp(`\`${code}\`[,:]`));
  }
});

Deno.test("no page shows --no-verify-jwt without a function's name", () => {
  for (const page of PAGES) {
    assert.doesNotMatch(read(page), /functions deploy\s+--/);
  }
});

Deno.test("links lead to files and headings that exist", () => {
  for (const page of PAGES) {
    for (
      const [link, file, anchor] of read(page).matchAll(
        /\]\((?!https?:)([^#)]*)(?:#([^)]*))?\)/g,
      )
    ) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page}: ${link}`);
      if (!anchor) continue;
      const anchors = read(target).match(/(?<=^#+ ).*/gm)?.map((title) =>
        title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
      );
      assert.ok(anchors.includes(anchor), `${page}: ${link}`);
    }
  }
});

onStack("the callers' snippets", {
  async "the web's reads an answer and a refusal"({ url, signedOut: [key] }) {
    const code = blocks("docs/callers.md", "ts")[0].replace(
      '"@supabase/supabase-js"',
      '"npm:@supabase/supabase-js@2.120.1"',
    );
    const { whoami } = await import(
      pathToFileURL(join(writeFiles({ "web.ts": code }), "web.ts")).href
    );
    const client = (key) =>
      createClient(url, key, {
        auth: { persistSession: false, autoRefreshToken: false },
      });
    assert.equal((await whoami(client(key))).role, "anon");
    assert.equal((await whoami(client("wrong"))).code, "invalid_api_key");
  },

  async "React Native's runs signed out, signed in, and past an expired token"(
    { url, keys, a, signedOut: [key] },
  ) {
    const folder = writeFiles({
      "snippet.ts": blocks("docs/callers.md", "ts")[1],
    });
    const { whoami } = await import(
      pathToFileURL(join(folder, "snippet.ts")).href
    );
    const supabase = createClient(url, key, {
      auth: { persistSession: false, autoRefreshToken: false },
    });
    assert.equal((await whoami(supabase, url, key)).role, "anon");
    const { session } = (await supabase.auth.signInWithPassword(a)).data;
    assert.equal((await whoami(supabase, url, key)).user, a.id);

    // As on a phone whose clock is behind: the client takes an expired token for a live one.
    const access_token = await sign(
      { ...userClaims(a.id), exp: 1 },
      keys.signing[0],
    );
    await supabase.auth.storage.setItem(
      supabase.auth.storageKey,
      JSON.stringify({ ...session, access_token }),
    );
    assert.equal(
      (await supabase.auth.getSession()).data.session.access_token,
      access_token,
    );
    assert.equal((await whoami(supabase, url, key)).user, a.id);
  },

  ...hasCurl && {
    async "curl's run"({ url, asA: [KEY, TOKEN] }) {
      const output = await succeed("sh", [
        "-c",
        blocks("docs/callers.md", "sh")[0],
      ], {
        env: { URL: url, KEY, TOKEN },
      });
      assert.match(output, /"role":"anon".*"role":"authenticated"/);
    },
  },
});
