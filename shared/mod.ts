/**
 * Keygate authorizes callers of a Supabase Edge Function deployed with `--no-verify-jwt`, and hands
 * the function a database client that runs as the caller's Postgres role.
 *
 * @module
 */
import { clientFor } from "./clients/supabase_js.ts";
import { guardWith } from "./guard.ts";
import type { Handler, Policy } from "./types.ts";

export { errorResponse } from "./http/refusals.ts";
export type { RefusalCode } from "./http/refusals.ts";
export type * from "./types.ts";

/**
 * Runs `handler` only for the callers that `policy` admits, and refuses the rest.
 *
 * It reads the policy and the environment now, and throws if the policy makes no sense. The
 * function that it returns never throws and never reads the body.
 *
 * @example
 * ```ts
 * import { guard } from "./mod.ts";
 *
 * export default {
 *   fetch: guard({ allow: "user" }, async (_request, { caller, supabase }) => {
 *     const { data } = await supabase.from("notes").select().throwOnError();
 *     return Response.json({ owner: caller.user.id, notes: data });
 *   }),
 * };
 * ```
 */
export function guard<const P extends Policy>(
  policy: P,
  handler: Handler<P>,
): (request: Request) => Promise<Response> {
  return guardWith(policy, handler, clientFor);
}
