import { guard } from "../../shared/lean.ts";

export default {
  fetch: guard(
    { allow: ["publishable", "secret"] },
    async (_request, { caller, supabase }) => {
      const { data: role } = await supabase.rpc("whoami").throwOnError();
      const { kind, name, legacy } = caller.key;
      return Response.json({
        key: { kind, name, legacy },
        user: caller.user?.id ?? null,
        role,
      });
    },
  ),
};
