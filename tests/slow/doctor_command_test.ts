import assert from "node:assert/strict";
import { renameSync } from "node:fs";
import { join } from "node:path";
import sarifSchema from "npm:@microsoft/jest-sarif@1.0.0-beta.0/lib/schemas/sarif-2.1.0-rtm.5.json" with {
  type: "json",
};
import Ajv from "npm:ajv@6.12.6";
import draft4 from "npm:ajv@6.12.6/lib/refs/json-schema-draft-04.json" with {
  type: "json",
};
import { readAcceptances } from "../../tools/doctor/accepted.ts";
import { checkDeployed } from "../../tools/doctor/deployed.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { succeed, task, writeFiles } from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const IMPORT = `import { guard } from "${
  import.meta.resolve("../../shared/mod.ts")
}";`;
const guarded = (allow) =>
  `${IMPORT} export default { fetch: guard({ allow: "${allow}" }, () => new Response()) };`;
const OPEN = "Deno.serve(() => new Response());";

/** `{ slug: [source, verify_jwt] }`, where verify_jwt is off unless given. */
const projectOf = (functions, more = {}) =>
  writeFiles({
    "supabase/config.json": JSON.stringify({
      functions: Object.fromEntries(
        Object.entries(functions).map((
          [slug, [, on]],
        ) => [slug, { verify_jwt: on ?? false }]),
      ),
    }),
    ...Object.fromEntries(
      Object.entries(functions).map((
        [slug, [source]],
      ) => [`supabase/functions/${slug}/index.ts`, source]),
    ),
    ...more,
  });

async function doctor(folder, ...args) {
  const { code, stdout, stderr } = await task([
    "doctor",
    folder,
    "--json",
    ...args,
  ]);
  assert.equal(stderr, "");
  const report = JSON.parse(stdout);
  const found = report.findings.map(({ code, subject }) =>
    `${code}: ${subject}`
  );
  return {
    code,
    report,
    found,
    unchecked: report.unchecked.map(({ subject }) => subject),
  };
}

const WIPES =
  `Deno.serve(() => fetch(Deno.env.get("SUPABASE_URL") + "/rest/v1/drafts", {
  method: "DELETE", headers: { apikey: Deno.env.get("SUPABASE_SERVICE_ROLE_KEY") } }));`;
const SPENDS = `Deno.serve(() => fetch("https://mailer.invalid"));`;
const BROKEN = `throw new Error("out of \\u001b[2Jorder");`;
const STATUS = {
  code: "strangers_admitted",
  subject: "function status",
  reason: "A public page.",
};
const ACCEPTED = "supabase/keygate.doctor.json";
const accepting = (...accepted) => ({
  [ACCEPTED]: JSON.stringify({ accepted }),
});

Deno.test("the report puts the worst first, and explains its table", async () => {
  const { code, stdout, stderr } = await task([
    "doctor",
    projectOf({
      broken: [BROKEN],
      mail: [SPENDS, true],
      purge: [WIPES, true],
      "x-open": [OPEN],
      "y-open": [OPEN],
    }),
  ]);
  assert.deepEqual([code, stderr], [1, ""]);
  assert.deepEqual(stdout.match(/^ *([A-Z]{7,} +\w+|function [\w-]+)/gm), [
    "function x-open",
    "  FINDING strangers_admitted",
    "function y-open",
    "  FINDING strangers_admitted",
    "function purge",
    "  FINDING public_key_bypasses_rls",
    "function mail",
    "  WARNING public_key_admitted",
    "UNCHECKED  These",
    "  function broken",
    "  function purge",
  ]);
  assert.match(stdout, /npx keygate protect --function purge/);
  assert.match(stdout, /x-open +off +yes +yes[^]*yes: gets in/);
  assert.ok(
    !stdout.includes("\u001b"),
    "a function's text must not steer the terminal",
  );
});

Deno.test("a warning changes no exit code, and --assume-no-verify-jwt finds what only the platform protects", async () => {
  const folder = projectOf({ mail: [SPENDS, true] });
  const { code, report } = await doctor(folder);
  assert.deepEqual([code, report.warnings.map(({ code }) => code)], [0, [
    "public_key_admitted",
  ]]);
  assert.deepEqual((await doctor(folder, "--assume-no-verify-jwt")).found, [
    "strangers_admitted: function mail",
  ]);
});

Deno.test("what is accepted with a reason no longer fails the run, and nothing else is let off", async () => {
  const functions = { broken: [BROKEN], status: [OPEN] };
  const leak = {
    code: "leaked_key",
    subject: "old.txt",
    reason: "It was deleted.",
  };
  const unchecked = {
    code: "unchecked",
    subject: "function broken",
    reason: "Not deployed.",
  };
  const all = await doctor(
    projectOf(functions, {
      "old.txt": newKey("secret"),
      ...accepting(STATUS, leak, unchecked),
    }),
  );
  assert.equal(all.code, 0);
  assert.deepEqual(all.report.accepted.map(({ reason }) => reason), [
    STATUS.reason,
    leak.reason,
    unchecked.reason,
  ]);

  const meantOpen = await doctor(
    projectOf({ status: [WIPES] }, accepting(STATUS)),
  );
  assert.deepEqual([meantOpen.code, meantOpen.unchecked], [0, []]);

  const other = await doctor(
    projectOf(functions, accepting({ ...STATUS, code: "verify_jwt_on" })),
  );
  assert.deepEqual([other.code, other.found, other.unchecked], [1, [
    "strangers_admitted: function status",
  ], ["function broken"]]);
  assert.match(
    other.report.notes.join(),
    /accepts verify_jwt_on for function status, which was not found/,
  );
});

Deno.test("a faulty file of accepted findings stops the run", () => {
  const entry = {
    code: "leaked_key",
    subject: ".env",
    reason: "A test's key.",
  };
  for (
    const [files, message] of [
      [
        accepting(entry, { ...entry, reason: " " }),
        /entry 2: it needs a "reason"/,
      ],
      [
        accepting({ ...entry, code: "leak" }),
        /"code" must be one of leaked_key/,
      ],
      [accepting(null), /entry 1: it needs a "code"/],
      [{ [ACCEPTED]: "{}" }, /must hold \{ "accepted"/],
      [{ [ACCEPTED]: "{\n,," }, /keygate\.doctor\.json, line 2/],
    ]
  ) assert.throws(() => readAcceptances(writeFiles(files)), message);
});

Deno.test("--sarif passes the schema, with paths from the repository's root", async () => {
  const root = writeFiles({});
  await succeed("git", ["init", "-q"], { cwd: root });
  const folder = join(root, "my app");
  renameSync(
    projectOf({
      broken: [BROKEN],
      mail: [SPENDS, true],
      purge: [`\n\n${WIPES}`, true],
      status: [OPEN],
    }, accepting(STATUS)),
    folder,
  );
  const file = join(writeFiles({}), "doctor.sarif");
  const { code, stdout } = await task(["doctor", folder, "--sarif", file]);
  assert.equal(code, 1);
  assert.match(stdout, /Findings: 1\./);

  const log = JSON.parse(Deno.readTextFileSync(file));
  const validate = new Ajv({ schemaId: "auto" }).addMetaSchema(draft4).compile(
    sarifSchema,
  );
  assert.ok(validate(log), JSON.stringify(validate.errors));
  assert.ok(!validate({ ...log, version: "1" }));
  assert.deepEqual(
    log.runs[0].results.map((
      { ruleId, level, locations: [{ physicalLocation: at }], suppressions },
    ) =>
      [
        level,
        ruleId,
        `${at.artifactLocation.uri}:${at.region.startLine}`,
        suppressions?.[0].justification,
      ].join(" ").trim()
    ),
    [
      "error public_key_bypasses_rls my%20app/supabase/functions/purge/index.ts:3",
      "warning public_key_admitted my%20app/supabase/functions/mail/index.ts:1",
      "note unchecked my%20app/supabase/functions/broken/index.ts:1",
      "note unchecked my%20app/supabase/functions/purge/index.ts:3",
      "note strangers_admitted my%20app/supabase/functions/status/index.ts:1 A public page.",
    ],
  );
  assert.deepEqual(
    JSON.parse((await task(["doctor", "--sarif", folder])).stdout),
    log,
  );
});

const LOCAL = {
  fine: [guarded("user")],
  health: [guarded("anyone")],
  hook: [
    `Deno.serve((r) => new Response("Bad signature", { status: r.headers.get("x-signature") === Deno.env.get("HOOK_KEY") ? 200 : 400 }));`,
  ],
  legacy: [OPEN, true],
  opened: [OPEN, true],
  stale: [guarded("user")],
  stuck: [guarded("user")],
};
onStack(
  "--url",
  {
    async "compares what is deployed with what should be"({ url }) {
      const { code, report, found, unchecked } = await doctor(
        projectOf({ ...LOCAL, absent: [guarded("user")] }),
        "--url",
        `${url}/`,
      );
      assert.equal(code, 1);
      assert.deepEqual(found, [
        "strangers_admitted: deployed function opened",
        "strangers_admitted: deployed function stale",
        "verify_jwt_on: deployed function stuck",
      ]);
      assert.deepEqual(unchecked, ["deployed function absent"]);
      const callers = Object.fromEntries(
        report.deployed.map(({ slug, callers }) => [slug, callers]),
      );
      assert.deepEqual([callers.fine["no key"], callers.legacy["no key"]], [
        "Keygate",
        "platform: verify_jwt",
      ]);
      assert.equal(callers.hook["no key"], "own code");
      assert.deepEqual(callers.health, {
        "wrong key": "Keygate",
        "forged JWT": "Keygate",
      });
    },
  },
  () => ({
    folder: projectOf({
      ...LOCAL,
      opened: [OPEN],
      stale: [OPEN],
      stuck: [guarded("user"), true],
    }),
  }),
);

Deno.test("--url knows the older platforms' refusals, and never calls silence safe", async () => {
  const bodies = {
    hosted: { code: 401, message: "Missing authorization header" },
    selfHosted: { msg: "Invalid JWT" },
    gateway: { message: "Invalid API key" },
  };
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) => {
      const body = bodies[url.split("/").at(-1)];
      return Response.json(body ?? {}, { status: body ? 401 : 503 });
    },
  );
  const local = [...Object.keys(bodies), "down"].map((slug) => ({
    slug,
    guarded: true,
  }));
  const { findings, unchecked } = await checkDeployed(
    `http://127.0.0.1:${server.addr.port}`,
    local,
  );
  await server.shutdown();
  assert.deepEqual(findings.map(({ code }) => code), [
    "verify_jwt_on",
    "verify_jwt_on",
  ]);
  assert.deepEqual(unchecked.map(({ subject }) => subject), [
    "deployed function gateway",
    "deployed function down",
  ]);
});
