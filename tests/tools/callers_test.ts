import assert from "node:assert/strict";
import { join } from "node:path";
import { fixFor, propose } from "../../tools/callers/advice.ts";
import { readFunctions } from "../../tools/callers/known.ts";
import { findCallers } from "../../tools/callers/mod.ts";
import { flagsOf } from "../../tools/callers/rule.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { newProjectKeys } from "../../tools/local/gateway/keys.ts";
import { readProject } from "../../tools/project/mod.ts";
import { succeed, writeFiles } from "../support/command.ts";

const PLAIN = "Deno.serve(() => new Response());\n";
const keys = await newProjectKeys();
const entry = (slug) => `supabase/functions/${slug}/index.ts`;

async function search(slugs, files) {
  const project = readProject(
    writeFiles({
      ...Object.fromEntries(slugs.map((slug) => [entry(slug), PLAIN])),
      ...files,
    }),
  );
  return {
    project,
    callers: await findCallers(
      project,
      readFunctions(project.functions),
      undefined,
    ),
  };
}

const summary = (calls) =>
  [
    ...new Set(calls.map(({ kind, sends, bearer, signedOut }) =>
      [kind, sends, bearer, signedOut && "signed out"].filter(Boolean).join(
        ", ",
      )
    )),
  ].sort().join(" + ");

/** Each case has a function and a folder of its own in one repository, and FN stands for its name. */
function table(name, cases) {
  Deno.test(name, async () => {
    const slugOf = (index) => `fn-${index}`;
    const files = cases.flatMap(([, own], index) =>
      Object.entries(own).map(([path, text]) => [
        path.startsWith("supabase/")
          ? path.replace("FN", slugOf(index))
          : `app${index}/${path}`,
        text.replaceAll("FN", slugOf(index)),
      ])
    );
    const { callers } = await search(cases.map((_, index) => slugOf(index)), {
      "web/auth.ts": "client.auth.signInWithPassword(form);",
      ...Object.fromEntries(files),
    });
    const wrong = cases.flatMap(([wanted, own], index) => {
      const got = summary(callers.get(slugOf(index)));
      return got === wanted
        ? []
        : [`"${got}", not "${wanted}", for ${Object.values(own).join("\n")}`];
    });
    assert.equal(wrong.join("\n\n"), "");
  });
}

const USER = "app, user";
const SESSION =
  "{ headers: { Authorization: `Bearer ${session.access_token}` } }";

// deno-fmt-ignore
table("the app's calls are found in each language", [
  [USER, { "a.ts": "await supabase.functions\n  .invoke<{ ok: boolean }>(\n  'FN', { body });" }],
  [USER, { "a.js": "const Go = () => <a onClick={() => db?.functions.invoke(`FN/items?id=${id}`)}>Don't</a>;" }],
  [USER, { "a.ts": 'const { functions } = useClient();\nfunctions.invoke("FN");' }],
  [USER, { "a.vue": '<template><p>It\'s {{ a }}</p></template>\n<script setup lang="ts">\nuseSupabaseClient().functions.invoke("FN");\n</script>' }],
  [USER, { "a.svelte": '<button on:click={() => supabase.functions.invoke("FN")}>Go</button>' }],
  [USER, { "a.js": '// @flow\nfunction go(a: ?{| b: 1 |}) { supabase.functions.invoke("FN"); }' }],
  [USER, { "a.dart": "Future<void> go() async {\n  await Supabase.instance.client.functions.invoke(\n    'FN',\n    body: {'a': 1},\n  );\n}" }],
  [USER, { "a.kt": 'suspend fun go() { supabase.functions.invoke(body = b, function = "FN") }' }],
  [USER, { "a.kt": 'suspend fun go() = supabase.functions("FN") { setBody(b) }' }],
  [USER, { "a.kt": 'val call = supabase.functions.buildEdgeFunction(function = "FN")' }],
  [USER, { "a.swift": 'let r: Reply = try await supabase.functions\n  .invoke("FN", options: .init(body: b))' }],
  [USER, { "a.py": 'client.functions.invoke("FN", invoke_options={"body": b})' }],
  [USER, { "a.ts": `fetch(\`\${url}/functions/v1/FN\`, ${SESSION});` }],
  [USER, { "a.ts": `fetch("https://ref.functions.supabase.co/FN", ${SESSION});` }],
  [USER, { "a.ts": `fetch(url + "/functions/v1/" + "FN", ${SESSION});` }],
]);

// deno-fmt-ignore
table("what only looks like a call is none", [
  ["", { "a.ts": '// supabase.functions.invoke("FN")\n/* fetch("/functions/v1/FN") */' }],
  ["", { "a.py": '# client.functions.invoke("FN")' }],
  ["", { "a.ts": 'supabase.functions.invoke("FN-v2"); fetch(`${url}/functions/v1/FN_old`);' }],
  ["", { "a.ts": 'supabase.from("FN").select();\nsupabase.functions.invoke("other", { body: { action: "FN" } });' }],
  ["", { "a.ts": 'console.log("Deployed to /functions/v1/FN");' }],
  ["", { "a.test.ts": 'supabase.functions.invoke("FN");', "README.md": "curl $URL/functions/v1/FN" }],
  ["", { ".gitignore": "out\n", "out/a.js": 'supabase.functions.invoke("FN");' }],
  ["", { "x/supabase/config.toml": "", "x/src/a.ts": 'supabase.functions.invoke("FN");' }],
  ["", { "a.ts": 'export const run = (name) => supabase.functions.invoke(name);', "b.ts": 'const run = (a) => a;\nrun("FN");' }],
]);

// deno-fmt-ignore
table("the app's own constants and helpers are followed", [
  [USER, { "a.ts": 'const NAME = "FN";\nsupabase.functions.invoke(NAME);' }],
  [USER, { "a.ts": 'function go(old) { const name = old ? "gone" : "FN"; supabase.functions.invoke(name); }' }],
  [USER, { "a.ts": 'for (const name of ["gone", "FN"]) supabase.functions.invoke(name);' }],
  [USER, { "a.ts": '["FN"].map((name) => supabase.functions.invoke(name));' }],
  [USER, { "src/names.ts": 'export const EDGE = { go: "FN" } as const;', "src/a.ts": 'import { EDGE } from "@/names";\nsupabase.functions.invoke(EDGE.go);' }],
  ["", { "names.ts": 'export const EDGE = { go: "gone", stay: "FN" };', "a.ts": 'import { EDGE } from "./names";\nsupabase.functions.invoke(EDGE.go);' }],
  [USER, { "edge.ts": "export async function run<T>(name: string, body) { return supabase.functions.invoke(name, { body }); }", "a.ts": 'import { run as go } from "./edge";\ngo<string>("FN", {});' }],
  [USER, { "edge.ts": "export const callEdge = (client, name) => client.functions.invoke(name);", "retry.ts": 'import { callEdge } from "./edge";\nexport const withRetry = (name) => retry(() => callEdge(db, name));', "names.ts": 'export enum Names { Go = "FN" }', "a.ts": 'import { Names } from "./names";\nimport { withRetry } from "./retry";\nwithRetry(Names.Go);' }],
  [USER, { "a.ts": "function go({ fn, body }) { return supabase.functions.invoke(fn, { body }); }\ngo({ body: 1, fn: 'FN' });" }],
  [USER, { "api.ts": `class Api {\n  private base = \`\${url}/functions/v1\`;\n  private send(path) { return fetch(\`\${this.base}\${path}\`, ${SESSION}); }\n  list() { return this.send("/FN/list"); }\n}` }],
  [USER, { "use.ts": "export function useEdge() { const call = useCallback(async (name) => supabase.functions.invoke(name), []); return { call }; }", "a.tsx": 'import { useEdge } from "./use";\nconst A = () => { const { call } = useEdge(); call("FN"); };' }],
  [USER, { "url.ts": "export function urlOf(name) { return `${base}/functions/v1/${name}`; }", "a.ts": `import { urlOf } from "./url";\nfetch(urlOf("FN"), ${SESSION});` }],
  [USER, { "config.ts": "export const URLS = { sendLink: `${base}/functions/v1/FN` };", "a.ts": `import { URLS } from "./config";\nfetch(URLS.sendLink, ${SESSION});` }],
  [USER, { "a.ts": `const base = import.meta.env.VITE_FUNCTIONS_URL;\nfetch(\`\${base}/FN\`, ${SESSION});` }],
  [USER, { "a.ts": "const http = axios.create({ baseURL: `${url}/functions/v1`, headers: { Authorization: `Bearer ${session.access_token}` } });\nhttp.post('/FN', body);" }],
  [USER, { "edge.dart": "class Edge {\n  Future<Map> callEdge(String name, {Map? body}) async {\n    return (await _client.functions.invoke(name, body: body)).data;\n  }\n}", "names.dart": "class Names {\n  static const go = 'FN';\n}", "a.dart": "void go() { edge.callEdge(Names.go); }" }],
  ["", { "a.ts": 'const run = (name, action) => supabase.functions.invoke(name, { body: { action } });\nrun("gone", "FN");' }],
  [USER, { "a.ts": `function send(method, name) {\n  const address = \`\${base}/functions/v1/\${name}\`;\n  return fetch(address, ${SESSION});\n}\nsend("POST", "FN");` }],
  [USER, { "a.ts": 'const run = (options) => supabase.functions.invoke(options.name);\nrun({ name: "FN" });' }],
  ["app, unknown", { "a.ts": 'import { invokeEdge } from "a-package";\ninvokeEdge("FN");' }],
  [USER, { "a.swift": 'func send<T>(_ name: String) async throws -> T {\n  try await client.functions.invoke(name)\n}\nfunc go() async { await send("FN") }' }],
  [USER, { "a.py": 'def run(name, body):\n    return client.functions.invoke(name, body)\n\nrun("FN", {})' }],
]);

const URL_ = "`${url}/functions/v1/FN`";
// deno-fmt-ignore
table("what a call sends is read from its headers and its client", [
  ["app, public key, alone", { "a.ts": `fetch(${URL_}, { headers: { Authorization: \`Bearer \${import.meta.env.VITE_SUPABASE_PUBLISHABLE_KEY}\` } });` }],
  ["app, public key", { "a.ts": `const KEY = "${keys.anon}";\nfetch(${URL_}, { headers: { apikey: KEY, Authorization: "Bearer " + KEY } });` }],
  ["app, public key", { "a.ts": "supabase.functions.invoke('FN', { headers: { Authorization: `Bearer ${ANON_KEY}` } });" }],
  [USER, { "a.ts": `fetch(${URL_}, { headers: { apikey: ANON, Authorization: \`Bearer \${token ?? ANON}\` } });` }],
  [USER, { "a.ts": `function go() {\n  const headers = { apikey: ANON };\n  if (session) headers.Authorization = \`Bearer \${session.access_token}\`;\n  fetch(${URL_}, { headers });\n}` }],
  [USER, { "h.ts": "export const authHeaders = async () => ({ Authorization: `Bearer ${await idToken()}` });", "a.ts": `import { authHeaders } from "./h";\nfetch(${URL_}, { headers: await authHeaders() });` }],
  ["app, nothing", { "a.ts": `fetch(${URL_}, { method: "POST", headers: { "Content-Type": "application/json" } });` }],
  ["app, unknown", { "a.ts": `export const go = (headers) => fetch(${URL_}, { headers });` }],
  ["app, own secret", { "a.ts": `fetch(${URL_}, { headers: { "x-admin-secret": process.env.ADMIN_SECRET } });` }],
  ["app, secret key", { "admin.ts": "export const db = createClient(url, process.env.SUPABASE_SERVICE_ROLE_KEY);", "a.ts": 'import { db } from "./admin";\ndb.functions.invoke("FN");' }],
  ["app, secret key", { "a.py": 'key = os.environ["SUPABASE_SECRET_KEY"]\nclient = create_client(url, key)\nclient.functions.invoke("FN")' }],
  ["app, secret key, alone", { "a.py": 'def go():\n    headers = {"Authorization": f"Bearer {SERVICE_ROLE_KEY}"}\n    requests.post(f"{URL}/functions/v1/FN", headers=headers)' }],
  ["app, secret key, refused", { "ci.yml": 'run: |\n  curl -X POST \\\n    -H "Authorization: Bearer ${{ secrets.SUPABASE_SECRET_KEY }}" \\\n    https://ref.supabase.co/functions/v1/FN' }],
  ["app, public key", { "ci.yml": 'env:\n  KEY: ${{ secrets.ANON_KEY }}\nrun: curl "$URL/functions/v1/FN" -H "apikey: $KEY"' }],
  ["app, nothing", { "a.swift": 'func go() async {\n  let url = URL(string: "\\(base)/functions/v1/FN")!\n  var request = URLRequest(url: url)\n  try await URLSession.shared.data(for: request)\n}' }],
  ["app, public key, alone", { "a.swift": 'func go() {\n  let url = URL(string: "\\(base)/functions/v1/FN")!\n  var request = URLRequest(url: url)\n  request.setValue("Bearer \\(anonKey)", forHTTPHeaderField: "Authorization")\n}' }],
  [USER, { "a.kt": 'fun go() {\n  client.post("$base/functions/v1/FN") {\n    header("Authorization", "Bearer $accessToken")\n  }\n}' }],
  ["app, public key", { "app/api/route.ts": 'createClient(url, ANON_KEY).functions.invoke("FN");' }],
  [USER, { "app/api/route.ts": 'createServerClient(url, ANON_KEY, { cookies }).functions.invoke("FN");' }],
  ["app, socket", { "a.ts": 'new WebSocket("wss://ref.supabase.co/functions/v1/FN");' }],
  ["app, user, signed out", { "pages/Login.tsx": 'supabase.functions.invoke("FN");' }],
  ["app, user, signed out", { "a.ts": 'async function join() {\n    await supabase.auth.signUp(form);\n    supabase.functions.invoke("FN");\n}' }],
]);

const sibling = (code) => ({ "supabase/functions/calls-FN/index.ts": code });
const SERVICE = 'const key = Deno.env.get("SUPABASE_SERVICE_ROLE_KEY")!;\n';
// deno-fmt-ignore
table("a function's call to another counts by what it presents", [
  ["function, secret key", sibling(`${SERVICE}const db = createClient(url, key);\ndb.functions.invoke("FN");`)],
  ["function, secret key, alone", sibling(`${SERVICE}fetch(${URL_}, { headers: { Authorization: \`Bearer \${key}\` } });`)],
  ["function, secret key, refused", sibling(`${SERVICE}fetch(${URL_}, { headers: { apikey: anonKey, Authorization: \`Bearer \${key}\` } });`)],
  ["function, public key", sibling('createClient(url, Deno.env.get("SUPABASE_ANON_KEY")).functions.invoke("FN");')],
  ["function, user", sibling('Deno.serve((req) => {\n  const db = createClient(url, anonKey, { global: { headers: { Authorization: req.headers.get("Authorization") } } });\n  db.functions.invoke("FN");\n});')],
  ["function, unknown + function, user", {
    ...sibling(`Deno.serve((req) => {\n  const authHeader = req.headers.get("Authorization");\n  fetch(${URL_}, { headers: { Authorization: authHeader } });\n});`),
    "a.ts": 'supabase.functions.invoke("calls-FN");\nsupabaseAdmin.functions.invoke("calls-FN");',
  }],
  ["function, own secret", sibling(`fetch(${URL_}, { headers: { Authorization: \`Bearer \${Deno.env.get("INTERNAL_SECRET")}\` } });`)],
]);

const LINK = "sender, link";
// deno-fmt-ignore
table("an address that is handed out is no call with a key", [
  [LINK, sibling(`const params = new URLSearchParams({ redirect_uri: ${URL_} });`)],
  [LINK, sibling(`const back = ${URL_};\nfetch("https://pay.example", { headers: { Authorization: token }, body: JSON.stringify({ url: back }) });`)],
  [LINK, sibling('const html = `<a href="${url}/functions/v1/FN?token=${token}">Stop</a>`;\nmail.send({ to, html });')],
  [LINK, { "a.tsx": `const A = () => <img src={${URL_}} />;` }],
  [LINK, { "a.tsx": `const A = () => { const address = ${URL_}; return <code>{address}</code>; };` }],
  [LINK, { "a.ts": `window.location.href = ${URL_};` }],
  [LINK, { "a.html": '<form action="https://ref.supabase.co/functions/v1/FN"></form>' }],
  [LINK, { "a.dart": "void go() { launchUrl(Uri.parse('$base/functions/v1/FN')); }" }],
  [`${USER} + ${LINK}`, { "a.ts": `supabase.functions.invoke("FN");\nwindow.open(${URL_});` }],
]);

const job = (headers) => ({
  "cron.sql":
    `select cron.schedule('nightly-FN', '0 3 * * *', $$ select net.http_post(\n  url := 'https://ref.supabase.co/functions/v1/FN', -- it's late\n  ${headers}) $$);`,
});
const VAULT = (name) =>
  `(select decrypted_secret from vault.decrypted_secrets where name = '${name}')`;
// deno-fmt-ignore
table("what SQL sends is read from its request", [
  ["sql, nothing", job("body := '{}'")],
  ["sql, public key, alone", job(`headers := '{"Content-Type": "application/json", "Authorization": "Bearer ${keys.anon}"}'::jsonb`)],
  ["sql, public key", job(`headers => jsonb_build_object('apikey', ${VAULT("publishable_key")})`)],
  ["sql, secret key", job(`headers := jsonb_build_object('é', 'é', 'apikey', ${VAULT("secret_key")})`)],
  ["sql, secret key, alone", job(`headers := jsonb_build_object('Authorization', 'Bearer ' || ${VAULT("service_role_key")})`)],
  ["sql, secret key, alone", job(`headers := format('{"Authorization": "Bearer %s"}', current_setting('app.service_key'))::jsonb`)],
  ["sql, secret key, refused", job(`headers := '{"Authorization": "Bearer ${newKey("secret")}"}'`)],
  ["sql, own secret", job(`headers := jsonb_build_object('x-cron-secret', ${VAULT("cron_secret")})`)],
  ["sql, unknown", job(`headers := jsonb_build_object('Authorization', 'Bearer ' || ${VAULT("k")})`)],
  ["sql, secret key, alone", { "a.sql": `create function notify_row() returns trigger language plpgsql as $$
    declare v_key text; v_base text := current_setting('app.functions');
    begin
      select decrypted_secret into v_key from vault.decrypted_secrets where name = 'service_role_key';
      perform net.http_post(v_base || '/FN', to_jsonb(new), '{}', jsonb_build_object('Authorization', 'Bearer ' || v_key));
    end $$;` }],
  ["sql, public key", { "a.sql": `create function call_edge(name text) returns void language sql as $$
    select net.http_post(url := current_setting('app.url') || '/functions/v1/' || name, headers := jsonb_build_object('apikey', ${VAULT("anon_key")})) $$;
    select cron.schedule('by-helper', '* * * * *', $$ select call_edge('FN') $$);` }],
]);

const reads = (header, variable = "HOOK_SECRET") =>
  `Deno.serve((req) => check(req.headers.get("${header}"), Deno.env.get("${variable}")));`;
// The slug, its code, the rule, and what must come first.
// deno-fmt-ignore
const SENDERS = [
  ["payments", reads("Stripe-Signature", "STRIPE_ENDPOINT_SECRET"), "--webhook stripe --secret-env STRIPE_ENDPOINT_SECRET"],
  ["paddle-webhook", PLAIN, "--webhook paddle --secret-env PADDLE_WEBHOOK_SECRET"],
  ["mercado-pago-events", reads("x-signature"), "--webhook mercadopago --secret-env HOOK_SECRET"],
  ["lemon-orders", reads("x-signature"), "--webhook lemonsqueezy --secret-env HOOK_SECRET"],
  ["chat-in", `${reads("x-hub-signature-256", "APP_SECRET")}\nurl.searchParams.get("hub.challenge");`, "--webhook meta --secret-env APP_SECRET --verify-token-env META_VERIFY_TOKEN"],
  ["users-in", `import { Webhook } from "npm:svix";\n${reads("svix-signature")}`, "--webhook standard --secret-env HOOK_SECRET"],
  ["send-code", PLAIN, "--webhook standard --secret-env SMS_SECRET"],
  ["telegram-webhook", PLAIN, "--webhook telegram --secret-env TELEGRAM_WEBHOOK_SECRET", /only once it has been given one/],
  ["stripe-both", reads("stripe-signature", 'A_WEBHOOK_SECRET") ?? Deno.env.get("B_WEBHOOK_SECRET'), "--webhook stripe --secret-env A_WEBHOOK_SECRET", /any of A_WEBHOOK_SECRET, B_/],
  ["stripe-webhook", PLAIN, "--allow user --webhook stripe --secret-env STRIPE_WEBHOOK_SECRET"],
  ["rides-webhook", `${PLAIN}\nurl.searchParams.get("hub.challenge");`, undefined, /Any other sender/],
  ["whatsapp-webhook", PLAIN, undefined, /Any other sender/],
  ["courier-events", reads("x-courier-signature"), undefined, /Any other sender/],
  ["google-callback", PLAIN, undefined, /No key rule fits/],
  ["switched-off", PLAIN, undefined, /No caller was found.*delete it/],
  ["register-webhook", PLAIN, "--allow user"],
  ["stripe-checkout", 'const cors = { "Access-Control-Allow-Headers": "stripe-signature" };', "--allow user"],
  ["sync-now", reads("x-cron-secret"), undefined, /Any other sender/],
  ["send-otp", PLAIN, "--allow user", /signed-out visitors.*--allow publishable/],
];

Deno.test("a sender is known by its signature, the config or the name, and never gets a key rule", async () => {
  const { project, callers } = await search([], {
    ...Object.fromEntries(SENDERS.map(([slug, code]) => [entry(slug), code])),
    "a.ts": [
      "register-webhook",
      "stripe-checkout",
      "stripe-webhook",
      "send-otp",
      "sync-now",
    ].map((slug) => `db.functions.invoke("${slug}");`).join("\n"),
    "supabase/config.toml":
      `[auth.hook.send_sms]\nenabled = true\nuri = "http://host.docker.internal:54321/functions/v1/send-code"\nsecrets = "env(SMS_SECRET)"
[auth.hook.send_email]\nenabled = false\nuri = "https://ref.supabase.co/functions/v1/switched-off"`,
  });
  for (const [slug, , flags, reason = /^$/] of SENDERS) {
    const { wanted, first } = propose(slug, callers.get(slug), { project });
    assert.equal(wanted && flagsOf(wanted), flags, slug);
    assert.match(first.join("\n"), reason, slug);
  }
  assert.deepEqual(
    callers.get("send-code").map(({ kind, location }) => [kind, location]),
    [["auth_hook", { file: "supabase/config.toml", line: 3 }]],
  );
});

Deno.test("the search covers the repository above the project, and names each call site", async () => {
  const root = writeFiles({
    [`backend/${entry("pay")}`]: PLAIN,
    "apps/web/pay.ts": '\r\n// Pays.\r\nsupabase.functions.invoke("pay");',
    "apps/old/pay.ts": new Uint8Array([
      0xff,
      0xfe,
      ...[...'db.functions.invoke("pay")'].flatMap((
        letter,
      ) => [letter.charCodeAt(0), 0]),
    ]),
  });
  await succeed("git", ["init", "-q"], { cwd: root });
  const project = readProject(join(root, "backend"));
  const calls =
    (await findCallers(project, readFunctions(project.functions), undefined))
      .get("pay");
  assert.equal(
    fixFor("pay", calls, propose("pay", calls)),
    "It is called by the app (../apps/old/pay.ts:1, ../apps/web/pay.ts:3). Signed-out visitors will be refused, and every signed-in user admitted.\nRun: npx keygate protect --function pay --allow user",
  );
});

Deno.test("an app with no sign-in, or with another provider's, is not told that user will do", async () => {
  const app = { "a.ts": 'createClient(url, anonKey).functions.invoke("f");' };
  const pages = Object.fromEntries(
    Array.from({ length: 20 }, (_, index) => [`page${index}.ts`, ""]),
  );
  for (
    const [files, reason] of [[pages, /has no sign-in/], [{
      "supabase/config.toml": "auth.third_party.clerk.enabled = true",
    }, /sign in with clerk/]]
  ) {
    const { project, callers } = await search(["f"], { ...app, ...files });
    assert.match(
      propose("f", callers.get("f"), { project }).first.join(),
      reason,
    );
  }
});

Deno.test("a linked project folder and a function's odd name do not mislead the search", async () => {
  const root = writeFiles({
    [`backend/${entry("pay")}`]: PLAIN,
    "backend/supabase/config.toml": '[functions."a+("]',
    "web.ts": 'supabase.functions.invoke("pay");',
  });
  await succeed("git", ["init", "-q"], { cwd: root });
  const link = join(writeFiles({}), "link");
  Deno.symlinkSync(join(root, "backend"), link);
  const project = readProject(link);
  const callers = await findCallers(
    project,
    readFunctions(project.functions),
    undefined,
  );
  assert.deepEqual(callers.get("pay").map(({ location }) => location.file), [
    "../web.ts",
  ]);
});
