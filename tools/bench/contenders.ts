import type { Context } from "../../shared/mod.ts";

/** What is measured. The floor is the same handler with nothing in front of it. */
export type Contender = "floor" | "keygate" | "peer";
/** Whom a function admits. */
export type Mode = "publishable" | "secret" | "user";
/** Both libraries call their client `supabase`. */
export type Handler = (
  request: Request,
  context: Context,
) => Response | Promise<Response>;
/** Puts a contender in front of a handler, with its default settings and the process's environment. */
export type Wrap = (
  mode: Mode,
  handler: Handler,
) => (request: Request) => Promise<Response>;

/** Does nothing, so that what is left is the guard. */
export const plain: Handler = () => new Response("ok");

/** Makes the client and builds a query. Sending it would measure the network. */
export const usesClient: Handler = (_request, { supabase }) => {
  supabase.from("notes").select();
  return new Response("ok");
};

/** Imports only the one asked for, so that a cold start pays for no other. */
export async function load(contender: Contender): Promise<Wrap> {
  if (contender === "floor") {
    return (_mode, handler) => (request) =>
      Promise.resolve(handler(request, {} as Context));
  }
  if (contender === "keygate") {
    const { guard } = await import("../../shared/mod.ts");
    return (allow, handler) => guard({ allow }, handler);
  }
  const { withSupabase } = await import("npm:@supabase/server@1.9.2");
  return (mode, handler) =>
    withSupabase(
      { auth: mode === "secret" ? "secret:*" : mode },
      async (request, context) =>
        await handler(request, context as unknown as Context),
    );
}

/** The middle value. */
export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
