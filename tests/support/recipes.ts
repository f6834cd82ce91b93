// Follows a page's recipes as a reader would, and serves the result with `dev`.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { ROOT } from "../../tools/lib/files.ts";
import { read, readUntil, succeed, writeFiles } from "./command.ts";
import { PROVIDED } from "./providers.ts";

const BLOCK = /^```(\w+)\n([^]*?)^```/gm;

/** The arguments with which Deno runs one of `keygate`'s commands. */
export const keygate = (
  command,
  ...args
) => [
  "run",
  "-qA",
  "--no-config",
  "--no-lock",
  join(ROOT, `tools/commands/${command}.ts`),
  ...args,
];

/** Each section of a page that gives a function, and the steps that it asks for. */
export function recipesOf(page) {
  const text = read(ROOT, page);
  // The one command that a page gives for all of its functions.
  const general = /`npx\s+keygate\s+(add\s[^`]*<slug>[^`]*)`/.exec(text)?.[1];
  return text.split(/^#+ /m).flatMap((section) => {
    const blocks = (language) =>
      [...section.matchAll(BLOCK)].filter(([, one]) => one === language).map((
        [, , code],
      ) => code);
    const linked = section.includes("[Copy](")
      ? [...section.matchAll(/\]\((\.\.\/(?:functions|supabase)\/[^)]+)\)/g)]
        .map(([, path]) => join(dirname(page), path))
      : [];
    const pasted = blocks("ts").map((
      code,
    ) => [/^\/\/ (\S+)/.exec(code)[1], code]);
    const folders = linked.filter((path) => path.startsWith("functions"));
    const files = Object.fromEntries([...pasted, ...folders.flatMap(copied)]);
    const slugs = [
      ...new Set(Object.keys(files).map((path) => path.split("/")[2])),
    ];
    if (slugs.length === 0) return [];
    const commands = general
      ? slugs.map((slug) => general.replace("<slug>", slug))
      : blocks("sh").join("").match(/(?<=^npx keygate )[^#\n]+/gm) ?? [];
    const isForEditor = (sql) => /^--.*SQL editor/.test(sql);
    return {
      title: section.split("\n")[0],
      section,
      commands,
      files: {
        ...files,
        ...folders.length > 0 &&
          Object.fromEntries(copied("functions/_shared")),
      },
      migrations: [
        ...blocks("sql").filter((sql) => !isForEditor(sql)),
        ...linked.filter((path) => path.endsWith(".sql")).map((path) =>
          read(ROOT, path)
        ),
      ],
      editorSql: blocks("sql").find(isForEditor),
    };
  });
}

/** A folder of `functions/`, with the one edit that the recipes ask for. */
function copied(folder) {
  return readdirSync(join(ROOT, folder)).map((name) => [
    `supabase/functions/${basename(folder)}/${name}`,
    read(ROOT, join(folder, name)).replaceAll(
      "../../shared/",
      "../_shared/keygate/",
    ),
  ]);
}

/**
 * A new project with these recipes in it. Of `variables`, it gets those that a
 * recipe names. The one liberty taken is that providers are at `providersUrl`.
 */
export async function follow(recipes, variables, providersUrl) {
  const cwd = writeFiles({
    "supabase/config.toml":
      'project_id = "app"\n\n[api]\nauto_expose_new_tables = false\n',
  });
  for (const { commands, files } of recipes) {
    for (const line of commands) {
      await succeed(Deno.execPath(), keygate(...line.trim().split(/\s+/)), {
        cwd,
      });
    }
    for (const [path, code] of Object.entries(files)) {
      writeFiles({ [path]: code.replace(PROVIDED, providersUrl) }, cwd);
    }
  }
  const migrations = new Set(recipes.flatMap(({ migrations }) => migrations));
  const named = Object.entries(variables).filter(([name]) =>
    recipes.some(({ section }) => section.includes(name))
  );
  return writeFiles({
    ...Object.fromEntries(
      [...migrations].map((
        sql,
        at,
      ) => [`supabase/migrations/${30000101000000 + at}_recipe.sql`, sql]),
    ),
    "supabase/functions/.env": named.map(([name, value]) =>
      `${name}=${value}\n`
    ).join(""),
  }, cwd);
}

/** Runs `dev` in the folder, and gives the variables that it gives a command. */
export async function serve(cwd) {
  const wait =
    "console.log(JSON.stringify(Deno.env.toObject())); setInterval(() => {}, 1e6)";
  const child = new Deno.Command(Deno.execPath(), {
    args: keygate(
      "dev",
      "--offline",
      "--port",
      "0",
      "--",
      Deno.execPath(),
      "eval",
      wait,
    ),
    cwd,
    env: { INIT_CWD: cwd },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const log = new Response(child.stderr).text();
  const line = await readUntil(child.stdout, /\n/).catch(async () =>
    assert.fail(await log)
  );
  return {
    env: JSON.parse(line),
    async [Symbol.asyncDispose]() {
      child.kill();
      await Promise.all([child.status, child.stdout.cancel()]);
      // `dev` goes on past a statement that it cannot run.
      assert.doesNotMatch(await log, /skipped|BOOT_ERROR/i);
    },
  };
}
