import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../tools/lib/files.ts";
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import { run, succeed, task, writeFiles } from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const PROGRAM = `
import { guard } from "@keygate/keygate";
const serve = guard({ allow: "user" }, async (_request, { caller, supabase }) =>
  Response.json([caller.user.id, (await supabase.rpc("whoami")).data]));
// @ts-expect-error: this fails only if the types came with the package
guard({ allow: "secret" }, (_request, { caller }) => new Response(caller.user.id));
const response = await serve(new Request("http://localhost/", { headers: JSON.parse(Deno.args[0]) }));
console.log(await response.text());
`;

onStack("the tarball of deno pack", {
  async "installs elsewhere, has its types, and runs a guarded request"(
    { url, keys, a, asA: [apikey, token] },
  ) {
    const cwd = writeFiles({
      "package.json": '{"type":"module"}',
      "main.ts": PROGRAM,
    });
    const { code, stderr } = await run(
      Deno.execPath(),
      ["pack", "--allow-dirty", "--output", join(cwd, "keygate.tgz")],
      { cwd: ROOT },
    );
    assert.equal(code, 0, stderr);
    assert.doesNotMatch(
      await succeed("tar", ["tzf", "keygate.tgz"], { cwd }),
      /package\/(tools|scripts|tests|functions)/,
    );
    await succeed("npm", ["install", "./keygate.tgz"], { cwd });
    const headers = JSON.stringify({
      apikey,
      authorization: `Bearer ${token}`,
    });
    const output = await succeed(Deno.execPath(), [
      "run",
      "-qA",
      "--check",
      "main.ts",
      headers,
    ], {
      cwd,
      env: environmentOf(keys, url),
    });
    assert.deepEqual(JSON.parse(output.trim().split("\n").at(-1)), [
      a.id,
      "authenticated",
    ]);
  },
});

Deno.test("a fresh clone runs the demo, and stays clean", async () => {
  const cwd = writeFiles({});
  await succeed("git", ["clone", "-q", pathToFileURL(ROOT).href, cwd]);
  const { code, stdout } = await task(["demo"], { cwd });
  assert.equal(code, 0);
  assert.match(stdout, /rows are as they should be/);
  assert.equal(await succeed("git", ["status", "--porcelain"], { cwd }), "");
});
