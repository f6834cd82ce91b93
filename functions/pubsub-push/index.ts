// Records each message of a Google Pub/Sub push subscription once, such as
// Google Play's notifications. Enable authentication on the subscription.
import { errorResponse, guard } from "../../shared/lean.ts";
import { webhook } from "../../shared/webhooks.ts";
import { googleTokenReader } from "../_shared/google_tokens.ts";
import { required } from "../_shared/variables.ts";

const readToken = googleTokenReader(
  "https://www.googleapis.com/oauth2/v3/certs",
);

const pubsub = webhook({
  name: "pubsub",
  header: "authorization",
  async verify({ headers }) {
    const account = required("PUBSUB_SERVICE_ACCOUNT");
    const token = headers.get("authorization")?.replace(/^bearer +/i, "");
    const claims = await readToken(token ?? "", {
      issuer: ["https://accounts.google.com", "accounts.google.com"],
      // Unless the subscription names another, it is the function's URL.
      audience: required("PUBSUB_AUDIENCE"),
    });
    // Any Google account can get a token for any audience.
    return claims?.email === account && claims.email_verified === true;
  },
});

export default {
  fetch: guard({ allow: pubsub, admin: true }, async (request, { admin }) => {
    const message = (await request.json().catch(() => null))?.message;
    if (typeof message?.messageId !== "string") {
      return errorResponse(400, "invalid_event", "The body has no message.");
    }
    await admin.from("deliveries").upsert(
      { sender: "pubsub", id: message.messageId, payload: message },
      { ignoreDuplicates: true },
    ).throwOnError();
    return new Response();
  }),
};
