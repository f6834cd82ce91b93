import type { Context } from "../../shared/lean.ts";

/** Keygate's two entry points, and the library to beat. */
export const RIVALS = ["mod", "lean", "peer"] as const;
/** One of those. */
export type Rival = typeof RIVALS[number];
/**
 * What is measured. The floor is the same handler with nothing in front of it,
 * and the starter has only its cold start timed.
 */
export type Contender = Rival | "starter" | "floor";
/** Whom a function admits. */
export type Mode = "publishable" | "secret" | "user";
/** Both libraries call their client `supabase`, and each has its own name for the other one. */
export type Handler = (
  request: Request,
  context:
    & Context
    & Partial<Record<"admin" | "supabaseAdmin", Context["supabase"]>>,
) => Response | Promise<Response>;
/**
 * Puts a contender in front of a handler, with its default settings and the
 * process's environment.
 */
export type Wrap = (
  mode: Mode,
  handler: Handler,
  admin?: boolean,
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
  if (contender === "peer") {
    const { withSupabase } = await import("npm:@supabase/server@1.9.2");
    return (mode, handler) =>
      withSupabase(
        { auth: mode === "secret" ? "secret:*" : mode },
        async (request, context) =>
          await handler(request, context as unknown as Context),
      );
  }
  // Literal specifiers, like the peer's: Deno resolves those beforehand, as a deploy does.
  const entry = contender === "mod"
    ? import("../../shared/mod.ts")
    : contender === "lean"
    ? import("../../shared/lean.ts")
    : import("../../shared/starter.ts");
  const { guard } = await entry as typeof import("../../shared/lean.ts");
  return (allow, handler, admin) => guard({ allow, admin }, handler);
}

/** The middle value. */
export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
