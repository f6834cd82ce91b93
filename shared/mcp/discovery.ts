// How a client with no token finds where to get one (RFC 9728).
import { Refusal } from "../http/refusals.ts";
import type { Judge } from "../optional_rules.ts";
import type { Steps } from "../steps.ts";
import { ownPath, publicUrlReader } from "../public_urls.ts";

/**
 * The standard's own place, under `/.well-known`, is the gateway's and out of a
 * function's reach.
 */
const METADATA = "/oauth-protected-resource";

/** Serves the metadata, and points each 401 at it. */
export function createDiscovery(
  url: string | undefined,
  { environment, policy }: Steps,
): Pick<Judge, "answer" | "challenge"> | Refusal {
  const urlsOf = publicUrlReader(url, environment);
  if (urlsOf instanceof Refusal) return urlsOf;

  function asksForMetadata(request: Request): boolean {
    if (request.method !== "GET" && request.method !== "HEAD") return false;
    const path = ownPath(request);
    // Only `url` can put the server at a route below the function.
    return path.endsWith(METADATA) &&
      (url !== undefined || path.split("/").length <= 3);
  }

  return {
    answer(request) {
      if (!asksForMetadata(request)) return undefined;
      const { resource, auth } = urlsOf(request);
      return Response.json(
        {
          resource,
          authorization_servers: [auth],
          bearer_methods_supported: ["header"],
        },
        // It may rest on forwarded headers, which no cache must hand to another
        // caller.
        { headers: { "cache-control": "no-store" } },
      );
    },

    challenge(request, headers) {
      const own = headers.get("www-authenticate") ?? "";
      if (!own.includes("resource_metadata=")) {
        // Clients read the first challenge. What the handler said follows it.
        const rest = own.replace(/^bearer\b[\s,]*/i, "");
        const metadata = urlsOf(request).resource + METADATA;
        headers.set(
          "www-authenticate",
          `Bearer resource_metadata="${metadata}"${rest && `, ${rest}`}`,
        );
      }
      if (policy.cors !== false) {
        headers.append("access-control-expose-headers", "WWW-Authenticate");
      }
    },
  };
}
