// The clients of docs/callers.md. The headers are as read in each SDK's source, not captured.
import assert from "node:assert/strict";
import { Hono } from "npm:hono@5.0.3";
import { both, expect, scenario, USER_ID } from "../support/project.ts";

const platform = {
  "x-supabase-client-platform": "Android",
  "x-supabase-client-platform-version": "36",
};
const apple = "App/1 CFNetwork/3826 Darwin/25.0.0";

/** Each client's own headers, and when it repeats the key as Bearer while signed out. */
// deno-fmt-ignore
const clients = {
  "React Native on iOS": [{ "user-agent": apple }, "never"],
  "React Native on Android": [{ "user-agent": "okhttp/4.12.0" }, "never"],
  "curl": [{ "user-agent": "curl/8.5.0", accept: "*/*" }, "never"],
  "Swift": [{ "user-agent": apple, "x-client-info": "supabase-swift/2.53.0; platform=iOS" }, "legacy"],
  "older Swift": [{ "user-agent": apple, "x-client-info": "supabase-swift/2.20.0" }, "always"],
  "Kotlin": [{ "user-agent": "ktor-client", "x-client-info": "supabase-kt/3.7.0", ...platform }, "legacy"],
  "older Kotlin": [{ "user-agent": "Ktor client", "x-client-info": "supabase-kt/3.0.0", "x-region": "any" }, "always"],
  "Flutter": [{ "user-agent": "Dart/3.9 (dart:io)", "x-client-info": "supabase-flutter/2.16.0; platform=android" }, "legacy"],
  "older Flutter": [{ "user-agent": "Dart/3.4 (dart:io)", "x-client-info": "supabase-flutter/2.5.0" }, "always"],
  "Python": [{ "user-agent": "python-httpx/0.28.1", "x-client-info": "supabase-py/2.31.0; runtime=python" }, "always"],
};

for (const [name, [own, repeats]] of Object.entries(clients)) {
  scenario(`${name} gets the right role with each type of key`, async (p) => {
    const call = p.serve(["publishable", "secret"]);
    for (
      const [apikey, role] of [[p.pub, "anon"], [p.anon, "anon"], [
        p.secret,
        "service_role",
      ], [
        p.service,
        "service_role",
      ]]
    ) {
      const twice = repeats === "always" ||
        repeats === "legacy" && !apikey.startsWith("sb_");
      await expect(
        call({ ...own, ...twice ? both(apikey, apikey) : { apikey } }),
        role,
      );
      await expect(call({ ...own, ...both(apikey, p.user) }), "authenticated");
    }
  });
}

scenario(
  "Hono runs behind guard, with the context as its bindings",
  async (p) => {
    const app = new Hono().basePath("/api").get("/me", async (c) => {
      return c.json({
        id: c.env.caller.user.id,
        ...(await c.env.supabase.rpc("probe")).data,
      });
    });
    const call = p.serve(
      "user",
      {},
      (request, context) => app.fetch(request, context),
    );
    const response = await call(both(p.pub, p.user), { path: "/api/me" });
    assert.deepEqual(await response.json(), {
      id: USER_ID,
      sub: USER_ID,
      role: "authenticated",
    });
    assert.equal(
      (await call(both(p.pub, p.user), { path: "/api/nothing" })).status,
      404,
    );
    await expect(
      call({ apikey: p.pub }, { path: "/api/nothing" }),
      "401 user_required",
    );
  },
);
