import assert from "node:assert/strict";
import { ROOT } from "../../tools/lib/files.ts";
import { read, succeed, writeFiles } from "../support/command.ts";
import { equippedBy } from "../support/releases.ts";
import { onStack } from "../support/stack.ts";

const SKILL = read(ROOT, "skills/keygate/SKILL.md");
const examples = [...SKILL.matchAll(/^```ts\n(\/\/ (\S+)\n[^]*?)^```/gm)]
  .map(([, code, path]) => [path, code]);

const folder = await equippedBy(ROOT, ["--no-function"]);
writeFiles({
  ...Object.fromEntries(examples),
  "supabase/migrations/20250101000000_notes.sql": `
    create table notes (owner_id uuid not null, body text not null);
    alter table notes enable row level security;
    grant insert on notes to authenticated;
    create policy own on notes for insert with check (owner_id = auth.uid());`,
}, folder);

Deno.test("the skill's examples type-check where it says to put them", async () => {
  assert.equal(examples.length, SKILL.match(/^```ts/gm).length);
  const paths = examples.map(([path]) => path);
  await succeed(Deno.execPath(), ["check", ...paths], { cwd: folder });
});

onStack("the skill's examples", {
  async "act for the caller, whatever id the body names"(
    { call, sql, asA, signedOut, a, b },
  ) {
    const body = { body: "x", owner_id: b.id, id: b.id };
    for (const [slug, status] of [["add-note", 201], ["finish-tour", 204]]) {
      assert.equal((await call(`POST ${slug}`, signedOut, body)).status, 401);
      assert.equal((await call(`POST ${slug}`, asA, body)).status, status);
    }
    assert.equal((await call("POST add-note", asA, "null")).status, 400);
    assert.deepEqual(await sql("select owner_id from notes"), [{
      owner_id: a.id,
    }]);
    assert.deepEqual(
      await sql(
        "select id from auth.users where raw_app_meta_data ->> 'has_toured' = 'true'",
      ),
      [{ id: a.id }],
    );
  },
}, () => ({ folder }));
