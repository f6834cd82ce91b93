// A scheduled job. The `*` lets the key rotate from `cron` to `cron_2` with no
// redeploy.
import { guard } from "../../shared/lean.ts";
import { wrongMethod } from "../_shared/http.ts";

export default {
  fetch: guard(
    { allow: "secret:cron*", recordUsage: true },
    async (request, { supabase }) => {
      if (request.method !== "POST") return wrongMethod("POST");
      const { count } = await supabase
        .from("notes")
        .delete({ count: "exact" })
        .lt("expires_at", new Date().toISOString())
        .throwOnError();
      return Response.json({ purged: count });
    },
  ),
};
