// Checked by `deno task check`, never run: each @ts-expect-error fails if the types loosen.
import { appKey } from "../../shared/app_keys.ts";
import * as lean from "../../shared/lean.ts";
import { type Guard, guard } from "../../shared/mod.ts";

guard(
  { allow: "user" },
  (_, { caller }) => new Response(caller.user.id + caller.key.name),
);
guard(
  { allow: ["user"], admin: "cron" },
  (_, { caller, admin }) => Response.json([caller.user.id, admin]),
);
guard(
  {
    allow: "user",
    admin: true,
    rateLimit: {
      requests: 1,
      perSeconds: 1,
      by: (_, caller) => caller.user?.id,
    },
  },
  (_, { caller, admin }) => Response.json([caller.user.id, admin]),
);
guard({ allow: ["user", "secret"] }, (_, { caller }) =>
  // @ts-expect-error: a secret key may come with no user
  new Response(caller.user.id));
guard({ allow: ["user", "anyone"] }, (_, { caller }) =>
  // @ts-expect-error: "anyone" may come with no key
  new Response(caller.key.name));
guard({ allow: "user", user: { withoutKey: true } }, (_, { caller }) => {
  // @ts-expect-error: withoutKey may come with no key
  caller.key.name;
  const email: string | undefined = caller.user.claims.email;
  return Response.json([email, caller.user.claims.app_metadata?.role]);
});
guard(
  { allow: ["user", appKey()] },
  (_, { caller }) =>
    new Response(caller.appKey ? caller.appKey.owner : caller.user.id),
);
// @ts-expect-error: admin was not asked for
guard({ allow: "secret" }, (_, { admin }) => Response.json(admin));
// @ts-expect-error: no such rule
guard({ allow: "public" }, () => new Response());

type Row = { id: number; body: string };
type Database = {
  public: {
    Tables: {
      notes: { Row: Row; Insert: Row; Update: Partial<Row>; Relationships: [] };
    };
    Views: Record<never, never>;
    Functions: Record<never, never>;
  };
  billing: {
    Tables: { invoices: Database["public"]["Tables"]["notes"] };
    Views: Record<never, never>;
    Functions: Record<never, never>;
  };
};
const typed: Guard<Database> = guard;
typed(
  { allow: "user", admin: true },
  async (_, { caller, supabase, admin }) => {
    const { data } = await supabase.from("notes").select().throwOnError();
    // @ts-expect-error: no such column
    data[0].title;
    // @ts-expect-error: no such table
    admin.from("posts");
    return new Response(data[0].body + caller.user.id);
  },
);

const billing: Guard<Database, "billing"> = guard;
billing(
  { allow: "secret", client: { db: { schema: "billing" } } },
  (_, { supabase }) => {
    // @ts-expect-error: that table is in another schema
    supabase.from("notes");
    return Response.json(supabase.from("invoices"));
  },
);

const typedLean: lean.Guard<Database> = lean.guard;
typedLean(
  { allow: "user", admin: true },
  async (_, { caller, supabase, admin }) => {
    const { data } = await supabase.from("notes").select().throwOnError();
    // @ts-expect-error: no such column
    data[0].title;
    // @ts-expect-error: the lean clients are the Data API's alone
    admin.auth;
    await admin.schema("billing").from("invoices").select();
    return new Response(data[0].body + caller.user.id);
  },
);
lean.guard({ allow: "user" }, async (_, { supabase }) => {
  await supabase.schema("any").from("table").select();
  return Response.json(await supabase.rpc("anything", { a: 1 }));
});
