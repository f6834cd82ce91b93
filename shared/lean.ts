/**
 * The same guard as `mod.ts`, for a function that only queries. Its clients are
 * the Data API's alone, so it starts without loading supabase-js.
 *
 * @module
 */
import { dataClient, type PostgrestClient } from "./clients/postgrest_js.ts";
import { guardWith } from "./guard.ts";
import type { ContextWith, Policy } from "./types.ts";

export { errorResponse } from "./http/refusals.ts";
export type { RefusalCode } from "./http/refusals.ts";
export type * from "./types.ts";

/**
 * The Data API's client, typed when `Database` is known.
 *
 * @ignore
 */
export type Client<Database, Schema = "public"> = unknown extends Database
  ? PostgrestClient
  : Schema extends string & keyof Omit<Database, "__InternalSupabase">
    ? PostgrestClient<
      Database,
      Database extends {
        __InternalSupabase: infer Options extends {
          PostgrestVersion: string;
        };
      } ? Options
        : { PostgrestVersion: "12" },
      Schema
    >
  : PostgrestClient<Database>;

/**
 * What a handler gets beside the request. Its clients are built on first use,
 * for it alone.
 */
export type Context<
  P extends Policy = Policy,
  Database = unknown,
  Schema = "public",
> = ContextWith<P, Client<Database, Schema>>;

/** The code that runs once a request is admitted. */
export type Handler<
  P extends Policy = Policy,
  Database = unknown,
  Schema = "public",
> = (
  request: Request,
  context: Context<P, Database, Schema>,
) => Response | Promise<Response>;

/**
 * `guard` with clients that know your generated `Database` type. Name
 * the schema too if `client.db.schema` does.
 *
 * @example
 * ```ts
 * import { type Guard, guard as untyped } from "./lean.ts";
 *
 * type Database = { public: { Tables: {}; Views: {}; Functions: {} } };
 * export const guard: Guard<Database> = untyped;
 * ```
 */
export type Guard<Database, Schema = "public"> = <const P extends Policy>(
  policy: P,
  handler: Handler<P, Database, Schema>,
) => (request: Request) => Promise<Response>;

/**
 * Runs `handler` only for the callers that `policy` admits, and refuses the
 * rest.
 *
 * It reads the policy and the environment now, and throws if the policy makes
 * no sense. The function that it returns never throws, and only a webhook rule
 * reads the body of a request that is admitted.
 *
 * @example
 * ```ts
 * import { guard } from "./lean.ts";
 *
 * export default {
 *   fetch: guard({ allow: "user" }, async (_request, { caller, supabase }) => {
 *     const { data } = await supabase.from("notes").select().throwOnError();
 *     return Response.json({ owner: caller.user.id, notes: data });
 *   }),
 * };
 * ```
 */
export function guard<
  const P extends Policy,
  Database = unknown,
  Schema = "public",
>(
  policy: P,
  handler: Handler<P, Database, Schema>,
): (request: Request) => Promise<Response> {
  return guardWith(dataClient, policy, handler);
}
