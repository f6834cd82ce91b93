// No name leads a part of a client out of its own path.
import assert from "node:assert/strict";
import { both, IS_LEAN, scenario } from "../support/project.ts";

const CLIMBING = [
  "../../auth/v1/user",
  "a/../../../../../../../auth/v1/user",
  "mine/../theirs",
  "..",
  "../notes?select=*",
  "..#",
  "%2e%2E/notes",
  ".%2e/notes",
  "..\\notes",
  ".\t./notes",
  ".\n.\r/notes",
  ".. ",
  "..%2f..%2Fauth/v1/user",
  "a%5c..%5cnotes",
  ["../notes"],
];
const HARMLESS = ["notes", "a..b", "..a", "a/b.c/...", "é 😀", "a?next=/../b"];

// deno-fmt-ignore
const parts = {
  from: ["/rest/v1/", (client, name) => client.from(String(name)).select()],
  rpc: ["/rest/v1/rpc/", (client, name) => client.rpc(name)],
  "another schema's from": ["/rest/v1/", (client, name) => client.schema("a").from(String(name)).delete()],
  "another schema's rpc": ["/rest/v1/rpc/", (client, name) => client.schema("a").schema("b").rpc(name)],
  "from with a fetch of its own": ["/rest/v1/", (client, name, fetch) => client.from(String(name), { fetch }).select()],
  ...IS_LEAN ? {} : {
    invoke: ["/functions/v1/", (client, name) => client.functions.invoke(name, { method: "PUT" })],
    "a bucket": ["/storage/v1/bucket/", (client, name) => client.storage.deleteBucket(name)],
    "a bucket's listing": ["/storage/v1/object/list/", (client, name) => client.storage.from(name).list()],
    "a download": ["/storage/v1/object/b/me/", (client, name) => client.storage.from("b").download(`me/${name}`)],
    "an upload": ["/storage/v1/object/b/me/", (client, name) => client.storage.from("b").upload(`me/${name}`, "x")],
    "a signed URL": ["/storage/v1/object/sign/b/me/", (client, name) => client.storage.from("b").createSignedUrl(`me/${name}`, 1)],
    "an Auth provider": ["/auth/v1/admin/custom-providers/", (client, name) => client.auth.admin.customProviders.deleteProvider(name)],
  },
};

/** Runs `use` with each client of a user and of a secret key, and with the paths that it has called. */
async function withEachClient(p, use) {
  const sent = [];
  const fetch = (url) => {
    sent.push(new URL(url).pathname);
    return Promise.resolve(Response.json({ signedURL: "/" }));
  };
  const policy = {
    allow: ["user", "secret"],
    admin: true,
    client: { global: { fetch } },
  };
  for (const headers of [both(p.pub, p.user), { apikey: p.secret }]) {
    let context;
    await p.serve(policy, {}, (_, given) => (context = given, new Response()))(
      headers,
    );
    for (const client of [context.supabase, context.admin]) {
      await use(client, sent, fetch);
    }
  }
}

for (const [title, [path, call]] of Object.entries(parts)) {
  scenario(
    `${title} stays below ${path}`,
    (p) =>
      withEachClient(p, async (client, sent, fetch) => {
        for (const name of CLIMBING) {
          const { error } = await call(client, name, fetch);
          assert.deepEqual([sent, Boolean(error)], [[], true], `${name}`);
        }
        for (const name of HARMLESS) {
          await call(client, name, fetch);
          assert.ok(sent.pop()?.startsWith(path), name);
        }
      }),
  );
}

if (!IS_LEAN) {
  scenario(
    "Storage's catalog stays below Storage",
    (p) =>
      withEachClient(p, async (client, sent) => {
        const drop = (name) =>
          client.storage.analytics.from("lake")
            .dropNamespace({ namespace: [name] });
        assert.ok((await drop(CLIMBING[1])).error);
        assert.deepEqual(sent, []);
        await drop("sales");
        assert.match(sent.pop(), /^\/storage\/v1\/iceberg\/.*\/sales$/);
      }),
  );
}

scenario(
  "a refused name is an error that says why",
  (p) =>
    withEachClient(p, async (client) => {
      const { error, status } = await client.from("../x").select();
      assert.deepEqual([status, error.code], [400, "invalid_name"]);
    }),
);

scenario("no redirect leads a call into Auth", async (p) => {
  p.faults.probe = () => Response.redirect(`${p.url}/auth/v1/factors`, 307);
  const response = await p.serve(
    "user",
    {},
    async (_, { supabase }) => Response.json(await supabase.rpc("probe")),
  )(both(p.pub, p.user));
  assert.equal((await response.json()).status, 307);
  assert.deepEqual(p.calls("factors"), []);
});
