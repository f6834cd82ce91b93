// The scripts that call a released command, and the files that it wrote, must work with today's.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { OPTIONAL } from "../../tools/add/module.ts";
import { ROOT } from "../../tools/lib/files.ts";
import { newKey } from "../../tools/lib/keys.ts";
import {
  edit,
  failsUntouched,
  onProject,
  read,
  snapshot,
  succeed,
  task,
  writeFiles,
} from "../support/command.ts";
import { equippedBy, released, RELEASES } from "../support/releases.ts";

const MODULE = "supabase/functions/_shared/keygate";
const checkouts = {};
for (const version of Object.keys(RELEASES)) {
  checkouts[version] = await released(version);
}
const json = (folder, name) => JSON.parse(read(folder, name));

/** The flags that a task's script declares, each with a value if it takes one. */
function flagsOf(folder, command) {
  const [script] = /^deno run .* (\S+\.ts)$/.exec(command)?.slice(1) ?? [];
  const declared = script
    ? read(folder, script).matchAll(
      /"?([\w-]+)"?: \{\s*type: "(string|boolean)"/g,
    )
    : [];
  return [...declared].map(([, name, type]) =>
    type === "string" ? `--${name}=1` : `--${name}`
  );
}

Deno.test("every released task, flag, command and entry point is still there", async () => {
  const flags = {};
  for (const folder of Object.values(checkouts)) {
    for (
      const [name, command] of Object.entries(json(folder, "deno.json").tasks)
    ) {
      assert.ok(json(ROOT, "deno.json").tasks[name], name);
      flags[name] = [...flags[name] ?? [], ...flagsOf(folder, command)];
    }
  }
  assert.ok(
    flags.doctor.includes("--url=1") && flags.protect.includes("--dry-run"),
  );
  for (const [name, known] of Object.entries(flags)) {
    if (known.length === 0) continue;
    // A command names the first flag that it does not take, and runs nothing.
    const { stderr } = await task([name, ...known, "--never-a-flag"]);
    assert.match(stderr, /^Unknown option '--never-a-flag'/, name);
  }

  const then = checkouts["0.2.0"];
  const commands = async (folder) =>
    (await succeed("node", [join(folder, "bin/keygate.js"), "--help"])).match(
      /(?<=^ {2})\S+/gm,
    );
  const today = await commands(ROOT);
  for (const name of await commands(then)) {
    assert.ok(today.includes(name), name);
  }
  for (const field of ["exports", "bin"]) {
    for (
      const [name, path] of Object.entries(json(then, "package.json")[field])
    ) {
      assert.equal(json(ROOT, "package.json")[field][name], path);
    }
  }
});

for (const [version, cwd] of Object.entries(checkouts)) {
  Deno.test(`a project that ${version} equipped upgrades whole, unless the module was edited`, async () => {
    const entries = version === "0.1.0" ? [] : ["--with", OPTIONAL.join()];
    const args = ["--function", "hello", "--migrations", ...entries];
    const folder = await equippedBy(cwd, args);
    const before = snapshot(folder);

    edit(folder, `${MODULE}/guard.ts`, (text) => `${text}console.log(1);\n`);
    await failsUntouched("add", folder, [], /replace them:\n.*guard\.ts\n$/);
    edit(folder, `${MODULE}/guard.ts`, () => before[`${MODULE}/guard.ts`]);

    const output = await onProject("add", folder);
    assert.ok(output.includes(`Keygate goes from ${version} to`), output);
    assert.match(output, /deploy hello --no-verify-jwt\n$/);
    const fresh = await equippedBy(ROOT, args);
    assert.deepEqual(
      snapshot(join(folder, MODULE)),
      snapshot(join(fresh, MODULE)),
    );
    const after = snapshot(folder);
    for (const [name, text] of Object.entries(before)) {
      if (!name.startsWith(MODULE)) assert.equal(after[name], text, name);
    }
    const migrations = (files) =>
      Object.keys(files).flatMap((name) =>
        /migrations\/\d+_(.*)/.exec(name)?.[1] ?? []
      ).sort();
    assert.deepEqual(migrations(after), migrations(snapshot(fresh)));

    const back = await task(["add", folder], { cwd });
    assert.deepEqual(
      [back.code, snapshot(folder)],
      [2, after],
      "a release downgraded the copy",
    );
  });
}

/** Every path into a JSON value, with the type at its end. A list's items share one path. */
function fieldsOf(value, path = "") {
  if (typeof value !== "object" || value === null) {
    return [`${path}: ${typeof value}`];
  }
  return Object.entries(value).flatMap(([name, inner]) =>
    fieldsOf(inner, `${path}.${Array.isArray(value) ? "[]" : name}`)
  );
}

function assertKeepsFields(then, today, label) {
  const kept = new Set(fieldsOf(today));
  assert.deepEqual(
    [...new Set(fieldsOf(then))].filter((field) => !kept.has(field)),
    [],
    label,
  );
}

const ACCEPTED = [
  ["unchecked", "function broken"],
  ["leaked_key", "src/config.js"],
].map(([code, subject]) => ({ code, subject, reason: "It is meant." }));

Deno.test("the doctor's JSON and SARIF keep their fields, and a file of accepted findings still fits", async () => {
  const folder = writeFiles({
    "supabase/config.toml": "[functions.open]\nverify_jwt = false\n",
    "supabase/migrations/20250101000000_tables.sql": `
      create table public.jobs (id int);
      alter table public.jobs enable row level security;
      grant all on public.jobs to service_role;
      create table public.diary (id int, entry text);
      grant select on public.diary to anon;`,
    "supabase/functions/open/index.ts": `
      import { createClient } from "npm:@supabase/supabase-js@2.120.1";
      const admin = createClient(Deno.env.get("SUPABASE_URL"), Deno.env.get("SUPABASE_SERVICE_ROLE_KEY"));
      Deno.serve(async () => Response.json((await admin.from("jobs").insert({ id: 1 })).status));`,
    "supabase/functions/broken/index.ts": 'throw new Error("No licence.");',
    "supabase/functions/broken-too/index.ts": 'throw new Error("No licence.");',
    "supabase/keygate.doctor.json": JSON.stringify({ accepted: ACCEPTED }),
    "src/config.js": `export const key = "${newKey("secret")}";`,
  });
  const sarif = join(writeFiles({}), "doctor.sarif");
  async function examine(cwd, ...flags) {
    const { code, stdout, stderr } = await task([
      "doctor",
      folder,
      "--json",
      ...flags,
    ], { cwd });
    assert.equal(code, 1, stdout + stderr);
    return {
      ...JSON.parse(stdout),
      ...existsSync(sarif) && { sarif: json(sarif, "") },
    };
  }
  const first = await examine(checkouts["0.1.0"]);
  const second = await examine(checkouts["0.2.0"], "--sarif", sarif);
  const today = await examine(ROOT, "--sarif", sarif);
  assertKeepsFields(first, today, "0.1.0");
  assertKeepsFields(second, today, "0.2.0");

  // An entry names its finding by code and subject, so neither may change.
  for (
    const [list, count] of [["findings", 2], ["unchecked", 1], ["accepted", 2]]
  ) {
    const [then, now] = [second, today].map((report) =>
      report[list].map(({ code, subject }) => `${code} ${subject}`).sort()
    );
    assert.deepEqual([now, then.length], [then, count], list);
  }
});
