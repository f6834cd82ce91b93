// Records each of Stripe's events once, however often it is delivered.
import { errorResponse, guard } from "../../shared/lean.ts";
import { webhook } from "../../shared/webhooks.ts";

export default {
  fetch: guard(
    {
      allow: webhook("stripe", Deno.env.get("STRIPE_WEBHOOK_SECRET")),
      admin: true,
    },
    async (request, { admin }) => {
      const event = await request.json().catch(() => null);
      if (typeof event?.id !== "string" || typeof event.type !== "string") {
        return errorResponse(400, "invalid_event", "The body is not an event.");
      }
      // The primary key settles two deliveries that arrive at once. A failure
      // throws, and the 500 makes Stripe deliver the event again.
      const { data } = await admin
        .from("stripe_events")
        .upsert({ id: event.id, type: event.type, payload: event }, {
          onConflict: "id",
          ignoreDuplicates: true,
        })
        .select("id")
        .throwOnError();
      return Response.json({ duplicate: data.length === 0 });
    },
  ),
};
