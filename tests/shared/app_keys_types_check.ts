// Checked by `deno task check`, never run: each @ts-expect-error fails if the types loosen.
import {
  appKey,
  createAppKey,
  listAppKeys,
  revokeAppKey,
  rotateAppKey,
} from "../../shared/app_keys.ts";
import * as lean from "../../shared/lean.ts";
import { type Guard, guard } from "../../shared/mod.ts";
import { transaction } from "../../shared/sql.ts";

guard({ allow: appKey() }, (_, { caller }) => {
  const user: null = caller.user;
  // @ts-expect-error: an app key may come with no project key
  caller.key.name;
  return Response.json([user, caller.appKey.owner, caller.appKey.scopes[0]]);
});
lean.guard({ allow: ["user", appKey({ scopes: ["a"] })] }, (_, { caller }) => {
  // @ts-expect-error: an app key has no user
  caller.user.id;
  // @ts-expect-error: a user has no app key
  caller.appKey.owner;
  return Response.json([
    caller.user ? caller.user.id : caller.appKey.owner,
    caller.appKey ? caller.appKey.owner : caller.user.id,
  ]);
});
// @ts-expect-error: no such option
appKey({ scope: "a" });

type Schema = Record<"Tables" | "Views" | "Functions", Record<never, never>>;
type Database = { public: Schema; billing: Schema };
const policy = { allow: "user", admin: true } as const;
const [owner, id, name] = ["", "", ""];

guard(
  policy,
  async (_, { admin }) =>
    new Response((await createAppKey(admin, { owner, name })).key),
);
lean.guard(
  policy,
  async (_, { admin }) =>
    new Response((await rotateAppKey(admin, { owner, id })).key),
);
const billing: Guard<Database, "billing"> = guard;
billing(
  policy,
  async (_, { admin }) =>
    Response.json(await revokeAppKey(admin, { owner, id })),
);
const typedLean: lean.Guard<Database> = lean.guard;
typedLean(policy, async (_, context) => {
  const [listed] = await listAppKeys(context.admin, { owner });
  // @ts-expect-error: a listing never holds the key
  listed.key;
  // @ts-expect-error: that is no client
  await listAppKeys(context, { owner });

  const rows = await transaction(context, async (sql) => {
    await sql.savepoint((sql) => sql`select ${1}`);
    return sql<{ body: string }[]>`select body from notes`;
  });
  const [first, second] = await transaction(context, (sql) => [
    sql<{ id: number }[]>`select 1 as id`,
    sql<{ id: number }[]>`select 2 as id`,
  ]);
  const direct = await transaction(context, (sql) => sql`delete from notes`);
  const sum: number = first[0].id + second[0].id + rows.count + direct.count;
  // @ts-expect-error: no such column
  rows[0].title;
  return new Response(rows[0].body + sum);
});
