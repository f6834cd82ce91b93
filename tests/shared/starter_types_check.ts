// Type-checked, never run. What compiles against starter.ts must compile against mod.ts.
import * as full from "../../shared/mod.ts";
import { type Context, guard, type Policy } from "../../shared/starter.ts";

const say = (text: string): Response => new Response(text);

guard({ allow: "user" }, (_, { caller }) => say(caller.user.id));
guard({ allow: ["user"] }, (_, { caller }) => say(caller.key.name));
guard(
  { allow: "secret:cron", admin: true },
  async (_, { admin }) => Response.json(await admin.from("notes").select()),
);
// @ts-expect-error: a secret key comes with no user
guard({ allow: ["user", "secret"] }, (_, { caller }) => say(caller.user.id));
// @ts-expect-error: anyone may come with no key
guard({ allow: "anyone" }, (_, { caller }) => say(caller.key.name));
// @ts-expect-error: and so in a list
guard({ allow: ["user", "anyone"] }, (_, { caller }) => say(caller.key.name));
const keyless = { allow: "user", user: { withoutKey: true } } as const;
// @ts-expect-error: and so may this user
guard(keyless, (_, { caller }) => say(caller.key.name));
// @ts-expect-error: admin was not asked for
guard({ allow: "user" }, (_, { admin }) => Response.json(admin));

/** The module takes a starter's policy, and a handler that was written for it. */
export function moveOver(
  policy: Policy,
  handler: <P extends Policy>(context: Context<P>) => Response,
): void {
  full.guard(policy, () => say(""));
  full.guard(keyless, (_, context) => handler<typeof keyless>(context));
  const admin = { allow: ["secret", "user"], admin: true } as const;
  full.guard(admin, (_, context) => handler<typeof admin>(context));
}
