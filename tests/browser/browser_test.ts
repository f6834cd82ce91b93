import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "npm:playwright-core@1.66.1";
import "npm:@supabase/supabase-js@2.120.1";
import { copyOf, edit, writeFiles } from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const executablePath = Deno.env.get("CHROMIUM") ??
  Deno.env.get("PATH").split(delimiter).map((folder) =>
    join(folder, "chromium")
  ).find((path) => existsSync(path));
assert.ok(
  executablePath,
  "Install chromium, or set CHROMIUM to a Chromium's path.",
);

// Deno resolves a package's file to a path only through Node's resolver.
const { createRequire } = await import("node:module");
const bundle = Deno.readTextFileSync(
  createRequire(import.meta.url).resolve(
    "@supabase/supabase-js/dist/umd/supabase.js",
  ),
);
const [listed, unlisted] = [1, 2].map(() => {
  const html = () =>
    new Response("<!doctype html><title>App</title>", {
      headers: { "content-type": "text/html" },
    });
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    html,
  );
  server.unref();
  return `http://127.0.0.1:${server.addr.port}`;
});

/** Runs `script` in a page of that origin. */
async function inPage(origin, script, input) {
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  const browser = await chromium.launch({ executablePath, args });
  try {
    const page = await browser.newPage();
    await page.goto(origin);
    await page.addScriptTag({ content: bundle });
    return await page.evaluate(script, input);
  } finally {
    await browser.close();
  }
}

onStack("a cross-origin page in Chromium", {
  async "calls with supabase-js, signed out and signed in"(
    { url, signedOut: [key], a },
  ) {
    const roles = await inPage(listed, async ({ url, key, a }) => {
      const client = supabase.createClient(url, key);
      const role = async () =>
        (await client.functions.invoke("whoami", { region: "eu-west-1" })).data
          .role;
      return [await role(), await client.auth.signInWithPassword(a).then(role)];
    }, { url, key, a });
    assert.deepEqual(roles, ["anon", "authenticated"]);
  },

  async "reads refusals, and is refused with a secret key"({ url, keys }) {
    const codes = await inPage(
      listed,
      ({ url, keys }) =>
        Promise.all(keys.map(async (key) => {
          const { error } = await supabase.createClient(url, key).functions
            .invoke("whoami");
          return (await error.context.json()).code;
        })),
      { url, keys: ["wrong", keys.secret.default, keys.serviceRole] },
    );
    assert.deepEqual(codes, [
      "invalid_api_key",
      "secret_key_in_browser",
      "secret_key_in_browser",
    ]);
  },

  async "reads Retry-After"({ url, signedOut: [apikey] }) {
    const [status, wait] = await inPage(listed, async ({ url, apikey }) => {
      let response;
      for (let i = 0; i < 6; i++) {
        response = await fetch(`${url}/functions/v1/feedback`, {
          headers: { apikey },
        });
      }
      return [response.status, response.headers.get("retry-after")];
    }, { url, apikey });
    assert.deepEqual([status, wait > 0], [429, true]);
  },

  async "is blocked from an unlisted origin"({ url, signedOut: [apikey] }) {
    const call = ({ url, apikey }) =>
      fetch(`${url}/functions/v1/listed`, { headers: { apikey } }).then(
        (response) => response.text(),
        (error) => error.name,
      );
    assert.equal(await inPage(listed, call, { url, apikey }), "read");
    assert.equal(await inPage(unlisted, call, { url, apikey }), "TypeError");
  },

  async "sends cookies and reads a header, from an origin that a * matches"(
    { url, signedOut: [apikey] },
  ) {
    const call = ({ url, apikey, slug }) => {
      document.cookie = "theme=dark";
      return fetch(`${url}/functions/v1/${slug}`, {
        headers: { apikey },
        credentials: "include",
      }).then(
        async (
          response,
        ) => [response.headers.get("x-total"), await response.text()],
        (error) => error.name,
      );
    };
    const from = (host, slug = "previews") =>
      inPage(listed.replace("127.0.0.1", host), call, { url, apikey, slug });
    assert.deepEqual(await from("127.0.0.1"), ["7", "theme=dark"]);
    // Another site's page has cookies of its own.
    assert.deepEqual(await from("pr-7.localhost"), ["7", ""]);
    assert.equal(await from("evil.pr-7.localhost"), "TypeError");
    assert.equal(
      await from("127.0.0.1", "listed"),
      "TypeError",
      "credentials were allowed unasked",
    );
  },

  async "opens the WebSocket"({ url, asA: [key, token] }) {
    const echoed = await inPage(
      listed,
      (address) =>
        new Promise((resolve) => {
          const socket = new WebSocket(address);
          socket.onopen = () => socket.send("hello");
          socket.onmessage = socket.onerror = ({ data }) => resolve(data);
        }),
      `${
        url.replace("http", "ws")
      }/functions/v1/echo?apikey=${key}&access_token=${token}`,
    );
    assert.equal(echoed, "hello");
  },
}, () => {
  const folder = copyOf("shared", "functions", "supabase");
  edit(
    folder,
    "supabase/config.toml",
    (text) =>
      `${text}\n[functions.listed]\nverify_jwt = false\n[functions.previews]\nverify_jwt = false\n`,
  );
  writeFiles({
    "supabase/functions/previews/index.ts":
      `import { guard } from "../../../shared/mod.ts";
      const origins = ["http://pr-*.localhost:*", "http://127.0.0.1:*"];
      const cors = { origins, credentials: true, exposeHeaders: ["x-total"] };
      Deno.serve(guard({ allow: "publishable", cors }, ({ headers }) =>
        new Response(headers.get("cookie"), { headers: { "x-total": "7" } })));`,
    "supabase/functions/listed/index.ts":
      `import { guard } from "../../../shared/mod.ts";
      Deno.serve(guard({ allow: "publishable", cors: { origins: ["${listed}"] } }, () => new Response("read")));`,
  }, folder);
  return { folder };
});
