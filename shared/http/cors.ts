import type { Policy } from "../types.ts";

const ALLOW_ORIGIN = "access-control-allow-origin";
/**
 * No real origin is longer, and a pattern with several `*` is slow on long
 * text.
 */
const MAX_ORIGIN = 300;

/**
 * Whether a browser is asking for leave to send a request. It sends no
 * credentials with that.
 */
export function isPreflight({ method, headers }: Request): boolean {
  return method === "OPTIONS" && headers.has("access-control-request-method");
}

/**
 * Allows whatever was asked for: a fixed list of headers breaks when a client
 * adds one.
 */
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

/**
 * Returns what marks a response as readable by the origins that the policy
 * allows.
 */
export function createCors(
  options: Policy["cors"],
): (response: Response, origin: string | null) => Response {
  if (options === false) return (response) => response;
  const listed = options?.origins && patternOf(options.origins);
  const credentials = options?.credentials;
  const exposed = options?.exposeHeaders?.join(", ");

  function mark(headers: Headers, origin: string | null): void {
    if (exposed) headers.append("access-control-expose-headers", exposed);
    if (!listed) {
      if (!headers.has(ALLOW_ORIGIN)) headers.set(ALLOW_ORIGIN, "*");
      return;
    }
    if (origin && origin.length <= MAX_ORIGIN && listed.test(origin)) {
      headers.set(ALLOW_ORIGIN, origin);
      if (credentials) headers.set("access-control-allow-credentials", "true");
    } else {
      // The list also overrules a header that came with a response fetched from
      // elsewhere.
      headers.delete(ALLOW_ORIGIN);
    }
    if (!/(^|,)\s*origin\s*(,|$)/i.test(headers.get("vary") ?? "")) {
      headers.append("vary", "Origin");
    }
  }

  return (response, origin) =>
    withHeaders(response, (headers) => mark(headers, origin));
}

/**
 * A `*` never crosses a dot, so `https://*.app.example` admits nobody else's
 * domain.
 */
function patternOf(origins: readonly string[]): RegExp {
  const patterns = origins.map((origin) =>
    origin
      .replace(/[$()+.?[\\\]^{|}]/g, "\\$&")
      .replace(/:\*$/, "(:\\d+)?")
      .replace(/\*+/g, "[a-z\\d_-]*")
  );
  return new RegExp(`^(${patterns.join("|")})$`);
}

/** The response with its headers changed, or a copy where they cannot be. */
export function withHeaders(
  response: Response,
  change: (headers: Headers) => void,
): Response {
  // A copy of an upgrade would lose its socket.
  if (response.status === 101) return response;
  try {
    change(response.headers);
    return response;
  } catch {
    // The headers of a fetched response or a redirect cannot be changed.
    const copy = new Response(response.body, response);
    change(copy.headers);
    return copy;
  }
}
