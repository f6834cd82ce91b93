// Records each of PayPal's events once. PayPal signs only a CRC-32 of the body,
// so fetch the order from PayPal before you hand anything over for it.
import { errorResponse, guard } from "../../shared/lean.ts";
import { webhook } from "../../shared/webhooks.ts";
import { askPayPal } from "./verify.ts";

const paypal = webhook({
  name: "paypal",
  header: "paypal-transmission-sig",
  verify: askPayPal,
});

export default {
  fetch: guard({ allow: paypal, admin: true }, async (request, { admin }) => {
    const event = await request.json();
    if (typeof event?.id !== "string") {
      return errorResponse(400, "invalid_event", "The body is not an event.");
    }
    await admin.from("deliveries").upsert(
      { sender: "paypal", id: event.id, payload: event },
      { ignoreDuplicates: true },
    ).throwOnError();
    return new Response();
  }),
};
