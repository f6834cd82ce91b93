import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { applyChanges } from "../../tools/add/changes.ts";
import { listFolder, ROOT } from "../../tools/lib/files.ts";
import { readProject } from "../../tools/lib/project.ts";
import { copyOf, edit, task, writeFiles } from "../support/command.ts";

const MODULE = "supabase/functions/_shared/keygate";
const project = (more = {}) =>
  writeFiles({
    "supabase/config.toml": "# Mine\n",
    "supabase/functions/old/index.ts": "// Mine",
    ...more,
  });
const read = (folder, name) => Deno.readTextFileSync(join(folder, name));
const snapshot = (folder) =>
  readdirSync(folder, { recursive: true }).sort().map((
    name,
  ) => [name, statSync(join(folder, name)).isFile() && read(folder, name)]);

async function add(folder, args = [], options?) {
  const { code, stdout, stderr } = await task(
    ["add", folder, ...args],
    options,
  );
  assert.equal(code, 0, stderr);
  return stdout;
}

async function failsUntouched(folder, args, message, options?) {
  const before = snapshot(folder);
  const { code, stderr } = await task(["add", folder, ...args], options);
  assert.equal(code, 2);
  assert.match(stderr, message);
  assert.deepEqual(snapshot(folder), before);
}

Deno.test("add copies the module, and opens only the function that it scaffolds", async () => {
  const folder = project();
  assert.match(
    await add(folder, ["--function", "hello"]),
    /supabase functions deploy hello --no-verify-jwt/,
  );
  for (const name of listFolder(join(ROOT, "shared"))) {
    assert.equal(
      read(folder, `${MODULE}/${name}`),
      read(ROOT, `shared/${name}`),
    );
  }
  const { functions, migrations } = readProject(folder);
  assert.deepEqual([
    functions.map(({ slug, verifyJwt }) => [slug, verifyJwt]),
    migrations,
  ], [[[
    "hello",
    false,
  ], ["old", true]], []]);
});

Deno.test("a relative folder is taken from where the user stands", async () => {
  const folder = project();
  const { code } = await task([
    "--config",
    join(ROOT, "deno.json"),
    "add",
    basename(folder),
  ], {
    cwd: dirname(folder),
    env: { INIT_CWD: dirname(folder) },
  });
  assert.deepEqual([code, readProject(folder).functions.length], [0, 2]);
});

Deno.test("a dry run and a second run change nothing", async () => {
  const folder = project();
  const before = snapshot(folder);
  assert.match(
    await add(folder, ["--dry-run", "--migrations"]),
    /update supabase\/config\.toml/,
  );
  assert.deepEqual(snapshot(folder), before);

  await add(folder, ["--migrations"]);
  edit(
    folder,
    "supabase/functions/guarded/index.ts",
    (text) => `${text}// Mine\n`,
  );
  edit(folder, `${MODULE}/key.ts`, (text) => text.replaceAll("\n", "\r\n"));
  const after = snapshot(folder);
  for (
    const args of [["--migrations"], ["--function", "guarded"], ["--force"]]
  ) {
    assert.match(await add(folder, args), /up to date/);
  }
  assert.deepEqual(snapshot(folder), after);
});

Deno.test("a newer module replaces the old, but not the user's edits without --force", async () => {
  const [folder, edited] = [project(), project()];
  await Promise.all([add(folder), add(edited)]);
  const cwd = copyOf("deno.json", "deno.lock", "shared", "tools");
  edit(cwd, "shared/key.ts", (text) => `${text}// Newer\n`);
  Deno.removeSync(join(cwd, "shared/address.ts"));

  await add(folder, [], { cwd });
  assert.match(read(folder, `${MODULE}/key.ts`), /Newer/);
  assert.ok(!listFolder(join(folder, MODULE)).includes("address.ts"));

  edit(edited, `${MODULE}/cors.ts`, (text) => `${text}// Mine\n`);
  await failsUntouched(edited, [], /--force[^]*cors\.ts/, { cwd });
  await add(edited, ["--force"], { cwd });
  assert.deepEqual(snapshot(edited), snapshot(folder));
});

Deno.test("a receipt of version 1 is understood", async () => {
  const sha256OfOld =
    "cba06b5736faf67e54b07b561eae94395e774c517a7d910a54369e1263ccfbd4";
  const receipt = (version) =>
    JSON.stringify({
      version,
      files: { "mod.ts": sha256OfOld },
      functions: ["old"],
    });
  const folder = project({
    [`${MODULE}/mod.ts`]: "old",
    [`${MODULE}/receipt.json`]: receipt(2),
  });
  await failsUntouched(folder, [], /newer Keygate/);
  await add(writeFiles({ [`${MODULE}/receipt.json`]: receipt(1) }, folder));
  assert.equal(read(folder, `${MODULE}/mod.ts`), read(ROOT, "shared/mod.ts"));
  assert.equal(read(folder, "supabase/config.toml"), "# Mine\n");
});

Deno.test("a function that is there is replaced only by name and by force", async () => {
  const folder = project({ "supabase/functions/guarded/index.ts": "// Mine" });
  await failsUntouched(folder, ["--function", "old"], /old exists/);
  await failsUntouched(folder, ["--force"], /guarded exists/);
  await add(folder, ["--function", "old", "--force"]);
  assert.match(read(folder, "supabase/functions/old/index.ts"), /guard\(/);
});

Deno.test("an entrypoint spelt for Windows is known as the function's own", async () => {
  const folder = project({
    "supabase/config.toml":
      "[functions.old]\nentrypoint = '.\\functions\\old\\index.ts'\n",
  });
  await add(folder, ["--function", "old", "--force"]);
  assert.match(read(folder, "supabase/functions/old/index.ts"), /guard\(/);
});

Deno.test("the migrations are dated after the project's own", async () => {
  for (
    const [own, expected] of [["0001", /^20\d{12}_/], [
      "20991231235959",
      /^2100010100000[01]_/,
    ], [
      "30",
      /^3[12]_/,
    ]]
  ) {
    const folder = project({ [`supabase/migrations/${own}_mine.sql`]: "" });
    await add(folder, ["--migrations"]);
    const [first, ...added] = listFolder(join(folder, "supabase/migrations"));
    assert.deepEqual([
      first,
      ...added.map((name) => name.replace(expected, "")),
    ], [
      `${own}_mine.sql`,
      "keygate_rate_limit.sql",
      "keygate_key_usage.sql",
    ]);
  }
  const bare = project();
  await add(bare, ["--migrations"]);
  assert.equal(
    new Set(
      listFolder(join(bare, "supabase/migrations")).map((name) =>
        /^20\d{12}_/.exec(name)[0]
      ),
    )
      .size,
    2,
  );
});

Deno.test("any error leaves the project untouched", async () => {
  await failsUntouched(
    project(),
    ["--function", "../escape"],
    /starts with a letter/,
  );
  await failsUntouched(
    project({ "supabase/config.toml": "[broken" }),
    [],
    /line 1/,
  );
  await failsUntouched(
    project({ "supabase/config.toml": "functions = {}" }),
    [],
    /by hand/,
  );
  await failsUntouched(
    project({
      "supabase/config.toml": '[functions.guarded]\nentrypoint = "./x.ts"',
    }),
    [],
    /elsewhere/,
  );

  const folder = project();
  const before = snapshot(folder);
  const content = new Uint8Array([1]);
  const changes = [["new/deep/file", content], [
    "supabase/config.toml",
    content,
  ], [
    "supabase/functions/old/index.ts",
    null,
  ], ["supabase/config.toml/under-a-file", content]];
  assert.throws(
    () =>
      applyChanges(
        changes.map(([name, content]) => ({
          path: join(folder, name),
          content,
        })),
      ),
    /Nothing was changed/,
  );
  assert.deepEqual(snapshot(folder), before);
});
