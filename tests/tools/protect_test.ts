import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHmac } from "node:crypto";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../tools/lib/files.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { readProject } from "../../tools/project/mod.ts";
import { confirm } from "../../tools/protect/dialogue.ts";
import { planGuard } from "../../tools/protect/plan.ts";
import { parseRule, policyCode } from "../../tools/protect/policy.ts";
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

const MODULE = "supabase/functions/_shared/keygate";
const ENTRY = "supabase/functions/f/index.ts";
const IMPORT = 'import { guard } from "../_shared/keygate/mod.ts";';
const STD =
  'import { serve } from "https://deno.land/std@0.168.0/http/server.ts";';
const HONO =
  'import { Hono } from "npm:hono";\nconst app = new Hono().basePath("/f");';
const PLAIN = "Deno.serve(() => new Response());\n";
const STARTER = read(ROOT, "shared/starter.ts");
const protect = onProject.bind(null, "protect");
const refuses = failsUntouched.bind(null, "protect");

/** The text that the function `f` would get, or undefined if it would stay. */
function planned(source, beside = {}, wanted = { rules: ["secret"] }) {
  const folder = writeFiles({});
  writeFiles(
    { "index.ts": source, ...beside },
    join(folder, "supabase/functions/f"),
  );
  const project = readProject(folder);
  const { changes: [change] } = planGuard(
    project,
    project.functions[0],
    join(folder, MODULE),
    wanted,
  );
  return change && Buffer.from(change.content).toString();
}

// The handler is between « and », and the files beside it follow.
// deno-fmt-ignore
const WRAPPED = [
  ["Deno.serve(«async (req) => {\n  return new Response(await req.text());\n}»);"],
  ["Deno.serve({ port: 1 }, «function (req) {}»);"],
  ["const options = { port: 1 };\nDeno.serve(options, «(req) => 1»);"],
  ["Deno.serve({ onError, handler: «(req) => 1» });"],
  ["Deno.serve(«(req, info) => console.info({ info: call.arguments })»);"],
  ['import { Hono } from "hono";\nfunction make() { const app = new Hono(); return app; }\nconst api = make();\nDeno.serve(«api.fetch»);'],
  ["if (import.meta.main) Deno.serve(«handler»);\nexport default function handler(req) {}"],
  ['// Deno.serve(a)\nconst s = "Deno.serve(b)";\nDeno.serve(«(req: Request) => <T>(s)»);'],
  [`${STD}\nconst handler = async (req: Request): Promise<Response> => 1;\nawait serve(«handler», { port: 1 });`],
  ['import { serve as run } from "server";\nrun(«() => 1»);', { "deno.json": '{"imports":{"server":"jsr:@std/http@0.200.0/server"}}' }],
  ['import * as http from "std/http/server.ts";\nhttp.serve(«() => 1»);'],
  ['import { serve } from "./deps.ts";\nserve(«() => 1»);', { "deps.ts": STD.replace("import", "export") }],
  ['import handler from "./a.ts";\nDeno.serve(«handler»);', { "a.ts": "export default (req) => 1;\nif (import.meta.main) Deno.serve(x);" }],
  ['import { cors } from "./a.ts";\nDeno.serve(«cors((req) => 1)»);', { "a.ts": "export function cors(next) { return (req) => next(req); }" }],
  ["export default { fetch: «(req) => 1» } satisfies Deno.ServeDefaultExport;"],
  ["const worker = { ...base, fetch: «(req) => 1» };\nexport default worker;"],
  [`${HONO}\nDeno.serve(«app.fetch»);`],
];

Deno.test("the handler is wrapped, nothing else changes, and a second run finds it done", () => {
  for (const [marked, beside] of WRAPPED) {
    const after = planned(marked.replace(/[«»]/g, ""), beside);
    assert.equal(
      after.replace(`${IMPORT}\n`, "").trimStart(),
      marked.replace("«", 'guard({ allow: "secret" }, ').replace("»", ")"),
    );
    assert.equal(planned(after, beside), undefined, after);
  }
});

const CALL = 'guard({ allow: "secret" }, ';
// deno-fmt-ignore
const REWRITTEN = [
  ["export default { async fetch(req: Request) { return 1; } };", `${IMPORT}\n\nexport default { fetch: ${CALL}async function (req: Request) { return 1; }) };`],
  ["function fetch() {}\nexport default { fetch };", `${IMPORT}\n\nfunction fetch() {}\nexport default { fetch: ${CALL}fetch) };`],
  [`${HONO}\nexport default app;`, `${HONO.replace("\n", `\n${IMPORT}\n`)}\nexport default { fetch: ${CALL}app.fetch) };`],
  ["import 'x' // why\r\n\r\nDeno.serve(() => 1)\r\n", "import 'x' // why\r\nimport { guard } from '../_shared/keygate/mod.ts'\r\n\r\nDeno.serve(guard({ allow: 'secret' }, () => 1))\r\n"],
  ['import "x"; Deno.serve(() => 1);', `import "x";\n${IMPORT}\n Deno.serve(${CALL}() => 1));`],
  ['/// <reference lib="x" />\n/** Of this. */\nDeno.serve(() => 1);', `/// <reference lib="x" />\n\n${IMPORT}\n/** Of this. */\nDeno.serve(${CALL}() => 1));`],
  ["\ufeff// é😀\n\nDeno.serve(() => 1);", `\ufeff// é😀\n\n${IMPORT}\n\nDeno.serve(${CALL}() => 1));`],
  ["const guard = 1;\nDeno.serve(() => guard);", `${IMPORT.replace("guard", "guard as guard2")}\n\nconst guard = 1;\nDeno.serve(guard2({ allow: "secret" }, () => guard));`],
];

Deno.test("the edit fits the file's shape, style and names", () => {
  for (const [before, after] of REWRITTEN) {
    assert.equal(planned(before), after);
    assert.equal(planned(after), undefined);
  }
});

// deno-fmt-ignore
const LEFT = [
  [/second argument/, "Deno.serve((req, info) => info.remoteAddr);"],
  [/second argument/, "Deno.serve((req, { remoteAddr }) => 1);"],
  [/second argument/, "Deno.serve((req, info) => ({ info }));"],
  [/second argument/, "Deno.serve((req, info) => table[info]);"],
  [/second argument/, "Deno.serve((...args) => 1);"],
  [/second argument/, "Deno.serve(function () { return arguments[1]; });"],
  [/second argument/, 'import { h } from "./a.ts";\nDeno.serve(h);', { "a.ts": "function g(a, b) { b; }\nexport { g as h };" }],
  [/second argument/, "const h = () => 1;\n{ const h = (a, b) => b; Deno.serve(h); }"],
  [/second argument/, "const wrap = (h) => (a, b) => h(a, b);\nDeno.serve(wrap(() => 1));"],
  [/second argument/, `${HONO}\napp.get("/", (c) => c.env.x);\nDeno.serve(app.fetch);`],
  [/type/, "Deno.serve((req, _info: Deno.ServeHandlerInfo) => 1);"],
  [/type/, "const h: Deno.ServeHandler = () => 1;\nDeno.serve(h);"],
  [/`this`/, "export default { a: 1, fetch() { return (() => this.a)(); } };"],
  [/plain method/, "export default { get fetch() { return h; } };"],
  [/cannot be followed/, "let h = () => 1;\nDeno.serve(h);"],
  [/cannot be followed/, "const h = () => 1;\nfunction start(h) { Deno.serve(h); }"],
  [/cannot be followed/, "const h = h;\nDeno.serve(h);"],
  [/cannot be followed/, "const w = () => w();\nDeno.serve(w());"],
  [/cannot be followed/, 'import { wrap } from "npm:wrap";\nexport default { fetch: wrap({}, () => 1) };'],
  [/uses Keygate already/, 'import { guard } from "./a.ts";\nDeno.serve((req) => guard(p, h)(req));', { "a.ts": STARTER }],
  [/not known/, "export default new Router();"],
  [/not written out/, "export default { fetch: () => 1, ...more };"],
  [/other code uses/, "const w = { fetch: () => 1 };\nw.fetch = other;\nexport default w;"],
  [/more than one/, PLAIN + PLAIN],
  [/more than one/, `${PLAIN}export default { fetch: () => 1 };`],
  [/more than one/, `${PLAIN}addEventListener("fetch", f);`],
  [/a\.ts, which it imports, starts/, `import "./a.ts";\n${PLAIN}`, { "a.ts": PLAIN }],
  [/through listen/, "for await (const c of Deno.listen({ port: 1 })) {}"],
  [/no Deno\.serve/, "export const handler = () => 1;"],
  [/more than one/, `function unused() { ${PLAIN} }\nawait app.listen({ port: 1 });`],
  [/more than one/, `const { serve } = Deno;\nserve(open);\n${PLAIN}`],
  [/own serve/, 'import { serve } from "npm:inngest";\nserve(() => 1);'],
  [/uses Keygate already/, `${IMPORT}\nDeno.serve((req) => guard(p, h)(req));`],
];

Deno.test("a shape that cannot be wrapped safely gets the reason and the manual steps", () => {
  for (const [reason, source, beside] of LEFT) {
    assert.throws(() => planned(source, beside), ({ message }) => {
      assert.match(message.split("\n")[0], reason, source);
      return message.includes(IMPORT);
    }, source);
  }
});

Deno.test("protect shows its diff, then guards one function and opens no other", async () => {
  const folder = writeFiles({
    [ENTRY]: PLAIN,
    "supabase/functions/other/index.ts": PLAIN,
    "supabase/config.toml":
      "auth.third_party.clerk.enabled = true\n[remotes.live.functions.f]\nverify_jwt = true\n",
  });
  const args = [
    "--function",
    "f",
    "--allow",
    "user",
    "--allow",
    "secret:cron*",
  ];
  const before = snapshot(folder);
  const diff = await protect(folder, [...args, "--dry-run"]);
  assert.match(
    diff,
    /^-Deno\.serve\(\(\) [^]*^\+Deno\.serve\(guard\([^]*^\+verify_jwt = false/m,
  );
  assert.deepEqual(snapshot(folder), before);

  assert.match(
    await protect(folder, args),
    /sign in with clerk[^]*remote live keeps verify_jwt on[^]*functions deploy f\n/,
  );
  assert.ok(
    read(folder, ENTRY).includes(
      '{ allow: ["user", "secret:cron*"], user: { withoutKey: true } }',
    ),
  );
  assert.deepEqual(
    readProject(folder).functions.map((
      { slug, verifyJwt },
    ) => [slug, verifyJwt]),
    [["f", false], ["other", true]],
  );

  edit(folder, `${MODULE}/mod.ts`, (text) => `${text}// Mine\n`);
  const after = snapshot(folder);
  assert.match(await protect(folder, args), /guarded already/);
  assert.deepEqual(snapshot(folder), after);
  await refuses(
    folder,
    ["--function", "f", "--allow", "anyone"],
    /another policy/,
  );
});

Deno.test("when protect refuses, verify_jwt stays on and nothing is copied", async () => {
  const secret = ["--function", "f", "--allow", "secret"];
  const config = (text) => ({ "supabase/config.toml": text });
  for (
    const [args, message, files] of [
      [["--function", "g", "--allow", "user"], /It has f\./],
      [["--function", "f"], /Say who may call/],
      [["--all", "--allow", "user"], /takes no --allow/],
      [["--all", "--except", "g"], /with --except\. It has f\./],
      [[...secret, "--function", "g"], /by hand/, {
        "supabase/functions/g/index.ts": "Deno.serve((_, info) => info);",
      }],
      [secret, /withSupabase.*migration table/, {
        [ENTRY]:
          'import { withSupabase } from "@supabase/server";\nexport default { fetch: withSupabase({ auth: "user" }, () => 1) };',
      }],
      [["--function", "f", "--allow", "users"], /must be a rule/],
      [["--function", "f", "--allow", 'secret:a"'], /--allow takes/],
      [
        ["--function", "f", "--webhook", "stripe", "--secret-env", "whsec_a"],
        /not its value/,
      ],
      [
        ["--function", "f", "--webhook", "strype", "--secret-env", "A"],
        /stripe/,
      ],
      [secret, /by hand/, { [ENTRY]: "Deno.serve((_, info) => info);" }],
      [secret, /index\.ts could not be read.*1:11/, { [ENTRY]: "Deno.serve(" }],
      [secret, /by hand/, config("functions = {}")],
      [
        secret,
        /elsewhere/,
        config('remotes.live.functions.f.entrypoint = "./x.ts"'),
      ],
      [
        secret,
        /of g too/,
        config('functions.g.entrypoint = "functions/f/index.ts"'),
      ],
    ]
  ) await refuses(writeFiles({ [ENTRY]: PLAIN, ...files }), args, message);
});

Deno.test("protect says what a webhook still needs", async () => {
  assert.match(
    await protect(writeFiles({ [ENTRY]: PLAIN }), [
      "--function=f",
      "--webhook=mercadopago",
      "--secret-env=HOOK_SECRET",
      "--dry-run",
    ]),
    /does not sign the body[^]*put HOOK_SECRET in supabase\/functions\/\.env/,
  );
});

Deno.test("a function protected as a webhook takes signed deliveries alone", async () => {
  const folder = writeFiles({
    [ENTRY]:
      "export default { async fetch(webhook) { return new Response(await webhook.text()); } };",
  });
  await onProject("add", folder, ["--no-function"]);
  const args = [
    "--function",
    "f",
    "--webhook",
    "github",
    "--secret-env",
    "HOOK_SECRET",
  ];
  assert.match(
    await protect(folder, args),
    /secrets set HOOK_SECRET=.*\n.*deploy f --no-verify-jwt/,
  );
  assert.match(await protect(folder, args), /guarded already/);

  const secret = crypto.randomUUID();
  const signatures = [secret, "another"].map((key) =>
    `sha256=${createHmac("sha256", key).update("hello").digest("hex")}`
  );
  const output = await succeed(Deno.execPath(), [
    "eval",
    "--no-config",
    `
    const { default: app } = await import("${
      pathToFileURL(join(folder, ENTRY))
    }");
    for (const signature of ${JSON.stringify(signatures)}) {
      const headers = { "x-hub-signature-256": signature };
      const response = await app.fetch(new Request("http://localhost/f", { method: "POST", headers, body: "hello" }));
      console.log(response.status, await response.text());
    }`,
  ], {
    env: {
      HOOK_SECRET: secret,
      SUPABASE_URL: "http://127.0.0.1",
      SUPABASE_PUBLISHABLE_KEY: newKey("publishable"),
    },
  });
  assert.match(output, /^200 hello$[^]*^401 .*invalid_signature/m);
});

Deno.test("a guard from a pasted starter or from a URL counts as there", () => {
  const url =
    "https://raw.githubusercontent.com/owner/keygate/v0.3.0/shared/mod.ts";
  for (const from of ["./gate.ts", url]) {
    const source =
      `import { guard } from "${from}";\nDeno.serve(${CALL}() => 1));`;
    assert.equal(planned(source, { "gate.ts": STARTER }), undefined);
  }
});

Deno.test("--function may be repeated, and warns of refused callers and service-role clients", async () => {
  const folder = writeFiles({
    [ENTRY]: `import { createClient } from "npm:@supabase/supabase-js@2";
const key = Deno.env.get("SUPABASE_SERVICE_ROLE_KEY");
const open = createClient(url, Deno.env.get("SUPABASE_ANON_KEY"));
const db = createClient(url, key);
Deno.serve(() => db.functions.invoke("g"));`,
    "supabase/functions/g/index.ts": PLAIN,
    "supabase/functions/stripe-webhook/index.ts": PLAIN,
  });
  const slugs = ["f", "g", "stripe-webhook"];
  const output = await protect(folder, [
    ...slugs.flatMap((slug) => ["--function", slug]),
    "--allow",
    "user",
  ]);
  assert.deepEqual(
    readProject(folder).functions.filter(({ verifyJwt }) => !verifyJwt).map((
      { slug },
    ) => slug),
    slugs,
  );
  assert.match(
    output,
    /g would refuse.*\n.*f\/index\.ts:\d sends a secret key.*\n.*--allow secret/,
  );
  assert.match(output, /stripe-webhook would refuse.*\n.*\n.*--webhook stripe/);
  assert.deepEqual(output.match(/\S+(?= builds a service-role)/g), [
    `${ENTRY}:5`,
  ]);
  assert.match(read(folder, ENTRY).split("\n")[4], /^const db/);
  assert.match(output, /deploy f g stripe-webhook --no-verify-jwt\n$/);

  assert.match(
    await protect(folder, ["--function", "g", "--allow", "user"]),
    /guarded already[^]*g would refuse a known caller/,
  );

  const { code, stderr } = await task(["protect", "send-mail"]);
  assert.deepEqual([code, /--function send-mail/.test(stderr)], [2, true]);
});

Deno.test("--claim becomes a demand on the user's token", () => {
  assert.equal(
    policyCode(
      parseRule(
        "secret --claim app_metadata.role=admin --claim app_metadata.role=owner --claim staff=true",
      ),
    ),
    '{ allow: ["user", "secret"], user: { withoutKey: true, claims: { "app_metadata.role": ["admin", "owner"], "staff": true } } }',
  );
  for (
    const [line, message] of [
      ["--claim role", /a path and a value/],
      ['--claim role=a"b', /a path and a value/],
      ["--claim user_metadata.role=admin", /edit user_metadata/],
      ["publishable --claim role=admin", /keeps nobody out/],
      ["--webhook a --webhook b", /only once/],
    ]
  ) assert.throws(() => parseRule(line), message);
});

Deno.test("a terminal user changes or skips a line, and only a yes carries the plan out", () => {
  const plan = (target, wanted) => ({ target, wanted });
  const entries = ["a", "b"].map((slug) => ({
    target: { slug },
    calls: [],
    reasons: [],
    guarding: plan({ slug }, { rules: ["user"] }),
  }));
  const { log } = console;
  const rulesAfter = (...answers) => {
    console.log = () => {};
    try {
      return confirm(entries, plan, () => answers.shift() ?? null)?.map((
        { guarding },
      ) => guarding?.wanted.rules.join());
    } finally {
      console.log = log;
    }
  };
  assert.deepEqual(
    rulesAfter("9", "1", "nonsense", "1", "publishable", "b", "skip", "y"),
    ["publishable", undefined],
  );
  for (const answers of [["n"], [""], [], ["1"]]) {
    assert.equal(rulesAfter(...answers), undefined);
  }
});
