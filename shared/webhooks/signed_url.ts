import { Refusal } from "../http/refusals.ts";
import { ownPath, publicUrlReader } from "../public_urls.ts";
import type { Environment } from "../setup/environment.ts";

/** The spellings of the URL that a delivery was sent to. */
export type UrlReader = (request: Request) => string[];

/**
 * A gateway has changed the URL that a function sees. `given` is the function's
 * as the sender knows it, or empty.
 */
export function signedUrlReader(
  given: string,
  environment: Environment,
): UrlReader | Refusal {
  if (given) return (request) => spellings(sentTo(given, request, true));
  const read = publicUrlReader(undefined, environment);
  if (read instanceof Refusal) return read;
  return (request) => spellings(sentTo(read(request).resource, request, false));
}

/** A URL that was pasted from the sender's dashboard may have the route too. */
function sentTo(url: string, request: Request, isPasted: boolean): string {
  const [base] = url.split("?");
  const route = ownPath(request).replace(/^\/[^/]*/, "");
  const path = isPasted && base.endsWith(route)
    ? base
    : base.replace(/\/$/, "") + route;
  return path + (/\?.*/.exec(request.url)?.[0] ?? "");
}

/**
 * Twilio signs with a port or without one, by product. And a URL parser on the
 * way may have escaped an apostrophe.
 */
function spellings(url: string): string[] {
  const otherPort = url.replace(
    /^(https?:\/\/[^/?]*?)(:\d+)?(?=[/?]|$)/i,
    (_, origin: string, port?: string) =>
      port ? origin : `${origin}:${/^https/i.test(origin) ? 443 : 80}`,
  );
  const all = [url, otherPort].flatMap((one) => [
    one,
    one.replaceAll("%27", "'"),
  ]);
  return [...new Set(all)];
}
