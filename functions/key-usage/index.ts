// Shows which functions each key still calls, legacy keys first.
import { guard } from "../../shared/lean.ts";
import { wrongMethod } from "../_shared/http.ts";

const NOTE =
  "A supplement to the dashboard's last-used figures: only functions with recordUsage " +
  "are counted, and no direct use of the Data API, Auth, Storage or Realtime.";

export default {
  fetch: guard(
    { allow: "secret", admin: true, recordUsage: true },
    async (request, { admin }) => {
      if (request.method !== "GET") return wrongMethod("GET");
      const { data: usage } = await admin.rpc("keygate_key_usage")
        .throwOnError();
      return Response.json({ note: NOTE, usage });
    },
  ),
};
