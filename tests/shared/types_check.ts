// Checked by `deno task check`, never run: each @ts-expect-error fails if the types loosen.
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
// @ts-expect-error: a secret key may come with no user
guard(
  { allow: ["user", "secret"] },
  (_, { caller }) => new Response(caller.user.id),
);
// @ts-expect-error: "anyone" may come with no key
guard(
  { allow: ["user", "anyone"] },
  (_, { caller }) => new Response(caller.key.name),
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
