// What was written against the released module must work on today's.
import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../tools/lib/files.ts";
import { copyOf, succeed, writeFiles } from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const RELEASE = "527bba4";

/** Today's module, with those files of the release around it. */
async function aroundTodaysModule(...paths) {
  const folder = copyOf("shared");
  const archive = join(folder, "released.tar");
  await succeed("git", ["archive", "--output", archive, RELEASE, ...paths], {
    cwd: ROOT,
  });
  await succeed("tar", ["xf", archive], { cwd: folder });
  return folder;
}

Deno.test("the released functions and types type-check", async () => {
  const cwd = await aroundTodaysModule(
    "functions",
    "tests/shared/types_check.ts",
  );
  writeFiles({
    "names.ts": `import { guard } from "./shared/mod.ts";
      import type {
        ApiKey, Caller, CallerOf, Claims, Client, Context, Guard, Handler, Issuer, KeyKind, LogEvent,
        Policy, RateLimit, RefusalCode, Rule, User, UserOptions,
      } from "./shared/mod.ts";
      const user: UserOptions = { anonymous: false };
      const policy = { allow: "user", user } as const;
      const nameOf = (caller: CallerOf<"user">): string => caller.key.name + caller.user.id;
      const handler: Handler<typeof policy> = (_, { caller }) => new Response(nameOf(caller));
      guard<typeof policy>(policy, handler);
      const wide: Policy = { allow: ["user", "secret"] as Rule[] };
      guard(wide, (_, { caller }: Context) => Response.json(caller satisfies Caller));`,
  }, cwd);
  await succeed(Deno.execPath(), [
    "check",
    "--no-config",
    "functions",
    "tests",
    "names.ts",
  ], { cwd });
});

Deno.test("the released tasks are all still there", async () => {
  const released = JSON.parse(
    await succeed("git", ["show", `${RELEASE}:deno.json`], { cwd: ROOT }),
  );
  const { tasks } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
  assert.deepEqual(
    Object.keys(released.tasks).filter((name) => !tasks[name]),
    [],
  );
});

onStack("the released functions and migrations", {
  async "answer as they did"({ call, keys, signedOut, asA, server }) {
    assert.equal((await call("GET whoami", asA)).body.role, "authenticated");
    // deno-fmt-ignore
    for (const [route, who, body, expected] of [
      ["GET whoami", [], undefined, "401 missing_api_key"],
      ["POST notes", asA, { body: "x" }, "201"],
      ["POST notes", signedOut, { body: "x" }, "401 user_required"],
      ["GET notes", [keys.anon], undefined, "200"],
      ["POST purge-notes", [keys.secret.cron], undefined, "200"],
      ["POST feedback", signedOut, { message: "x" }, "201"],
      ["GET key-usage", server, undefined, "200"],
      ["GET echo", asA, undefined, "426 upgrade_required"],
    ]) assert.equal((await call(route, who, body)).outcome, expected, route);
  },
}, async () => ({ folder: await aroundTodaysModule("functions", "supabase") }));
