import assert from "node:assert/strict";
import { newKey } from "../../tools/lib/keys.ts";
import { sign } from "../../tools/local/gateway/keys.ts";
import { ANY_KEY, expect, scenario } from "../support/project.ts";

const forged = (role) => sign({ role }, crypto.randomUUID());
const CONFLICT = "401 conflicting_keys";
const INVALID = "401 invalid_token";

// deno-fmt-ignore
const rows = {
  // Authorization, then the outcome beside a publishable key and beside a secret one.
  "the key again": [(_, key) => `Bearer ${key}`, "anon", "service_role"],
  "the key again, bare": [(_, key) => key, "anon", "service_role"],
  "the anon key": [(p) => `Bearer ${p.anon}`, "anon", CONFLICT],
  "the service_role key": [(p) => `BEARER ${p.service}`, CONFLICT, "service_role"],
  "nothing": [() => "", "anon", INVALID],
  "an empty token": [() => "Bearer ", "anon", INVALID],
  "an unknown anon JWT": [async () => `Bearer ${await forged("anon")}`, "anon", CONFLICT],
  "an unknown service_role JWT": [async () => `Bearer ${await forged("service_role")}`, CONFLICT, CONFLICT],
  "another publishable key": [(p) => `Bearer ${p.mobile}`, CONFLICT, CONFLICT],
  "another secret key": [(p) => `Bearer ${p.cron}`, CONFLICT, CONFLICT],
  "an unknown opaque key": [() => `Bearer ${newKey("publishable")}`, CONFLICT, CONFLICT],
  "a user": [(p) => `bEaReR  ${p.user}`, "authenticated", "authenticated"],
  "a user with no scheme": [(p) => p.user, INVALID, INVALID],
  "a token of a user whose role is anon": [async (p) => `Bearer ${await p.token({ role: "anon" })}`, "403 user_not_allowed", "403 user_not_allowed"],
  "the word undefined": [() => "Bearer undefined", INVALID, INVALID],
  "another scheme": [() => "Basic YTpi", INVALID, INVALID],
};

for (const [name, [authorization, ...outcomes]] of Object.entries(rows)) {
  scenario(`Authorization holding ${name}`, async (p) => {
    const call = p.serve(ANY_KEY);
    for (const [index, apikey] of [p.pub, p.secret].entries()) {
      await expect(
        call({ apikey, authorization: await authorization(p, apikey) }),
        outcomes[index],
      );
      if (outcomes[index] !== "anon" && outcomes[index] !== "service_role") {
        continue;
      }
      assert.equal(
        p.calls("probe").at(-1).headers.get("authorization"),
        `Bearer ${apikey}`,
        "it was forwarded",
      );
    }
  });
}

scenario(
  "an older CLI's legacy Bearer is still ignored once legacy keys are off",
  async (p) => {
    const call = p.serve("secret", { KEYGATE_LEGACY_KEYS: "off" });
    await expect(
      call({ apikey: p.secret, authorization: `Bearer ${p.service}` }),
      "service_role",
    );
    await expect(
      call({ authorization: `Bearer ${p.service}` }),
      "401 legacy_key_disabled",
    );
  },
);

scenario("a remembered token still needs its scheme", async (p) => {
  const call = p.serve("user");
  await expect(
    call({ apikey: p.pub, authorization: `Bearer ${p.user}` }),
    "authenticated",
  );
  await expect(call({ apikey: p.pub, authorization: p.user }), INVALID);
});
