// Anybody with the app may post, signed in or not, a few times a minute.
import { guard } from "../../shared/lean.ts";
import {
  accountGone,
  FOREIGN_KEY_VIOLATION,
  readFields,
  TEXT,
  wrongMethod,
} from "../_shared/http.ts";

export default {
  fetch: guard(
    {
      allow: "publishable",
      admin: true,
      rateLimit: { requests: 5, perSeconds: 60 },
      recordUsage: true,
    },
    async (request, { caller, admin }) => {
      if (request.method !== "POST") return wrongMethod("POST");
      const fields = await readFields(request, { message: TEXT }, ["message"]);
      if (fields instanceof Response) return fields;
      // Only `admin` may write this table, so this function and its limit are
      // the one way in.
      const { error } = await admin.from("feedback").insert({
        message: fields.message,
        user_id: caller.user?.id,
      });
      if (error?.code === FOREIGN_KEY_VIOLATION) return accountGone();
      if (error) throw new Error(`${error.code}: ${error.message}`);
      return Response.json({ received: true }, { status: 201 });
    },
  ),
};
