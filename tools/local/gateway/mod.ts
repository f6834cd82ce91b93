import { decodeJwt } from "npm:jose@6.3.1";
import type { Serve } from "../runtime/boot.ts";
import {
  jwksOf,
  kindOf,
  type ProjectKeys,
  sign,
  verifiedClaims,
} from "./keys.ts";

/**
 * Does for `/rest/v1`, `/auth/v1` and `/storage/v1` what Supabase's gateway does. It is written apart from the
 * module on purpose: tests compare the two. `backend` sees only HS256 tokens, as Lite needs.
 * `url` is the project's, for a token's `iss`; by default, the one that was called.
 */
export function createGateway(
  keys: ProjectKeys,
  backend: Serve,
  url?: string,
): Serve {
  async function answer(request: Request): Promise<Response> {
    const { pathname, origin } = new URL(request.url);
    if (request.method === "OPTIONS") {
      return new Response(null, { status: 204 });
    }
    if (pathname === "/auth/v1/.well-known/jwks.json") {
      return Response.json(jwksOf(keys));
    }
    if (/^\/(realtime|graphql)\/v1(\/|$)/.test(pathname)) {
      const message = `The local stack does not serve ${
        pathname.split("/", 3).join("/")
      }`;
      return Response.json({ message }, { status: 404 });
    }
    if (!/^\/(rest|auth|storage)\/v1(\/|$)/.test(pathname)) {
      return Response.json({ message: "No such route" }, { status: 404 });
    }

    const apikey = request.headers.get("apikey") ?? "";
    const kind = kindOf(keys, apikey);
    // A public or signed URL carries no key, nor does the link in a mail.
    if (!kind && !/^\/(storage\/|auth\/v1\/verify$)/.test(pathname)) {
      return unauthorized(
        apikey ? "Invalid API key" : "No API key found in request",
      );
    }
    if (
      apikey.startsWith("sb_secret_") &&
      request.headers.get("user-agent")?.startsWith("Mozilla/")
    ) {
      return unauthorized("A secret key cannot be used from a browser");
    }
    const bearer = bearerOf(request) || (kind ? apikey : "");
    if (bearer.startsWith("sb_") && bearer !== apikey) {
      return unauthorized("The Bearer key differs from apikey");
    }

    const role = kind === "secret" ? "service_role" : "anon";
    const claims = kind && bearer === apikey
      ? { role, exp: Math.floor(Date.now() / 1000) + 300 }
      : await verifiedClaims(keys, bearer);
    const headers = new Headers(request.headers);
    // A token that does not verify goes on as it is, for the server behind to
    // refuse in its own words.
    const token = claims ? await sign(claims, keys.jwtSecret) : bearer;
    if (token) headers.set("authorization", `Bearer ${token}`);
    const response = await backend(
      new Request(request.url, {
        method: request.method,
        headers,
        body: request.body,
      }),
    );
    return pathname.startsWith("/auth/")
      ? withSigningKey(response, origin)
      : response;
  }

  /**
   * Lite signs sessions with the JWT secret and no `iss`, where a current
   * project uses a signing key.
   */
  async function withSigningKey(
    response: Response,
    origin: string,
  ): Promise<Response> {
    const session = await response.clone().json().catch(() => undefined);
    if (!session?.access_token) return response;
    const access_token = await sign(
      { ...decodeJwt(session.access_token), iss: `${url ?? origin}/auth/v1` },
      keys.signing[0] ?? keys.jwtSecret,
    );
    return Response.json({ ...session, access_token }, {
      status: response.status,
    });
  }

  return async (request) => {
    const asked = request.headers.get("access-control-request-headers") ?? "*";
    const response = await answer(request);
    response.headers.set("access-control-allow-origin", "*");
    response.headers.set("access-control-allow-methods", "*");
    response.headers.set("access-control-allow-headers", asked);
    response.headers.set("access-control-expose-headers", "*");
    return response;
  };
}

/** The token in `Authorization`, or an empty string. */
export function bearerOf({ headers }: Pick<Request, "headers">): string {
  return headers.get("authorization")?.replace(/^bearer\s*/i, "") ?? "";
}

function unauthorized(message: string): Response {
  return Response.json({ message }, { status: 401 });
}
