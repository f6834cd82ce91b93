// Requests that have no apikey, and what an open function leaves to its handler.
import assert from "node:assert/strict";
import { newKey } from "../../tools/lib/keys.ts";
import { sign } from "../../tools/local/gateway/keys.ts";
import {
  alone,
  both,
  CHROME,
  expect,
  scenario,
  table,
  UPGRADE,
} from "../support/project.ts";

const KEYLESS = { allow: "user", user: { withoutKey: true } };
const OPTIONAL = ["user", "anyone"];
const NO_PUBLIC_KEY = { SUPABASE_PUBLISHABLE_KEYS: "", SUPABASE_ANON_KEY: "" };
const expired = (p) => p.token({ exp: 1 });
const foreign = (role) => sign({ role }, crypto.randomUUID());
const inChrome = (headers) => ({ ...headers, "user-agent": CHROME });

// deno-fmt-ignore
table({
  "withoutKey admits a token alone": (p) => [KEYLESS, alone(p.user), "authenticated"],
  "withoutKey asks Auth with a borrowed key": async (p) => [KEYLESS, alone(await p.hsToken()), "authenticated"],
  "withoutKey with no key to borrow is misconfigured": async (p) => [KEYLESS, alone(await p.hsToken()), "500 misconfigured", NO_PUBLIC_KEY],
  "withoutKey still takes a key": (p) => [KEYLESS, both(p.pub, p.user), "authenticated"],
  "withoutKey refuses a wrong key": (p) => [KEYLESS, both("wrong", p.user), "401 invalid_api_key"],
  "withoutKey needs a token": () => [KEYLESS, {}, "401 user_required"],
  "withoutKey takes an empty token for none": () => [KEYLESS, alone(""), "401 user_required"],
  "withoutKey takes the anon key for no user": (p) => [KEYLESS, alone(p.anon), "401 user_required"],
  "withoutKey refuses junk": () => [KEYLESS, alone("junk"), "401 invalid_token"],
  "withoutKey needs the Bearer scheme": (p) => [KEYLESS, { authorization: p.user }, "401 invalid_token"],
  "withoutKey refuses an expired token": async (p) => [KEYLESS, alone(await expired(p)), "401 expired_token"],
  "withoutKey applies the user options": (p) => [{ allow: "user", user: { withoutKey: true, aal: "aal2" } }, alone(p.user), "403 mfa_required"],
  "withoutKey does not stand in for a publishable key": () => [{ ...KEYLESS, allow: ["user", "publishable"] }, {}, "401 user_required"],

  "an optional user is recognised": (p) => [OPTIONAL, alone(p.user), "authenticated"],
  "an optional user's token must be live": async (p) => [OPTIONAL, alone(await expired(p)), "401 expired_token"],
  "an optional user may be absent": () => [OPTIONAL, {}, "anon"],
  "an optional user leaves another scheme to the handler": () => [OPTIONAL, { authorization: "Basic YTpi" }, "anon"],
  "an optional user leaves a JWT with no sub to the handler": async () => [OPTIONAL, alone(await foreign("partner")), "anon"],
  "anyone alone leaves a user's token to the handler": (p) => ["anyone", alone(p.user), "anon"],
  "anyone leaves its own Bearer to the handler beside a publishable key": (p) => ["anyone", both(p.pub, "its-own"), "anon"],
  "but not beside a secret key": (p) => ["anyone", both(p.secret, "its-own"), "401 invalid_token"],
  "and not if it is a key": (p) => ["anyone", both(p.pub, newKey("secret")), "401 conflicting_keys"],
  "and no other function does": (p) => ["publishable", both(p.pub, "its-own"), "401 invalid_token"],
  "an unknown legacy key as Bearer is a wrong key": async () => ["secret", alone(await foreign("service_role")), "401 invalid_api_key"],
  "also on an open function": async () => ["anyone", alone(await foreign("anon")), "401 invalid_api_key"],

  "a browser's Bearer secret key raises the alarm alone": (p) => ["anyone", inChrome(alone(p.secret)), "401 secret_key_in_browser"],
  "beside a publishable key": (p) => ["user", inChrome(both(p.pub, p.secret)), "401 secret_key_in_browser"],
  "beside a wrong key": (p) => ["user", inChrome(both("wrong", p.service)), "401 secret_key_in_browser"],
  "and with no scheme": (p) => ["anyone", inChrome({ authorization: p.secret }), "401 secret_key_in_browser"],
});

scenario("the alarm names the secret key, not the one beside it", async (p) => {
  await p.serve("user")(inChrome(both(p.mobile, p.cron)));
  assert.deepEqual([p.events[0].level, p.events[0].key.name], [
    "error",
    "cron",
  ]);
});

scenario(
  "a keyless user has no key, and borrows a publishable one",
  async (p) => {
    const call = p.serve({ ...KEYLESS, webSocket: true });
    for (
      const response of [
        await call(alone(p.user)),
        await call(UPGRADE, { path: `/probe?access_token=${p.user}` }),
      ]
    ) {
      const { caller, database } = await response.json();
      assert.deepEqual([caller.key, database.role], [null, "authenticated"]);
      assert.equal(p.calls("probe").at(-1).headers.get("apikey"), p.pub);
    }
  },
);

scenario(
  "a remembered user is no user where a keyless one is not looked for",
  async (p) => {
    for (
      const [allow, expected] of [["anyone", "anon"], [
        "user",
        "401 missing_api_key",
      ]]
    ) {
      const call = p.serve(allow);
      await expect(call(both(p.pub, p.user)), "authenticated");
      await expect(call(alone(p.user)), expected);
    }
  },
);

scenario("the log points a keyless user's refusal to withoutKey", async (p) => {
  const call = p.serve("user");
  await call(alone(p.user));
  await call(alone("junk"));
  assert.match(p.events[0].message, /user\.withoutKey/);
  assert.equal(p.events[1].message, undefined);
});

scenario("a deleted borrowed key signs no user out", async (p) => {
  const [call, later] = [1, 2].map(() => p.serve(KEYLESS));
  delete p.keys.publishable.default;
  await expect(call(alone(await p.hsToken())), "authenticated");
  delete p.keys.publishable.mobile;
  p.keys.legacyEnabled = false;
  await expect(later(alone(await p.hsToken())), "500 misconfigured");
});
