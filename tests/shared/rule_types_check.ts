// Checked by `deno task check`, never run: each @ts-expect-error fails if the types loosen.
import { appKey } from "../../shared/app_keys.ts";
import * as lean from "../../shared/lean.ts";
import { mcp } from "../../shared/mcp.ts";
import { guard } from "../../shared/mod.ts";
import { webhook } from "../../shared/webhooks.ts";

const stripe = webhook("stripe", [Deno.env.get("NEW"), Deno.env.get("OLD")]);

lean.guard({ allow: stripe, admin: true }, (_, { caller, admin }) => {
  const nothing: null[] = [caller.key, caller.user];
  return Response.json([caller.webhook.scheme, nothing, admin.from("events")]);
});
guard(
  { allow: [stripe, webhook({ header: "x-token", fixed: true }, "")] },
  (_, { caller }) => new Response(caller.webhook.id),
);
guard({ allow: ["user", stripe] }, (_, { caller }) => {
  // @ts-expect-error: a webhook has no user
  caller.user.id;
  // @ts-expect-error: a user is no webhook
  caller.webhook.scheme;
  if (caller.webhook) return new Response(caller.webhook.scheme);
  return new Response(caller.user.id + caller.key.name);
});
guard(
  { allow: ["user", stripe] },
  (_, { caller }) =>
    new Response(caller.user ? caller.key.name : caller.webhook.scheme),
);
guard({ allow: mcp() }, (_, { caller }) => {
  const key: null = caller.key;
  return Response.json([key, caller.user.claims.client_id]);
});
guard(
  { allow: [mcp({ url: Deno.env.get("URL") }), "user"] },
  (_, { caller }) => {
    // @ts-expect-error: an MCP client has no key
    caller.key.name;
    return new Response(caller.user.id);
  },
);
guard({ allow: ["secret", mcp()] }, (_, { caller }) =>
  // @ts-expect-error: a secret key may come with no user
  new Response(caller.user.id));
guard({ allow: [mcp(), stripe, appKey()] }, (_, { caller }) => {
  if (caller.webhook) return new Response(caller.webhook.scheme);
  return new Response(caller.appKey ? caller.appKey.owner : caller.user.id);
});
// @ts-expect-error: no such sender
webhook("stirpe", "");
