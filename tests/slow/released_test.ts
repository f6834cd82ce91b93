// What was written against a released module must work on today's.
import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { REFUSALS } from "../../shared/http/refusals.ts";
import { listFolder, ROOT } from "../../tools/lib/files.ts";
import { localGraph } from "../../tools/source/modules.ts";
import { edit, read, run, succeed, writeFiles } from "../support/command.ts";
import { aroundTodaysModule, RELEASES } from "../support/releases.ts";
import { newSecret, signed } from "../support/senders.ts";
import { onStack } from "../support/stack.ts";

const folders = {};
for (const version of Object.keys(RELEASES)) {
  folders[version] = await aroundTodaysModule(version);
}

/** A release's tests of its options, variables and decisions. */
const DECISIONS = ["key", "bearer", "environment", "user", "cors"]
  .map((name) => `tests/shared/${name}_test.ts`);

/** Those of them that demand a result which the changelog has since corrected. */
const CORRECTED = {
  "0.1.0": [
    "anyone refuses a bad token beside a key",
    "a fault is misconfigured, and the log names the variable but not its content",
  ],
};

/** The files that a release's deno.json exports. `./internal` was marked as not for use. */
function entryPoints(folder) {
  const { exports } = JSON.parse(read(folder, "deno.json"));
  return (typeof exports === "string" ? [exports] : Object.values(exports))
    .filter((path) => path.startsWith("./shared/"));
}

/** The names of the values and types that a file exports. */
function exportedNames(path) {
  const { tree } = localGraph([path]).get(path);
  return tree.program.body.flatMap((node) => {
    if (node.type === "ExportAllDeclaration") {
      return exportedNames(join(path, "..", node.source.value));
    }
    if (node.type !== "ExportNamedDeclaration") return [];
    const declared = node.declaration?.declarations ?? [node.declaration];
    return node.declaration
      ? declared.map(({ id }) => id.name)
      : node.specifiers.map(({ exported }) => exported.name);
  });
}

for (const [version, cwd] of Object.entries(folders)) {
  Deno.test(`the functions, types and exports of ${version} type-check`, async () => {
    const lists = entryPoints(cwd).map((path, at) => {
      const names = [...new Set(exportedNames(join(cwd, "released", path)))];
      assert.ok(names.length > 0, path);
      const renamed = names.map((name) => `${name} as ${name}${at}`);
      return `export type { ${renamed} } from "${path}";
        import * as today${at} from "${path}";
        import type * as then${at} from "./released/${path}";
        today${at} satisfies Record<keyof typeof then${at}, unknown>;`;
    });
    writeFiles({
      "names.ts": `${lists.join("\n")}
        import { guard } from "./shared/mod.ts";
        import type { Caller, CallerOf, Context, Handler, Policy, Rule, UserOptions } from "./shared/mod.ts";
        const user: UserOptions = { anonymous: false };
        const policy = { allow: "user", user } as const;
        const nameOf = (caller: CallerOf<"user">): string => caller.key.name + caller.user.id;
        const handler: Handler<typeof policy> = (_, { caller }) => new Response(nameOf(caller));
        guard<typeof policy>(policy, handler);
        const wide: Policy = { allow: ["user", "secret"] as Rule[] };
        guard(wide, (_, { caller }: Context) => Response.json(caller satisfies Caller));`,
    }, cwd);
    const checks = listFolder(join(cwd, "tests/shared"))
      .filter((name) => name.endsWith("types_check.ts"))
      .map((name) => `tests/shared/${name}`);
    await succeed(
      Deno.execPath(),
      ["check", "--no-config", "--no-lock", "functions", "names.ts", ...checks],
      { cwd },
    );
  });

  Deno.test(`the refusals of ${version} keep their codes and statuses`, async () => {
    const file = version === "0.1.0" ? "refusals.ts" : "http/refusals.ts";
    const then = await import(
      pathToFileURL(join(cwd, "released/shared", file)).href
    );
    for (const [code, [status]] of Object.entries(then.REFUSALS)) {
      assert.equal(REFUSALS[code]?.[0], status, code);
    }
  });

  Deno.test(`today's module passes the decision tests of ${version}`, async () => {
    const flags = ["-A", "--no-check", "--no-config", "--no-lock"];
    const args = ["test", ...flags, ...DECISIONS];
    const { stdout } = await run(Deno.execPath(), args, { cwd });
    assert.match(stdout, /\| \d{3} passed/);
    const failed = stdout.match(/^.*(?= \.\.\. FAILED)/gm) ?? [];
    assert.deepEqual(failed, CORRECTED[version] ?? [], stdout);
  });
}

async function answerAsTheyDid({ call, keys, signedOut, asA, server }) {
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
}

onStack("the functions and migrations of 0.1.0", {
  "answer as they did": answerAsTheyDid,
}, () => ({ folder: folders["0.1.0"] }));

onStack("the functions and migrations of 0.2.0", {
  "answer as they did": answerAsTheyDid,

  async "take a signed webhook, and lead an MCP client to its sign-in"(
    { stack, url, call },
  ) {
    const secret = newSecret();
    await stack.restartFunctions({ STRIPE_WEBHOOK_SECRET: secret });
    const body = JSON.stringify({ id: "evt_1", type: "invoice.paid" });
    const deliver = async (signedWith) => {
      const headers = await signed("stripe", signedWith, body);
      const init = { method: "POST", headers, body };
      const response = await fetch(`${url}/functions/v1/stripe-webhook`, init);
      return (await response.json()).code ?? response.status;
    };
    assert.deepEqual([await deliver(secret), await deliver(newSecret())], [
      200,
      "invalid_signature",
    ]);
    const { status, headers } = await call("POST mcp", [], {});
    assert.equal(status, 401);
    assert.match(headers.get("www-authenticate"), /resource_metadata=/);
  },

  async "a key that 0.2.0 issued works before today's migrations and after them"(
    { stack, call, asA, a },
  ) {
    const scopes = ["notes:read", "notes:write"];
    const { id, key } =
      (await call("POST old-app-keys", asA, { name: "é😀", scopes })).body;
    const holder = [undefined, key];
    const write = async () => {
      await stack.restartFunctions();
      return await call("POST notes-api", holder, { body: "x" });
    };
    assert.equal((await write()).body.owner_id, a.id);

    const applied = listFolder(join(folders["0.2.0"], "supabase/migrations"));
    const newer = listFolder(join(ROOT, "supabase/migrations"))
      .filter((name) => !applied.includes(name));
    assert.ok(newer.some((name) => name.includes("app_keys")));
    for (const name of newer) {
      await stack.database.postgres.exec(
        read(ROOT, `supabase/migrations/${name}`),
      );
    }
    assert.equal((await write()).body.owner_id, a.id);
    assert.equal(
      (await call("POST transfer", holder, {})).outcome,
      "403 missing_scope",
    );
    const [listed] = (await call("GET app-keys", asA)).body.keys;
    assert.deepEqual([listed.id, listed.name, listed.scopes], [
      id,
      "é😀",
      scopes,
    ]);
    assert.ok((await call(`DELETE app-keys/${id}`, asA)).status < 300);
    assert.equal((await write()).outcome, "401 revoked_api_key");
  },
}, () => {
  const folder = folders["0.2.0"];
  edit(folder, "supabase/config.toml", (text) =>
    `${text}
[functions.old-app-keys]
verify_jwt = false
entrypoint = "../released/functions/app-keys/index.ts"
`);
  return { folder };
});
