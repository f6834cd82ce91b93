import { pathToFileURL } from "node:url";
import { messageOf, UserError } from "../lib/command.ts";
import { loadFunction, type Serve } from "../lib/load_function.ts";
import type { EdgeFunction } from "../lib/project.ts";
import { bearerOf } from "./gateway.ts";
import { type ProjectKeys, verifiedClaims } from "./keys.ts";

/** Running functions, by slug. */
export type Workers = ReadonlyMap<string, { serve: Serve; verifyJwt: boolean }>;

/** Loads each function afresh, in this process, with `variables` as the project's environment. */
export async function startWorkers(
  functions: readonly EdgeFunction[],
  variables: Record<string, string>,
): Promise<Workers> {
  // Neither the last start's keys nor a real project's, from the shell, belong here.
  for (const name of Object.keys(Deno.env.toObject())) {
    if (/^(SUPABASE|KEYGATE)_/.test(name)) Deno.env.delete(name);
  }
  for (const [name, value] of Object.entries(variables)) {
    Deno.env.set(name, value);
  }
  const workers = new Map<string, { serve: Serve; verifyJwt: boolean }>();
  for (const { slug, entrypoint, verifyJwt } of functions) {
    Deno.env.set("SUPABASE_FUNCTION_SLUG", slug);
    const serve = await loadFunction(
      `${pathToFileURL(entrypoint)}?worker=${crypto.randomUUID()}`,
    )
      .catch((error) => {
        throw new UserError(
          `The function ${slug} does not start: ${messageOf(error)}`,
        );
      });
    workers.set(slug, { serve, verifyJwt });
  }
  Deno.env.delete("SUPABASE_FUNCTION_SLUG");
  return workers;
}

/** Routes `/functions/v1/<slug>`. Nothing is checked unless the function has `verify_jwt` on. */
export async function callFunction(
  request: Request,
  peer: string,
  workers: Workers,
  keys: ProjectKeys,
): Promise<Response> {
  const url = new URL(request.url);
  url.pathname = url.pathname.slice("/functions/v1".length);
  const worker = workers.get(url.pathname.split("/")[1]);
  if (!worker) {
    return Response.json({ code: "NOT_FOUND", message: "No such function" }, {
      status: 404,
    });
  }
  if (
    worker.verifyJwt && request.method !== "OPTIONS" &&
    !await verifiedClaims(keys, bearerOf(request))
  ) {
    const code = bearerOf(request)
      ? "UNAUTHORIZED_INVALID_JWT_FORMAT"
      : "UNAUTHORIZED_NO_AUTH_HEADER";
    return Response.json({ code, message: "Invalid JWT" }, {
      status: 401,
      headers: { "sb-error-code": code },
    });
  }
  const headers = new Headers(request.headers);
  headers.append("x-forwarded-for", peer);
  // Only the request that the server made can become a WebSocket, so that one is relabelled.
  return worker.serve(
    headers.has("upgrade")
      ? Object.defineProperties(request, {
        url: { value: url.href },
        headers: { value: headers },
      })
      : new Request(url, {
        method: request.method,
        headers,
        body: request.body,
      }),
  );
}
