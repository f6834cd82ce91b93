import assert from "node:assert/strict";
import { boot, deploy } from "../support/cli.ts";
import { copyOf } from "../support/command.ts";
import { newSecret, post, signed } from "../support/senders.ts";
import { onStack } from "../support/stack.ts";

onStack("the examples whose callers have no key", {
  async "deploy with the Supabase CLI, and serve their callers on Deno 2.1.4"(
    { stack, a },
  ) {
    const folder = copyOf("deno.json", "shared", "functions", "supabase");
    const uploads = await deploy(folder, ["stripe-webhook", "mcp"]);

    const secret = newSecret();
    await using stripe = await boot(uploads["stripe-webhook"], stack, {
      STRIPE_WEBHOOK_SECRET: secret,
    });
    const event = JSON.stringify({ id: "evt_1", type: "invoice.paid" });
    const receipt = await fetch(`${stripe.url}/stripe-webhook`, {
      ...post(event),
      headers: await signed("stripe", secret, event),
    });
    assert.deepEqual(await receipt.json(), { duplicate: false });

    await using server = await boot(uploads.mcp, stack);
    const params = { name: "add_note", arguments: { body: "Deployed" } };
    const result = await fetch(`${server.url}/mcp`, {
      ...post(
        JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params }),
      ),
      headers: {
        "authorization": `Bearer ${a.token}`,
        "accept": "application/json, text/event-stream",
        "content-type": "application/json",
      },
    });
    assert.match(await result.text(), /"result".*Deployed/);
  },
});
