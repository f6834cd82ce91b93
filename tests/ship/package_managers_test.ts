// Each install command of docs/install.md, as it stands there. install_test.ts has npm's usual one.
import assert from "node:assert/strict";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../tools/lib/files.ts";
import {
  read,
  run,
  snapshot,
  succeed,
  writeFiles,
} from "../support/command.ts";

const MANAGERS = { pnpm: "12.29.0", yarn: "1.22.22", bun: "1.5.0" };
const URL_OF_REPOSITORY = `git+${pathToFileURL(ROOT).href.replace(/\/$/, "")}`;

/** The page's one command that has these words. */
function documented(words) {
  const lines = read(ROOT, "docs/install.md").split("\n")
    .filter((line) => line.includes(words) && line.endsWith("<URL>"));
  assert.equal(lines.length, 1, words);
  return lines[0].replaceAll("<URL>", URL_OF_REPOSITORY);
}

const pathWith = (folder) => ({
  PATH: folder + delimiter + Deno.env.get("PATH"),
});

const PROJECT = {
  "supabase/config.toml": 'project_id = "mine"\n',
  "supabase/functions/tests/hello_test.ts":
    `import assert from "node:assert/strict";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { HTTPException } from "npm:hono@5.0.3/http-exception";

Deno.test("hello needs a user", async () => {
  const { SUPABASE_URL, SUPABASE_PUBLISHABLE_KEY } = Deno.env.toObject();
  const auth = { persistSession: false, autoRefreshToken: false };
  const client = createClient(SUPABASE_URL, SUPABASE_PUBLISHABLE_KEY, { auth });
  const { error } = await client.functions.invoke("hello");
  if (!error) throw new HTTPException(500);
  assert.equal((await error.context.json()).code, "user_required");
});
`,
};
// Without --no-install, a failed installation would make npx look for the name on the registry.
const keygate = (line, options) =>
  succeed("npx", ["--no-install", "keygate", ...line.split(" ")], options);

async function assertDenoTestsPass(options) {
  const line = "dev --port 0 -- deno test -A supabase/functions/tests";
  assert.match(await keygate(line, options), /ok \| 1 passed/);
}

for (const [name, version] of Object.entries(MANAGERS)) {
  Deno.test(`${name} installs the command and the module from a git URL`, async () => {
    const cwd = writeFiles({
      "package.json": '{"name":"app","private":true}',
      ...PROJECT,
    });
    // Not through `npx -c`, whose settings the npx in `prepare` would inherit.
    const prefix = writeFiles({});
    await succeed("npm", ["install", "--prefix", prefix, `${name}@${version}`]);
    const env = pathWith(join(prefix, "node_modules", ".bin"));
    await succeed("sh", ["-c", documented(`${name} add`)], { cwd, env });
    await keygate("add --function hello", { cwd });
    const script =
      'import("@keygate/keygate/lean").then(({ guard }) => console.log(typeof guard))';
    assert.equal(await succeed("node", ["-e", script], { cwd }), "function\n");
    assert.match(
      read(cwd, "node_modules/@keygate/keygate/skills/keygate/SKILL.md"),
      /^---\nname: keygate\n/,
    );

    if (name !== "pnpm") return;
    const bare = await run(Deno.execPath(), [
      "check",
      "supabase/functions/tests",
    ], { cwd });
    assert.match(
      bare.stderr,
      /node_modules/,
      "a package.json no longer gets in Deno's way",
    );
    await assertDenoTestsPass({ cwd });
  });
}

Deno.test("a global install leaves no trace, and the doctor's advice runs as printed", async () => {
  const cwd = writeFiles({
    ...PROJECT,
    "supabase/config.toml":
      'project_id = "mine"\n[functions.hello]\nverify_jwt = false\n',
    "supabase/functions/hello/index.ts":
      'Deno.serve(() => fetch("https://mail.example/send", { method: "POST" }));',
    "lib/main.dart": "void main() => supabase.functions.invoke('hello');",
  });
  const prefix = writeFiles({});
  const env = { npm_config_prefix: prefix, ...pathWith(join(prefix, "bin")) };
  const here = { cwd, env };
  const before = snapshot(cwd);
  await succeed("sh", ["-c", documented("install -g")], here);
  const { code, stdout } = await run("keygate", ["doctor"], here);
  assert.deepEqual([code, snapshot(cwd)], [1, before], stdout);

  const [, advice] = /npx keygate (protect --function hello[\w -]*)/.exec(
    stdout,
  );
  await keygate(advice.trim(), here);
  await assertDenoTestsPass(here);
  assert.deepEqual(
    Object.keys(snapshot(cwd)).filter((name) =>
      !/^(supabase|lib)\b/.test(name)
    ),
    [],
  );
});
