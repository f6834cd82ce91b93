// Each recipe runs under `dev`, after the steps that its own text gives and no others.
import assert from "node:assert/strict";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import postgres from "npm:postgres@4.3.0";
import { succeed } from "../support/command.ts";
import { startProviders } from "../support/providers.ts";
import { follow, keygate, recipesOf, serve } from "../support/recipes.ts";
import { hmac, newSecret, signed } from "../support/senders.ts";
import { now } from "../support/time.ts";

const REFUSED = "401 invalid_signature";
const BAD_BODIES = ["", "{", "null", "{}"];
const secret = newSecret();
const providers = await startProviders();
const VARIABLES = {
  ...providers.variables,
  ...Object.fromEntries(
    [
      "STRIPE_WEBHOOK_SECRET",
      "SHOPIFY_SECRET",
      "AUTH_HOOK_SECRET",
      "ACME_SECRET",
      "CALLBACK_TOKEN",
      "LOVABLE_API_KEY",
    ].map((name) => [name, secret]),
  ),
};

/** One test for a page, with a step for each of its recipes. */
function onPage(page, checks, afterwards?) {
  Deno.test({
    name: `the recipes of ${page}`,
    sanitizeOps: false,
    sanitizeResources: false,
  }, async (t) => {
    const recipes = recipesOf(page);
    assert.deepEqual(recipes.map(({ title }) => title), Object.keys(checks));
    recipes.forEach(assertStandsAlone);
    const folder = await follow(recipes, VARIABLES, providers.url);
    {
      await using dev = await serve(folder);
      const app = clientsOf(dev.env);
      for (const recipe of recipes) {
        await t.step(recipe.title, () => checks[recipe.title](app, recipe));
      }
      await app.sql.end();
    }
    await afterwards?.(folder);
  });
}

/** A page's recipes share a project, where one could lean on another's command. */
function assertStandsAlone({ title, commands, files }) {
  const code = Object.values(files).join();
  const flags = [
    ...[...code.matchAll(/keygate\/(webhooks|app_keys|mcp|sql)\.ts/g)].map((
      [, name],
    ) => `--with ${name}`),
    .../rateLimit|recordUsage/.test(code) ? ["--migrations"] : [],
  ];
  for (const flag of flags) {
    assert.ok(
      commands.join().replace(/\s+/g, " ").includes(flag),
      `${title} needs ${flag}`,
    );
  }
}

function clientsOf(env) {
  const { SUPABASE_URL: url, SUPABASE_PUBLISHABLE_KEY: apikey } = env;
  const client = (key) =>
    createClient(url, key, {
      auth: { persistSession: false, autoRefreshToken: false },
    });
  const admin = client(env.SUPABASE_SECRET_KEY);
  const send = async (path, headers, body?) =>
    fetch(new URL(path, `${url}/functions/v1/`), {
      method: body === undefined ? "GET" : "POST",
      headers: { "content-type": "application/json", ...await headers },
      body,
    });
  return {
    env,
    send,
    sql: postgres(env.SUPABASE_DB_URL, { max: 1 }),
    signedOut: { apikey },
    server: { apikey: env.SUPABASE_SECRET_KEY },
    json: async (...args) => (await send(...args)).json(),
    /** Checks the status, and the code if the answer has one. */
    async expect(expected, ...args) {
      const response = await send(...args);
      const text = await response.text();
      const code = /"code":"(\w+)"/.exec(text)?.[1] ?? "";
      assert.equal(
        `${response.status} ${code}`.trim(),
        expected,
        `${args[0]} ${args[2]}: ${text}`,
      );
      return text;
    },
    async newUser(app_metadata?) {
      const login = {
        email: `${crypto.randomUUID()}@example.com`,
        password: crypto.randomUUID(),
      };
      await admin.auth.admin.createUser({
        ...login,
        app_metadata,
        email_confirm: true,
      });
      const { user, session } =
        (await client(apikey).auth.signInWithPassword(login)).data;
      const alone = { authorization: `Bearer ${session.access_token}` };
      return { id: user.id, alone, headers: { apikey, ...alone } };
    },
  };
}

onPage("README.md", {
  async "Guard a function"({ json, expect, newUser, signedOut }) {
    const { id, headers } = await newUser();
    assert.deepEqual(await json("hello", headers), { id });
    await expect("401 user_required", "hello", signedOut);
    await expect("401 missing_api_key", "hello", {});
  },

  async "A user's own rows"({ json, expect, newUser, sql }) {
    const [a, b] = [await newUser(), await newUser()];
    await sql`insert into notes values (${a.id}, 'A'), (${b.id}, 'B')`;
    assert.deepEqual(await json("my-notes", a.headers), [{
      owner_id: a.id,
      body: "A",
    }]);
    await expect("401 missing_api_key", "my-notes", {});
  },

  async "A webhook"({ expect, sql }) {
    const event = '{"id":"evt_1"}';
    for (const body of [event, event, ...BAD_BODIES]) {
      await expect(
        body === event ? "200" : "400",
        "payments",
        signed("stripe", secret, body),
        body,
      );
    }
    await expect(
      REFUSED,
      "payments",
      signed("stripe", secret, event),
      '{"id":"evt_2"}',
    );
    assert.deepEqual([...await sql`select id from payments`], [{
      id: "evt_1",
    }]);
  },
}, (cwd) => succeed(Deno.execPath(), keygate("doctor"), { cwd }));

onPage("docs/recipes.md", {
  async "Admins only"({ expect, newUser }) {
    const [user, admin] = [await newUser(), await newUser({ role: "admin" })];
    assert.ok(
      (await expect("200", "all-users", admin.headers)).includes(user.id),
    );
    await expect("403 user_not_allowed", "all-users", user.headers);
    await expect("401 missing_api_key", "all-users", {});
  },

  async "A scheduled job"({ env, expect, server, sql }, { editorSql }) {
    async function purges() {
      await sql`truncate drafts`;
      await sql`insert into drafts values ('old', now() - interval '1 day'), ('kept', null)`;
      await expect("200", "/cron/v1/purge", server, "");
      assert.deepEqual([...await sql`select body from drafts`], [{
        body: "kept",
      }]);
    }
    await purges();
    await expect("403 key_not_allowed", "purge", server, "");

    // As on the platform, where Vault starts empty.
    await sql`delete from vault.secrets`;
    await sql.unsafe(
      editorSql.replace("<the project URL>", env.SUPABASE_URL).replace(
        "<the secret key named cron>",
        JSON.parse(env.SUPABASE_SECRET_KEYS).cron,
      ),
    );
    await purges();
  },

  async "A public form with a limit"(
    { expect, newUser, send, signedOut, sql },
  ) {
    const text = '{"text":"Hello"}';
    for (const body of [...BAD_BODIES, '{"text":"\\u0000"}']) {
      await expect("400 invalid_text", "contact", signedOut, body);
    }
    const { headers } = await newUser();
    await expect("201", "contact", headers, text);
    await expect("401 42501", "/rest/v1/messages", signedOut, text);
    assert.deepEqual([...await sql`select text from messages`], [{
      text: "Hello",
    }]);
    // Enough to be over the limit even if a window ends among them.
    const flood = await Promise.all(
      Array.from({ length: 11 }, () => send("contact", headers, "")),
    );
    assert.ok(flood.some(({ status }) => status === 429));
  },

  async "Deleting one's own account"({ expect, newUser, sql }) {
    const { id, headers } = await newUser();
    await expect("204", "delete-account", headers, "");
    await expect("401 session_ended", "delete-account", headers, "");
    assert.equal(
      (await sql`select from auth.users where id = ${id}`).length,
      0,
    );
  },

  async "Keeping scripts away from a public function"({ expect, signedOut }) {
    const body = '{"email":"a@example.com"}';
    await expect("403 proof_required", "waitlist", signedOut, body);
    await expect("400 invalid_json", "waitlist", signedOut, "");
    for (const proof of [await providers.appCheck(), providers.turnstile()]) {
      await expect("201", "waitlist", { ...signedOut, ...proof }, body);
    }
  },

  async "Your customers' own keys"(
    { expect, json, newUser, sql },
    { section },
  ) {
    const { id, headers } = await newUser();
    await sql`insert into notes (owner_id, body) values (${id}, 'Mine'), (null, 'Other')`;
    const { key } = await json(
      "app-keys",
      headers,
      /`(\{[^`]*\})`/.exec(section)[1],
    );
    const notes = await expect("200", "notes-api", { "x-api-key": key });
    assert.deepEqual(notes.match(/Mine|Other/g), ["Mine"]);
    await expect("400 invalid_json", "app-keys", headers, "");
  },

  async "An MCP server"({ expect, newUser, send }) {
    const { id, alone } = await newUser();
    const call = JSON.stringify({
      jsonrpc: "2.0",
      id: 1,
      method: "tools/call",
      params: { name: "whoami", arguments: {} },
    });
    const headers = { ...alone, accept: "application/json, text/event-stream" };
    assert.ok((await expect("200", "assistant", headers, call)).includes(id));
    await expect("400", "assistant", headers, "");
    const challenge = (await send("assistant", {}, call)).headers.get(
      "www-authenticate",
    );
    await expect("200", /resource_metadata="([^"]+)"/.exec(challenge)[1], {});
  },
});

onPage("docs/webhooks.md", {
  async "Webhooks"({ expect }) {
    await expect("200", "orders", signed("shopify", secret, "{}"), "{}");
    await expect(REFUSED, "orders", {}, "{}");
  },

  async "A Supabase Auth Hook"({ expect }) {
    for (
      const [email, answer] of [["a@example.com", /^{}$/], [
        "a@other.example",
        /403/,
      ]]
    ) {
      const body = JSON.stringify({ user: { email } });
      assert.match(
        await expect(
          "200",
          "before-user-created",
          signed("standard", secret, body),
          body,
        ),
        answer,
      );
    }
    for (const body of BAD_BODIES) {
      await expect(
        "400",
        "before-user-created",
        signed("standard", secret, body),
        body,
      );
    }
  },

  async "Any other sender"({ expect }) {
    const [signature] = Object.values(await signed("stripe", secret, "{}"));
    await expect("200", "acme", { "acme-signature": signature }, "{}");
    await expect(REFUSED, "acme", { "acme-signature": signature }, "[]");
  },

  async "M-Pesa"({ expect }) {
    const result =
      '{"Body":{"stkCallback":{"CheckoutRequestID":"ws_1","ResultCode":0}}}';
    assert.match(
      await expect("200", `paid?token=${secret}`, {}, result),
      /"ResultCode":0/,
    );
    for (const path of ["paid", "paid?token=guess"]) {
      await expect(REFUSED, path, {}, result);
    }
    for (const body of BAD_BODIES) {
      await expect("400", `paid?token=${secret}`, {}, body);
    }
  },

  async "Lovable's mail hook"({ expect }) {
    const signedAt = async (time, body = "{}") => ({
      "x-lovable-timestamp": `${time}`,
      "x-lovable-signature": `sha256=${await hmac(secret, [
        `${time}.${body}`,
      ])}`,
    });
    const keyed = { authorization: `Bearer ${secret}` };
    assert.equal(
      await expect("200", "auth-email-hook", signedAt(Date.now()), "{}"),
      "Sent",
    );
    assert.equal(
      await expect("200", "auth-email-hook/preview", keyed, "{}"),
      "Preview",
    );
    for (
      const headers of [signedAt(now() - 900), signedAt(now(), "[]"), keyed]
    ) {
      await expect(REFUSED, "auth-email-hook", headers, "{}");
    }
    await expect(REFUSED, "auth-email-hook/preview", {
      authorization: "Bearer guess",
    }, "{}");
  },

  async "PayPal"({ expect }) {
    const event = '{"id":"WH-1"}';
    await expect("200", "paypal-webhook", providers.paypal(event), event);
    await expect(REFUSED, "paypal-webhook", providers.paypal("{}"), event);
  },

  async "Google Pub/Sub"({ expect }) {
    const body = '{"message":{"messageId":"m-1"}}';
    await expect("200", "pubsub-push", providers.pubsub(), body);
    await expect(
      REFUSED,
      "pubsub-push",
      providers.pubsub({ aud: "other" }),
      body,
    );
  },
});
