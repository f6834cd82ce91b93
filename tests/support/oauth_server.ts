// A stand-in for Supabase Auth's OAuth server, which the local stack lacks.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { sign, userClaims } from "../../tools/local/gateway/keys.ts";

/** Gives a `fetch` that answers the OAuth routes of the stack, and passes the rest on to it. */
export function oauthServer({ url, keys }) {
  const issuer = `${url}/auth/v1`;
  const grants = new Map();
  /** Each request as "METHOD path status". */
  const seen = [];

  const routes = {
    "/.well-known/oauth-authorization-server/auth/v1": () => ({
      issuer,
      authorization_endpoint: `${issuer}/oauth/authorize`,
      token_endpoint: `${issuer}/oauth/token`,
      registration_endpoint: `${issuer}/oauth/clients/register`,
      response_types_supported: ["code"],
      code_challenge_methods_supported: ["S256"],
      token_endpoint_auth_methods_supported: ["none"],
    }),
    "/auth/v1/oauth/clients/register": async (request) => ({
      ...await request.json(),
      client_id: crypto.randomUUID(),
    }),
    async "/auth/v1/oauth/token"(request) {
      const form = await request.formData();
      const grant = grants.get(form.get("code") ?? form.get("refresh_token"));
      if (form.has("code")) {
        const digest = createHash("sha256").update(form.get("code_verifier"));
        assert.equal(digest.digest("base64url"), grant.code_challenge);
      }
      // As in Auth, the `resource` that the client asked for never reaches the token.
      const claims = {
        ...userClaims(grant.user, url),
        client_id: grant.client_id,
        scope: "email",
      };
      return {
        access_token: await sign(claims, keys.signing[0]),
        refresh_token: remember(grant),
        token_type: "bearer",
        expires_in: 3600,
      };
    },
  };

  function remember(grant) {
    const code = crypto.randomUUID();
    grants.set(code, grant);
    return code;
  }

  return {
    seen,
    /** The user approves the app on the page at that URL. Gives the code. */
    approve: (page, user) =>
      remember({ ...Object.fromEntries(page.searchParams), user }),
    async fetch(input, init) {
      const request = new Request(input, init);
      const { origin, pathname } = new URL(request.url);
      assert.equal(origin, url);
      const route = routes[pathname];
      const response = route
        ? Response.json(await route(request))
        : await fetch(request);
      seen.push(`${request.method} ${pathname} ${response.status}`);
      return response;
    },
  };
}
