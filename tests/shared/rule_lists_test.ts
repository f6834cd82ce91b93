// The optional rules in a list, with the others and with each other.
import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { appKey } from "../../shared/app_keys.ts";
import { generateKey } from "../../shared/app_keys/format.ts";
import { mcp } from "../../shared/mcp.ts";
import { webhook } from "../../shared/webhooks.ts";
import {
  alone,
  both,
  CHROME,
  expect,
  offline,
  scenario,
  table,
  USER_ID,
} from "../support/project.ts";
import { newSecret, post, signed } from "../support/senders.ts";

const secret = newSecret();
const [stripe, telegram, revenuecat, github, meta] = [
  "stripe",
  "telegram",
  "revenuecat",
  "github",
  "meta",
].map((name) => webhook(name, secret));
const good = await signed("telegram", secret);
const bad = await signed("telegram", "wrong");
const oauth = (p) => p.token({ client_id: "assistant" });

// deno-fmt-ignore
table({
  "a webhook is admitted beside key rules": () => [["secret", telegram], good, "anon"],
  "a key is admitted beside a webhook rule": (p) => [["secret", telegram], { apikey: p.secret }, "service_role"],
  "a webhook that also has a key stays anon": (p) => [["secret", telegram], { ...good, apikey: p.secret }, "anon"],
  "a wrong signature never falls back to a key": (p) => [["secret", telegram], { ...bad, apikey: p.secret }, "401 invalid_signature"],
  "nor to anyone": () => [["anyone", telegram], bad, "401 invalid_signature"],
  "nor does an empty one": () => [["anyone", stripe], { "stripe-signature": "" }, "401 invalid_signature"],
  "no credential goes to the key rules": () => [["secret", telegram], {}, "401 missing_api_key"],
  "each of two senders has its own rule": () => [[stripe, telegram], good, "anon"],
  "the credentials of two rules conflict": (p) => [[mcp(), telegram], { ...good, ...alone(p.user) }, "401 conflicting_keys"],
  "a fixed Authorization is admitted beside users": () => [["user", revenuecat], alone(secret), "anon"],
  "a wrong one is final": () => [["anyone", revenuecat], alone("wrong"), "401 invalid_signature"],
  "a user is admitted beside it": (p) => [["user", revenuecat], both(p.pub, p.user), "authenticated"],
  "so is a legacy key as Bearer": (p) => [["secret", revenuecat], alone(p.service), "service_role"],
  "a token alone is mcp's": async (p) => [["user", mcp()], alone(await oauth(p)), "authenticated"],
  "mcp does not open the user rule to other apps": async (p) => [["user", mcp()], both(p.pub, await oauth(p)), "403 user_not_allowed"],
  "mcp leaves a key's caller to the key rules": (p) => [["secret", mcp()], both(p.pub, p.user), "403 key_not_allowed"],
  "and a wrong key's": (p) => [["secret", mcp()], both("junk", p.user), "401 invalid_api_key"],
  "and a legacy key as Bearer": (p) => [["secret", mcp()], alone(p.service), "service_role"],
  "and what is no user's token": () => [["anyone", mcp()], alone("opaque"), "anon"],
  "and a JWT that names no user": async (p) => [["anyone", mcp()], alone(await p.token({ sub: undefined })), "anon"],
  "and another scheme": (p) => [["anyone", mcp()], { authorization: p.user }, "anon"],
  "a bad token never falls back to anyone": async (p) => [["anyone", mcp()], alone(await p.token({ exp: 1 })), "401 expired_token"],
});

scenario(
  "with no key rule, a key does not turn a request over to another optional rule",
  async (p) => {
    const call = p.serve([
      revenuecat,
      webhook({ header: "a-signature" }, secret),
    ]);
    await expect(call(both(p.pub, secret)), "anon");
  },
);

scenario(
  "two rules that could claim one request throw, in either order",
  (p) => {
    for (
      const [allow, user] of [
        [[stripe, webhook("stripe", newSecret())]],
        [[github, meta]],
        [[
          webhook("standard", secret),
          webhook({ header: "Svix-Signature" }, secret),
        ]],
        [[mcp(), mcp({ clients: ["a"] })]],
        [[mcp(), revenuecat]],
        [[appKey(), revenuecat]],
        [[appKey(), webhook({ header: "X-Api-Key", fixed: true }, secret)]],
        [[mcp(), "user"], { withoutKey: true }],
        [[mcp(), "user", "anyone"]],
        [[revenuecat, "user"], { withoutKey: true }],
      ]
    ) {
      for (const order of [allow, allow.toReversed()]) {
        assert.throws(() => p.serve({ allow: order, user }), /both claim/);
      }
    }
  },
);

scenario(
  "no order of rules, of whatever kind, changes a verdict",
  async (p) => {
    const [live, unknown] = [generateKey("acme"), generateKey("acme")];
    p.rpcs.keygate_check_app_key = ({ digest }) =>
      digest === live.digest
        ? {
          state: "live",
          id: "k1",
          name: "laptop",
          owner: USER_ID,
          scopes: [],
        }
        : { state: "unknown" };
    const rules = [
      "publishable",
      "secret",
      "user",
      "anyone",
      "secret:cron",
      stripe,
      telegram,
      revenuecat,
      webhook("meta", secret, { verifyToken: secret }),
      mcp(),
      appKey(),
    ];
    const orders = fc.shuffledSubarray(rules, { minLength: 2, maxLength: 5 })
      .chain((list) =>
        fc.tuple(
          fc.constant(list),
          fc.shuffledSubarray(list, { minLength: list.length }),
        )
      );
    const maybe = (...choices) =>
      fc.oneof(fc.constant({}), fc.constantFrom(...choices));
    const keys = [p.pub, p.secret, p.cron, p.anon, p.service, "junk"];
    const tokens = [
      p.user,
      await oauth(p),
      await p.token({ exp: 1 }),
      secret,
      p.service,
      p.pub,
      live.key,
    ];
    const headers = fc.tuple(
      maybe(...keys.map((apikey) => ({ apikey }))),
      maybe(...tokens.map(alone)),
      maybe(
        good,
        bad,
        { "x-api-key": live.key },
        { "x-api-key": unknown.key },
        await signed("stripe", secret),
        await signed("meta", secret),
        { ...good, ...await signed("stripe", secret) },
      ),
      maybe({}, {}, { "user-agent": CHROME }),
    ).map((parts) => Object.assign({}, ...parts));
    const init = fc.constantFrom(
      post(),
      post(),
      post(),
      { path: "/probe/oauth-protected-resource" },
      {
        path: `/probe?hub.challenge=1&hub.verify_token=${
          encodeURIComponent(secret)
        }`,
      },
    );

    async function verdict(allow, request) {
      let call;
      try {
        call = p.serve(allow, {}, offline);
      } catch {
        return "throws";
      }
      const response = await call(...request);
      return JSON.stringify([
        response.status,
        [...response.headers],
        await response.text(),
        p.events.splice(0),
      ]);
    }
    let seen = "";
    await fc.assert(
      fc.asyncProperty(
        orders,
        fc.tuple(headers, init),
        async ([one, other], request) => {
          const first = await verdict(one, request);
          assert.equal(await verdict(other, request), first);
          seen += first;
        },
      ),
      { seed: 20261220, numRuns: 600 },
    );
    for (
      const kind of [
        "throws",
        "stripe",
        "revenuecat",
        "assistant",
        "laptop",
        "service_role",
        "conflicting_keys",
        "authorization_servers",
      ]
    ) {
      assert.ok(seen.includes(kind), `no verdict had ${kind}`);
    }
  },
);
