import assert from "node:assert/strict";
import { cpSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { REFUSALS } from "../shared/http/refusals.ts";
import { listFolder, ROOT } from "../tools/lib/files.ts";
import { sign, userClaims } from "../tools/stack/keys.ts";
import { copyOf, hasCurl, succeed, writeFiles } from "./support/command.ts";
import { onStack } from "./support/stack.ts";

const PAGES = [
  "README.md",
  ...listFolder(join(ROOT, "docs")).map((name) => `docs/${name}`),
];
const read = (page) => Deno.readTextFileSync(join(ROOT, page));
const blocks = (page, language) =>
  [
    ...read(page).matchAll(
      new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"),
    ),
  ].map(([, code]) => code);

Deno.test("the docs' TypeScript examples type-check", async () => {
  const examples = PAGES.flatMap((page) => blocks(page, "ts"));
  assert.ok(examples.length >= 6);
  const cwd = writeFiles({
    "deno.json": JSON.stringify({
      imports: { "@supabase/supabase-js": "npm:@supabase/supabase-js@2.120.1" },
    }),
    "functions/_shared/database.types.ts":
      "export type Database = { public: { Tables: {}; Views: {}; Functions: {} } };",
    ...Object.fromEntries(
      examples.map((code, index) => [`functions/docs/${index}.ts`, code]),
    ),
  }, copyOf("shared"));
  cpSync(join(cwd, "shared"), join(cwd, "functions/_shared/keygate"), {
    recursive: true,
  });
  await succeed(Deno.execPath(), ["check", "functions/docs"], { cwd });
});

Deno.test("every refusal is in the reference, and has advice for apps", () => {
  for (const [code, [status]] of Object.entries(REFUSALS)) {
    assert.match(
      read("docs/reference.md"),
      new RegExp(`\\| ${status} +\\| \`${code}\``),
    );
    assert.match(read("docs/callers.md"), new RegExp(`^\\|.*\`${code}\``, "m"));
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
      const anchors = read(target).match(/(?<=^#+ ).*/gm)?.map((title) =>
        title.toLowerCase().replaceAll(" ", "-")
      );
      assert.ok(!anchor || anchors.includes(anchor), `${page}: ${link}`);
    }
  }
});

onStack("the callers' snippets", {
  async "React Native's runs signed out, signed in, and past an expired token"(
    { url, keys, a, signedOut: [key] },
  ) {
    const folder = writeFiles({
      "snippet.ts": blocks("docs/callers.md", "ts")[0],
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
