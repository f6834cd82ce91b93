// The copy that `add` leaves, under the real formatters and linters.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { OPTIONAL } from "../../tools/add/module.ts";
import { edgeDeno } from "../../tools/lib/edge_deno.ts";
import { listFolder, ROOT } from "../../tools/lib/files.ts";
import {
  edit,
  failsUntouched,
  onProject,
  snapshot,
  succeed,
  writeFiles,
} from "../support/command.ts";
import { equippedBy, released } from "../support/releases.ts";

const MODULE = "supabase/functions/_shared/keygate";
const EVERYTHING = ["--with", OPTIONAL.join()];
const DENO = Deno.execPath();
const PRETTIER = ["npx", "-y", "prettier@3.10.3", "--write"];
// deno-fmt-ignore
const FORMATTERS = [
  [DENO, "fmt", "--line-width=50", "--use-tabs", "--single-quote", "--no-semicolons"],
  [DENO, "fmt", "--line-width=140", "--indent-width=4"],
  PRETTIER,
  [...PRETTIER, "--print-width=50", "--no-semi", "--single-quote", "--use-tabs", "--end-of-line=crlf",
    "--trailing-comma=none", "--arrow-parens=avoid", "--quote-props=consistent"],
];

const equipped = (args?) => equippedBy(ROOT, args);

async function restyled(original, [command, ...args]) {
  const cwd = writeFiles({});
  cpSync(original, cwd, { recursive: true });
  await succeed(command, [...args, MODULE], { cwd });
  assert.notDeepEqual(snapshot(cwd), snapshot(original));
  return cwd;
}

Deno.test("the copy passes deno fmt, lint and check as they come, on both versions", async () => {
  for (const cwd of [await equipped(), await equipped(EVERYTHING)]) {
    for (const files of [{}, { "deno.json": "{}\n" }]) {
      writeFiles(files, cwd);
      for (const deno of [DENO, await edgeDeno()]) {
        await succeed(deno, ["fmt", "--check"], { cwd });
        await succeed(deno, ["lint"], { cwd });
      }
    }
    await succeed(DENO, ["check", "supabase"], { cwd });
  }
});

Deno.test("each entry point is whole with only its own --with", async () => {
  for (const name of OPTIONAL) {
    const cwd = await equipped(["--with", name]);
    await succeed(DENO, ["check", `${MODULE}/${name}.ts`], { cwd });
    const copied = listFolder(join(cwd, MODULE));
    assert.deepEqual(OPTIONAL.filter((one) => copied.includes(`${one}.ts`)), [
      name,
    ]);
    assert.deepEqual(
      listFolder(join(cwd, "supabase/migrations")).map((file) =>
        file.slice(15)
      ),
      name === "app_keys"
        ? ["keygate_app_keys.sql", "keygate_app_keys_owner_role.sql"]
        : [],
    );
  }
});

Deno.test("a restyled copy of this version is up to date", async () => {
  const original = await equipped(EVERYTHING);
  for (const formatter of FORMATTERS) {
    assert.match(
      await onProject("add", await restyled(original, formatter)),
      /up to date/,
    );
  }
});

Deno.test("a restyled copy of version 0.1.0 upgrades whole, but an edited one stops", async () => {
  const original = await equippedBy(await released("0.1.0"));
  const names = (folder) => Object.keys(snapshot(folder));
  const fresh = names(await equipped());
  for (const formatter of [[DENO, "fmt"], ...FORMATTERS]) {
    const folder = await restyled(original, formatter);
    await onProject("add", folder);
    assert.deepEqual(names(folder), fresh);
  }
  const edited = await restyled(original, PRETTIER);
  edit(
    edited,
    `${MODULE}/clients.ts`,
    (text) => text.replace("= 300", "= 600"),
  );
  await failsUntouched("add", edited, [], /replace them:\n.*clients\.ts\n$/);
});
