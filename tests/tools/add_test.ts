import assert from "node:assert/strict";
import { basename, dirname, join } from "node:path";
import { applyChanges } from "../../tools/add/changes.ts";
import { listFolder, ROOT } from "../../tools/lib/files.ts";
import { readProject } from "../../tools/project/mod.ts";
import { fingerprintOfText } from "../../tools/source/fingerprint.ts";
import {
  copyOf,
  edit,
  failsUntouched,
  onProject,
  read,
  snapshot,
  task,
  writeFiles,
} from "../support/command.ts";

const MODULE = "supabase/functions/_shared/keygate";
const project = (more = {}) =>
  writeFiles({
    "supabase/config.toml": "# Mine\n",
    "supabase/functions/old/index.ts": "// Mine",
    ...more,
  });
const add = onProject.bind(null, "add");
const refuses = failsUntouched.bind(null, "add");

/** A checkout of Keygate at some version, whose module is these few files. */
function keygate(version, files) {
  const cwd = copyOf("deno.json", "deno.lock", "tools", "shared/lib");
  edit(
    cwd,
    "deno.json",
    (text) => text.replace(/(?<="version": ")[^"]+/, version),
  );
  writeFiles({ "lean.ts": "", ...files }, join(cwd, "shared"));
  return { cwd };
}

Deno.test("add copies the module, and opens only the function that it scaffolds", async () => {
  const folder = project();
  assert.match(
    await add(folder, ["--function", "hello"]),
    /supabase functions deploy hello --no-verify-jwt/,
  );
  const { "receipt.json": _, ...copied } = snapshot(join(folder, MODULE));
  assert.ok(copied["mod.ts"] && copied["types.ts"]);
  for (const [name, text] of Object.entries(copied)) {
    assert.doesNotMatch(name, /^(webhooks|app_keys|mcp|sql)\b/);
    if (text) assert.equal(text, read(ROOT, `shared/${name}`));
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
  edit(folder, `${MODULE}/mod.ts`, (text) => text.replaceAll("\n", "\r\n"));
  const after = snapshot(folder);
  for (
    const args of [["--migrations"], ["--function", "guarded"], ["--force"]]
  ) {
    assert.match(await add(folder, args), /up to date/);
  }
  assert.deepEqual(snapshot(folder), after);
});

const OLDER = {
  "mod.ts": 'export * from "./old/a.ts";\nexport type * from "./types.ts";\n',
  "old/a.ts": 'export const a = () => import("./deep/b.ts");\n',
  "old/deep/b.ts": "// Says why.\nexport const b = 1;\n",
  "types.ts": 'export type T = typeof import("./kinds.ts");\n',
  "kinds.ts": "",
  "unused.ts": "",
  "sql.ts": 'import "./sql/pool.ts";\n',
  "sql/pool.ts": "export const size = 1;\n",
  "mcp.ts": "",
};
const NEWER = {
  ...OLDER,
  "mod.ts": "export const a = 2;\n",
  "sql/pool.ts": "export const size = 2;\n",
};
const [older, newer] = [keygate("1.9.0", OLDER), keygate("1.10.0", NEWER)];
const namesIn = (folder) =>
  Object.keys(snapshot(join(folder, MODULE))).join(" ");

Deno.test("an upgrade keeps the entry points, leaves nothing stale, and says what to deploy", async () => {
  const folder = project({
    "supabase/config.toml": "[functions.direct]\nverify_jwt = false\n",
    "supabase/functions/direct/index.ts":
      'import "../_shared/keygate/old/a.ts";',
    "supabase/functions/mapped/index.ts": 'import "@/db.ts";',
    "supabase/functions/mapped/deno.json":
      '{ "imports": { "@/": "../_shared/" } }',
    "supabase/functions/_shared/db.ts": 'import "./keygate/sql.ts";',
    "supabase/functions/broken/index.ts": "import {",
    [`${MODULE}/mine.ts`]: "// Mine",
  });
  await add(folder, ["--no-function", "--with", "sql"], older);
  assert.equal(
    namesIn(folder),
    "kinds.ts lean.ts mine.ts mod.ts old old/a.ts old/deep old/deep/b.ts receipt.json sql sql.ts sql/pool.ts types.ts",
  );
  edit(
    folder,
    `${MODULE}/mod.ts`,
    (text) => text.replaceAll('"', "'").replaceAll(";", ""),
  );

  const output = await add(folder, [], newer);
  assert.equal(
    namesIn(folder),
    "lean.ts mine.ts mod.ts receipt.json sql sql.ts sql/pool.ts",
  );
  assert.equal(read(folder, `${MODULE}/sql/pool.ts`), NEWER["sql/pool.ts"]);
  assert.match(output, /from 1\.9\.0 to 1\.10\.0/);
  assert.match(
    output,
    /direct\/index\.ts imports old\/a\.ts, which the module no longer has/,
  );
  assert.match(output, /imports of broken could not be read/);
  assert.match(
    output,
    /deploy direct --no-verify-jwt\n +supabase functions deploy mapped\n$/,
  );
  assert.match(
    await add(folder, ["--with", "mcp"], newer),
    /No function needs to be deployed/,
  );
});

Deno.test("only --force replaces an edit or a newer module", async () => {
  const folder = project();
  await add(folder, [], older);
  const first = snapshot(folder);
  edit(folder, `${MODULE}/old/deep/b.ts`, (text) => text.replace("why", "how"));
  edit(folder, `${MODULE}/mod.ts`, (text) => `${text}{`);
  await refuses(folder, [], /--force[^]*mod\.ts[^]*b\.ts/, newer);
  await add(folder, ["--force"], newer);
  await refuses(folder, [], /has Keygate 1\.10\.0, which is newer/, older);
  await add(folder, ["--force"], older);
  assert.deepEqual(snapshot(folder), first);
});

// deno-fmt-ignore
const RESTYLED = [
  ['import { b, type A } from "x";', "import {\n\ttype A,\n\tb,\n} from 'x'"],
  ["if (a) return_();", "if (a) {\n  return_();\n}"],
  ['f({ "a": 1, "b-c": 0xFF }, (x) => x);', "f({ a: 1, 'b-c': 0xff }, x => x)"],
  ["a && (b && c); /x/mg;", "a && b && c; /x/gm"],
  ["const a = 1; [a].map(f);", "const a = 1\n;[a].map(f)"],
  ["type A = (| B | C)[];", "type A = (B | C)[]"],
  ["/**\n * One\n */\n`a\nb`;", "\t/**\r\n\t * One\r\n\t */\r\n`a\r\nb`"],
];
// deno-fmt-ignore
const EDITED = [
  ["(a || b) && c;", "a || b && c;"],
  ["if (a) { b(); c(); }", "if (a) b(); c();"],
  ["f(true);", "f(false);"],
  ["f(0);", "f(null);"],
  ['f("a b");', 'f("a  b");'],
  ["f(`a b`);", "f(`a  b`);"],
  ["f({ a: 1 });", "f({ [a]: 1 });"],
  ["f(1n);", "f(2n);"],
  ["f();", "f(); // Mine"],
  ["let a: A;", "let a: B;"],
];

Deno.test("a fingerprint tells an edit from a restyling, and stays as receipts have it", () => {
  const of = (text) => fingerprintOfText("a.ts", text) ?? assert.fail(text);
  for (const [a, b] of RESTYLED) assert.equal(of(a), of(b), a);
  for (const [a, b] of EDITED) assert.notEqual(of(a), of(b), a);
  assert.equal(
    of(RESTYLED.slice(0, 3).map(([a]) => a).join("\n")).slice(0, 12),
    "f2a64c0f64b3",
  );
});

Deno.test("a receipt of version 1 is understood", async () => {
  const sha256OfOld =
    "cba06b5736faf67e54b07b561eae94395e774c517a7d910a54369e1263ccfbd4";
  const receipt = (version) =>
    JSON.stringify({
      version,
      files: { "mod.ts": sha256OfOld, "../../old/index.ts": sha256OfOld },
      functions: ["old"],
    });
  const folder = project({
    [`${MODULE}/mod.ts`]: "old",
    [`${MODULE}/receipt.json`]: receipt(2),
  });
  await refuses(folder, [], /damaged/);
  await add(writeFiles({ [`${MODULE}/receipt.json`]: receipt(1) }, folder));
  assert.equal(read(folder, `${MODULE}/mod.ts`), read(ROOT, "shared/mod.ts"));
  assert.equal(read(folder, "supabase/config.toml"), "# Mine\n");
  assert.equal(read(folder, "supabase/functions/old/index.ts"), "// Mine");
});

Deno.test("a function that is there is replaced only by name and by force", async () => {
  const folder = project({ "supabase/functions/guarded/index.ts": "// Mine" });
  await refuses(folder, ["--function", "old"], /old exists/);
  await refuses(folder, ["--force"], /guarded exists/);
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
  const dashed = project({ "supabase/migrations/20991231235959-.sql": "" });
  await add(dashed, ["--migrations"]);
  assert.match(
    listFolder(join(dashed, "supabase/migrations"))[1],
    /^21000101000000_/,
  );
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
  await refuses(project(), ["--with", "mod"], /--with takes webhooks/);
  await refuses(
    project(),
    ["--function", "../escape"],
    /starts with a letter/,
  );
  await refuses(
    project({ "supabase/config.toml": "[broken" }),
    [],
    /line 1/,
  );
  await refuses(
    project({ "supabase/config.toml": "functions = {}" }),
    [],
    /by hand/,
  );
  await refuses(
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
