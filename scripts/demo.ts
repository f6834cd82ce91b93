import { createHmac, randomUUID } from "node:crypto";
import {
  createClient,
  FunctionsHttpError,
} from "npm:@supabase/supabase-js@2.120.1";
import { runCommand } from "../tools/lib/command.ts";
import { newKey } from "../tools/lib/keys.ts";
import { formatTable } from "../tools/lib/table.ts";
import { sign, userClaims } from "../tools/local/gateway/keys.ts";
import { startStack } from "../tools/local/stack.ts";
import { type Account, signUp } from "../tools/local/users.ts";

type Answer = {
  status: number;
  body: {
    code?: string;
    role?: string;
    key?: string;
    notes?: { body: string }[];
  };
};
/** A way of calling, and its name for the table. */
type Client = {
  via: string;
  call(slug: string, body?: object): Promise<Answer>;
};
type Scene = [
  who: string,
  sends: string,
  client: Client,
  expected: string,
  slug?: string,
];

const CHROME =
  "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0.0.0 Safari/537.36";
const help = `
Usage: deno task demo

Boots the local stack and shows who is admitted, as which role, and which notes they see.`;

await runCommand({ help, options: {} }, async () => {
  console.log("Starting Postgres, Auth and the functions…\n");
  await using stack = await startStack();
  const { url, keys } = stack;
  const publishable = keys.publishable.default;
  const secret = keys.secret.default;
  const [a, b] = [await signUp(stack), await signUp(stack)];
  const expired = await sign({ ...userClaims(a.id), exp: 1 }, keys.signing[0]);
  const oauthToken = await sign(
    { ...userClaims(a.id), client_id: "assistant" },
    keys.signing[0],
  );
  const stripeSecret = randomUUID();
  await stack.restartFunctions({ STRIPE_WEBHOOK_SECRET: stripeSecret });
  const asA = await supabaseJs(url, publishable, a);
  const asB = plainFetch(url, publishable, b.token);

  await stack.database.postgres.exec("truncate public.notes");
  await asA.call("notes", { body: "public", is_public: true });
  await asA.call("notes", { body: "A's" });
  await asB.call("notes", { body: "B's" });
  const appKey = async (...scopes: string[]): Promise<Client> => {
    const { body } = await asB.call("app-keys", { name: "demo", scopes });
    return plainFetch(url, "", body.key);
  };
  await stack.database.postgres.exec(
    `insert into public.budgets (owner_id, balance) values ('${a.id}', 10), ('${a.id}', 0)`,
  );
  const transfer = { from: 1, to: 2, amount: 5 };

  // deno-fmt-ignore
  const scenes: Scene[] = [
    ["signed out", "publishable key", await supabaseJs(url, publishable), "200|anon|public"],
    ["user A", "publishable key + token", asA, "200|authenticated|public, A's"],
    ["user B", "publishable key + token", asB, "200|authenticated|public, B's"],
    ["server", "secret key", await supabaseJs(url, secret), "200|service_role|public, A's, B's"],
    ["server for B", "secret key + token", plainFetch(url, secret, b.token), "200|authenticated|public, B's"],
    ["old app", "legacy anon key", await supabaseJs(url, keys.anon), "200|anon|public"],
    ["old webhook", "service_role as Bearer", plainFetch(url, "", keys.serviceRole), "200|service_role|public, A's, B's"],
    ["stranger", "nothing", plainFetch(url, ""), "401 missing_api_key|-|-"],
    ["stranger", "a made-up secret key", plainFetch(url, newKey("secret")), "401 invalid_api_key|-|-"],
    ["user A", "an expired token", plainFetch(url, publishable, expired), "401 expired_token|-|-"],
    ["web page", "secret key", plainFetch(url, secret, "", CHROME), "401 secret_key_in_browser|-|-"],
    ["scheduler", "secret key \"cron\"", plainFetch(url, keys.secret.cron), "200|-|-", "purge-notes"],
    ["server", "secret key \"default\"", plainFetch(url, secret), "403 key_not_allowed|-|-", "purge-notes"],
    ["Stripe", "a signed event", stripe(url, stripeSecret), "200|-|-", "stripe-webhook"],
    ["stranger", "a forged event", stripe(url, randomUUID()), "401 invalid_signature|-|-", "stripe-webhook"],
    ["A's assistant", "an OAuth token alone", mcpClient(url, oauthToken), "200|-|public, A's", "mcp"],
    ["new assistant", "nothing", mcpClient(url, ""), "401 user_required|-|-", "mcp"],
    ["B's script", "an app key to read", sending(await appKey("notes:read")), "200|-|public, B's", "notes-api"],
    ["B's script", "an app key to write", sending(await appKey("notes:write")), "403 missing_scope|-|-", "notes-api"],
    ["user A", "A's budgets, in SQL", sending(asA, transfer), "200|-|-", "transfer"],
    ["user B", "A's budgets, in SQL", sending(asB, transfer), "404 budget_not_found|-|-", "transfer"],
  ];

  const rows = [[
    "Who",
    "Sends",
    "Via",
    "Calls",
    "Status",
    "Postgres role",
    "Notes visible",
    "",
  ]];
  let wrong = 0;
  for (const [who, sends, client, expected, slug] of scenes) {
    const { status, body } =
      await (slug ? client.call(slug, {}) : client.call("notes"));
    const role = slug ? undefined : (await client.call("whoami")).body.role;
    const notes = body.notes?.map((note) => note.body).reverse().join(", ");
    const seen = [
      `${status} ${body.code ?? ""}`.trim(),
      role ?? "-",
      notes ?? "-",
    ];
    const right = seen.join("|") === expected;
    if (!right) wrong++;
    rows.push([
      who,
      sends,
      client.via,
      slug ?? "notes",
      ...seen,
      right ? "" : `WRONG, expected ${expected}`,
    ]);
  }
  console.log(formatTable(rows));
  console.log(
    wrong
      ? `\n${wrong} of ${scenes.length} rows are wrong.`
      : `\nAll ${scenes.length} rows are as they should be.`,
  );
  return wrong ? 1 : 0;
});

async function supabaseJs(
  url: string,
  key: string,
  account?: Account,
): Promise<Client> {
  const supabase = createClient(url, key, {
    auth: { persistSession: false, autoRefreshToken: false },
  });
  if (account) await supabase.auth.signInWithPassword(account);
  return {
    via: "supabase-js",
    async call(slug, body) {
      const { data, error, response } = await supabase.functions.invoke(slug, {
        method: body ? "POST" : "GET",
        body,
      });
      if (!response) throw error;
      return {
        status: response.status,
        body: error instanceof FunctionsHttpError
          ? await response.json()
          : data,
      };
    },
  };
}

function plainFetch(
  url: string,
  apikey: string,
  token = "",
  agent = "",
): Client {
  const given = {
    apikey,
    authorization: token && `Bearer ${token}`,
    "user-agent": agent,
  };
  const headers = Object.entries(given).filter(([, value]) => value);
  return {
    via: "fetch",
    async call(slug, body) {
      const init = {
        method: body ? "POST" : "GET",
        headers,
        body: JSON.stringify(body),
      };
      const response = await fetch(`${url}/functions/v1/${slug}`, init);
      return { status: response.status, body: await response.json() };
    },
  };
}

/** A client that always posts this body, or with none sends a GET. */
function sending({ via, call }: Client, body?: object): Client {
  return { via, call: (slug) => call(slug, body) };
}

function stripe(url: string, secret: string): Client {
  return {
    via: "webhook",
    async call(slug) {
      const body = JSON.stringify({ id: randomUUID(), type: "invoice.paid" });
      const time = Math.floor(Date.now() / 1000);
      const hmac = createHmac("sha256", secret).update(`${time}.${body}`);
      const response = await fetch(`${url}/functions/v1/${slug}`, {
        method: "POST",
        headers: { "stripe-signature": `t=${time},v1=${hmac.digest("hex")}` },
        body,
      });
      return { status: response.status, body: await response.json() };
    },
  };
}

/** Calls the tool `list_notes`, whose result comes as one server-sent event. */
function mcpClient(url: string, token: string): Client {
  return {
    via: "MCP",
    async call(slug) {
      const response = await fetch(`${url}/functions/v1/${slug}`, {
        method: "POST",
        headers: {
          "accept": "application/json, text/event-stream",
          "content-type": "application/json",
          ...token && { authorization: `Bearer ${token}` },
        },
        body: JSON.stringify({
          jsonrpc: "2.0",
          id: 1,
          method: "tools/call",
          params: { name: "list_notes" },
        }),
      });
      const { status, ok } = response;
      if (!ok) return { status, body: await response.json() };
      const [, event] = (await response.text()).split("data: ");
      const [{ text }] = JSON.parse(event).result.content;
      return { status, body: { notes: JSON.parse(text) } };
    },
  };
}
