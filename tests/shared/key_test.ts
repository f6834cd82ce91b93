import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { newKey } from "../../tools/lib/keys.ts";
import { sign } from "../../tools/local/gateway/keys.ts";
import {
  ANY_KEY,
  both,
  CHROME,
  expect,
  scenario,
  table,
  UPGRADE,
} from "../support/project.ts";

const agent = (p, text) => ({ apikey: p.secret, "user-agent": text });

// deno-fmt-ignore
table({
  "a publishable key runs as anon": (p) => ["publishable", { apikey: p.pub }, "anon"],
  "the anon key runs as anon": (p) => ["publishable", { apikey: p.anon }, "anon"],
  "a secret key runs as service_role": (p) => ["secret", { apikey: p.secret }, "service_role"],
  "the service_role key runs as service_role": (p) => ["secret", { apikey: p.service }, "service_role"],
  "a publishable key is not a secret one": (p) => ["secret", both(p.pub, p.user), "403 key_not_allowed"],
  "a secret key is not a publishable one": (p) => ["publishable", { apikey: p.secret }, "403 key_not_allowed"],
  "a named rule admits its key": (p) => ["publishable:mobile", { apikey: p.mobile }, "anon"],
  "a named rule admits no other name": (p) => ["secret:cron", { apikey: p.secret }, "403 key_not_allowed"],
  "a named rule admits no longer name": (p) => ["secret:cro", { apikey: p.cron }, "403 key_not_allowed"],
  "a named rule admits no other kind": (p) => ["secret:default", { apikey: p.pub }, "403 key_not_allowed"],
  "a * matches any ending": (p) => ["secret:cr*", { apikey: p.cron }, "service_role"],
  "a * matches no ending": (p) => ["secret:cron*", { apikey: p.cron }, "service_role"],
  "a * alone keeps to its kind": (p) => ["secret:*", { apikey: p.pub }, "403 key_not_allowed"],
  "the user rule needs a user, even with a secret key": (p) => ["user", { apikey: p.secret }, "401 user_required"],
  "a user gets in with a key that no other rule admits": (p) => [["secret:cron", "user"], both(p.pub, p.user), "authenticated"],
  "the key's rule is checked before the token": (p) => ["secret", both(p.pub, "junk"), "403 key_not_allowed"],

  "no key is refused": () => [ANY_KEY, {}, "401 missing_api_key"],
  "a user with no key is refused": (p) => ["user", { authorization: `Bearer ${p.user}` }, "401 missing_api_key"],
  "a well-formed key is not enough": () => [ANY_KEY, { apikey: newKey("secret") }, "401 invalid_api_key"],
  "a valid signature is not enough": async (p) => [ANY_KEY, { apikey: await sign({ role: "service_role" }, p.keys.jwtSecret) }, "401 invalid_api_key"],
  "two apikey headers are no key": (p) => [ANY_KEY, [["apikey", p.pub], ["apikey", p.secret]], "401 invalid_api_key"],
  "a wrong key is not rescued by a Bearer key": (p) => [ANY_KEY, both("wrong", p.service), "401 invalid_api_key"],
  "a legacy key may come as Bearer alone": (p) => ["secret", { authorization: `bearer ${p.service}` }, "service_role"],
  "an opaque key may not": (p) => ["secret", { authorization: `Bearer ${p.secret}` }, "401 key_in_authorization"],
  "an unknown opaque key gets the same answer": () => ["secret", { authorization: `Bearer ${newKey("secret")}` }, "401 key_in_authorization"],
  "2 KiB of key are read": () => [ANY_KEY, { apikey: "x".repeat(2048) }, "401 invalid_api_key"],
  "more key is too large": () => [ANY_KEY, { apikey: "x".repeat(2049) }, "431 credentials_too_large"],
  "more than 16 KiB of Authorization is too large": () => ["anyone", { authorization: "x".repeat(16385) }, "431 credentials_too_large"],

  "anyone admits no key, and leaves Authorization alone": (p) => ["anyone", { authorization: `Bearer ${p.user}` }, "anon"],
  "anyone keeps a key's role": (p) => ["anyone", { apikey: p.secret }, "service_role"],
  "anyone refuses a wrong key": () => ["anyone", { apikey: "wrong" }, "401 invalid_api_key"],
  "anyone refuses a bad token beside a key": async (p) => ["anyone", both(p.pub, await p.token({ aud: "other" })), "401 invalid_token"],

  "Chrome may not send a secret key": (p) => ["secret", agent(p, CHROME), "401 secret_key_in_browser"],
  "nor may Firefox": (p) => ["secret", agent(p, "Mozilla/5.0 (X11; rv:140.0) Gecko/20100101 Firefox/140.0"), "401 secret_key_in_browser"],
  "nor may whatever sends Sec-Fetch-Site": (p) => ["publishable", { authorization: `Bearer ${p.service}`, "sec-fetch-site": "none" }, "401 secret_key_in_browser"],
  "a browser may send a publishable key": (p) => ["publishable", { apikey: p.pub, "user-agent": CHROME }, "anon"],
  "PowerShell is no browser": (p) => ["secret", agent(p, "Mozilla/5.0 (Windows NT 10.0) PowerShell/7.4.0"), "service_role"],
  "Apps Script is no browser": (p) => ["secret", agent(p, "Mozilla/5.0 (compatible; Google-Apps-Script)"), "service_role"],
  "Node's fetch is no browser": (p) => ["secret", { ...agent(p, "node"), "sec-fetch-mode": "cors" }, "service_role"],
});

scenario(
  "the handler gets a description of the key, and the unread body",
  async (p) => {
    const handler = async (request, { caller }) =>
      Response.json([caller, await request.text()]);
    const response = await p.serve("publishable", {}, handler)({
      apikey: p.anon,
    }, {
      method: "POST",
      body: "hi",
    });
    const fingerprint = createHash("sha256").update(p.anon).digest("hex");
    const key = {
      kind: "publishable",
      name: "anon",
      legacy: true,
      fingerprint,
    };
    assert.deepEqual(await response.json(), [
      { role: "anon", key, user: null },
      "hi",
    ]);
  },
);

scenario(
  "only an upgrade to a webSocket function may carry credentials in its query",
  async (p) => {
    const path = `/probe?apikey=${p.pub}&access_token=${p.user}`;
    const socket = p.serve({ allow: "user", webSocket: true });
    await expect(socket(UPGRADE, { path }), "authenticated");
    await expect(socket({}, { path }), "401 missing_api_key");
    await expect(
      socket(UPGRADE, { path, method: "POST" }),
      "401 missing_api_key",
    );
    await expect(p.serve("user")(UPGRADE, { path }), "401 missing_api_key");
    await expect(
      socket(UPGRADE, { path: `${path}${"x".repeat(16384)}` }),
      "431 credentials_too_large",
    );
  },
);

scenario(
  "a secret key anywhere in a WebSocket's query is refused",
  async (p) => {
    const socket = p.serve({ allow: ANY_KEY, webSocket: true });
    for (
      const [headers, query] of [
        [{}, `apikey=${p.secret}`],
        [{}, `access_token=${p.service}`],
        [{ apikey: p.pub }, `apikey=${p.secret}`],
        [{ apikey: p.secret }, `access_token=${p.secret}`],
      ]
    ) {
      await expect(
        socket({ ...UPGRADE, ...headers }, { path: `/probe?${query}` }),
        "401 secret_key_in_url",
      );
    }
    await expect(socket({ ...UPGRADE, apikey: p.secret }), "service_role");
  },
);
