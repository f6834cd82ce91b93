import assert from "node:assert/strict";
import { join } from "node:path";
import Stripe from "npm:stripe@23.4.0";
import { ROOT } from "../../tools/lib/files.ts";
import { sign, userClaims } from "../../tools/local/gateway/keys.ts";
import { connect } from "../support/mcp_client.ts";
import { newSecret } from "../support/senders.ts";
import { onStack } from "../support/stack.ts";

const secret = newSecret();

/** Delivers an event, signed by Stripe's own library. */
async function deliver(url, event, signedWith = secret) {
  const payload = JSON.stringify(event, null, 2);
  const signature = await Stripe.webhooks.generateTestHeaderStringAsync({
    payload,
    secret: signedWith,
  });
  const response = await fetch(`${url}/functions/v1/stripe-webhook`, {
    method: "POST",
    headers: { "stripe-signature": signature },
    body: payload,
  });
  const { code, duplicate } = await response.json();
  return code
    ? `${response.status} ${code}`
    : duplicate
    ? "duplicate"
    : "recorded";
}
const blockOf = (page, start) =>
  Deno.readTextFileSync(join(ROOT, "docs", page)).split(/```\w*\n/).find((
    block,
  ) => block.startsWith(start));
const paid = (id) => ({
  id,
  type: "invoice.paid",
  data: { object: { name: "Zoë" } },
});

onStack("the Stripe webhook and the MCP server", {
  async "the webhook admits nobody until its secret is set"({ url, stack }) {
    assert.equal(
      await deliver(url, paid("evt_0"), "undefined"),
      "500 misconfigured",
    );
    await stack.restartFunctions({ STRIPE_WEBHOOK_SECRET: secret });
  },

  async "an event is recorded once, however often it comes, and at once or not"(
    { url, sql },
  ) {
    const burst = await Promise.all(
      Array.from({ length: 8 }, () => deliver(url, paid("evt_1"))),
    );
    assert.deepEqual(burst.sort(), [...Array(7).fill("duplicate"), "recorded"]);
    assert.equal(
      await deliver(url, { ...paid("evt_1"), type: "other" }),
      "duplicate",
    );
    assert.equal(await deliver(url, paid("evt_2")), "recorded");
    assert.deepEqual(
      await sql("select id, type, payload from stripe_events order by id"),
      ["evt_1", "evt_2"].map((id) => ({
        id,
        type: "invoice.paid",
        payload: paid(id),
      })),
    );
  },

  async "nothing else is recorded, through the function or round it"(
    { url, sql, request, signedOut, asA },
  ) {
    assert.equal(
      await deliver(url, paid("evt_3"), newSecret()),
      "401 invalid_signature",
    );
    for (const body of [null, {}, { id: "evt_3" }]) {
      assert.equal(await deliver(url, body), "400 invalid_event");
    }
    for (const who of [signedOut, asA]) {
      const row = { id: "evt_3", type: "invoice.paid", payload: {} };
      assert.match(
        (await request("POST /rest/v1/stripe_events", who, row)).outcome,
        /^40[13]/,
      );
      assert.match(
        (await request("GET /rest/v1/stripe_events", who)).outcome,
        /^40[13]/,
      );
    }
    assert.deepEqual(
      await sql("select 1 from stripe_events where id = 'evt_3'"),
      [],
    );
  },

  async "an event that cannot be stored gets a 500, so that Stripe sends it again"(
    { url, sql },
  ) {
    await sql("revoke insert on stripe_events from service_role");
    assert.equal(await deliver(url, paid("evt_4")), "500 internal_error");
    await sql("grant insert on stripe_events to service_role");
    assert.equal(await deliver(url, paid("evt_4")), "recorded");
  },

  async "the official MCP client is led from a 401 to a token and the tools"(
    { stack, url, a },
  ) {
    await using assistant = await connect(stack, a);
    assert.deepEqual(assistant.seen.slice(0, 6), [
      "POST /functions/v1/mcp 401",
      "GET /functions/v1/mcp/oauth-protected-resource 200",
      "GET /.well-known/oauth-authorization-server/auth/v1 200",
      "POST /auth/v1/oauth/clients/register 200",
      "POST /auth/v1/oauth/token 200",
      "POST /functions/v1/mcp 200",
    ]);
    assert.equal(
      assistant.saved.page.searchParams.get("resource"),
      `${url}/functions/v1/mcp`,
    );
    const { tools } = await assistant.client.listTools();
    assert.deepEqual(tools.map(({ name }) => name), ["list_notes", "add_note"]);
  },

  async "two users' tools run at once under RLS, in either era of the protocol"(
    { stack, a, b, sql },
  ) {
    await sql("delete from notes");
    await using forA = await connect(stack, a);
    await using forB = await connect(stack, b, {
      versionNegotiation: { mode: "auto" },
    });
    assert.deepEqual(
      [forA, forB].map(({ client }) => client.getProtocolEra()),
      ["legacy", "modern"],
    );
    await Promise.all([
      forA.use("add_note", { body: "A's" }),
      forB.use("add_note", { body: "B's" }),
    ]);
    assert.equal(await forA.use("add_note", { body: "" }), "error");
    assert.deepEqual(
      await Promise.all([forA.use("list_notes"), forB.use("list_notes")]),
      [["A's"], ["B's"]],
    );
    assert.deepEqual(await sql("select owner_id from notes order by body"), [{
      owner_id: a.id,
    }, { owner_id: b.id }]);
  },

  async "the client refreshes an expired token by itself"({ stack, keys, a }) {
    await using assistant = await connect(stack, a);
    assistant.saved.tokens.access_token = await sign({
      ...userClaims(a.id),
      exp: 1,
    }, keys.signing[0]);
    assert.deepEqual(await assistant.use("list_notes"), ["A's"]);
    assert.equal(
      assistant.seen.filter((line) => line.includes("/oauth/token")).length,
      2,
    );
  },

  async "its token opens no function for users, but does open the Data API"(
    { stack, a, call, request, signedOut: [key] },
  ) {
    await using assistant = await connect(stack, a);
    const who = [key, assistant.saved.tokens.access_token];
    assert.equal(
      (await call("GET notes", who)).outcome,
      "403 user_not_allowed",
    );
    assert.deepEqual(
      (await request("GET /rest/v1/notes?select=body", who)).body,
      [{ body: "A's" }],
    );
  },

  async "the docs' policy keeps an OAuth client from deleting, and not the user"(
    { keys, a, asA, sql, request },
  ) {
    await sql(blockOf("mcp.md", "create policy"));
    const token = await sign(
      { ...userClaims(a.id), client_id: "assistant" },
      keys.signing[0],
    );
    for (const [who, left] of [[[asA[0], token], 2], [asA, 1]]) {
      await request("DELETE /rest/v1/notes?id=gt.0", who);
      assert.equal((await sql("select 1 from notes")).length, left);
    }
  },
});
