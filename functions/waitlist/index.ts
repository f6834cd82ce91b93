// POST /waitlist takes `{ "email" }` from anybody who has the app, and not from
// a script that has only the app's public key.
import { errorResponse, guard } from "../../shared/lean.ts";
import { type Field, readFields, wrongMethod } from "../_shared/http.ts";
import { checkProof } from "./proof.ts";

const EMAIL: Field = [
  (value) =>
    typeof value === "string" && value.length <= 254 &&
    /^[^@\s\p{C}]+@[^@\s\p{C}]+$/u.test(value),
  "an email address",
];

export default {
  fetch: guard(
    {
      allow: "publishable",
      admin: true,
      // An App Check token can be copied from a real phone, and used until it
      // expires.
      rateLimit: { requests: 10, perSeconds: 60 },
    },
    async (request, { admin }) => {
      if (request.method !== "POST") return wrongMethod("POST");
      // The body comes first, so that a typo does not spend a Turnstile token.
      const fields = await readFields(request, { email: EMAIL }, ["email"]);
      if (fields instanceof Response) return fields;

      // Never a 401, on which an app would sign its user out.
      const verdict = await checkProof(request.headers);
      if (verdict === "unavailable") {
        return errorResponse(
          503,
          "upstream_unavailable",
          "The proof could not be checked.",
          "Retry after a pause, with a new token.",
        );
      }
      if (verdict !== "valid") {
        return errorResponse(
          403,
          "proof_required",
          "The request does not prove that it comes from the app.",
          "Send a new token in X-Firebase-AppCheck or X-Turnstile-Token.",
        );
      }
      // The answer does not say whether the address was there already.
      await admin.from("waitlist").upsert(fields, { ignoreDuplicates: true })
        .throwOnError();
      return Response.json({ received: true }, { status: 201 });
    },
  ),
};
