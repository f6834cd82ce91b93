import type { Policy } from "../types.ts";

const ALLOW_ORIGIN = "access-control-allow-origin";

/** Whether a browser is asking for leave to send a request. It sends no credentials with that. */
export function isPreflight({ method, headers }: Request): boolean {
  return method === "OPTIONS" && headers.has("access-control-request-method");
}

/** Allows whatever was asked for: a fixed list of headers breaks when a client adds one. */
export function preflightResponse({ headers }: Request): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-methods":
        headers.get("access-control-request-method") ?? "",
      "access-control-allow-headers":
        headers.get("access-control-request-headers") ?? "",
      "access-control-max-age": "86400",
      "vary": "Access-Control-Request-Method, Access-Control-Request-Headers",
    },
  });
}

/** Returns what marks a response as readable by the origins that the policy allows. */
export function createCors(
  options: Policy["cors"],
): (response: Response, origin: string | null) => Response {
  if (options === false) return (response) => response;
  const origins = options && new Set(options.origins);

  function mark(response: Response, origin: string | null): Response {
    const { headers } = response;
    if (!origins) {
      if (!headers.has(ALLOW_ORIGIN)) headers.set(ALLOW_ORIGIN, "*");
      return response;
    }
    // The list also overrules a header that came with a response fetched from elsewhere.
    if (origin !== null && origins.has(origin)) {
      headers.set(ALLOW_ORIGIN, origin);
    } else headers.delete(ALLOW_ORIGIN);
    if (!/(^|,)\s*origin\s*(,|$)/i.test(headers.get("vary") ?? "")) {
      headers.append("vary", "Origin");
    }
    return response;
  }

  return (response, origin) => {
    // A copy of an upgrade would lose its socket.
    if (response.status === 101) return response;
    try {
      return mark(response, origin);
    } catch {
      // The headers of a fetched response or a redirect cannot be changed.
      return mark(new Response(response.body, response), origin);
    }
  };
}
