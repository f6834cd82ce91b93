import { misconfigured, type Refusal } from "./http/refusals.ts";
import type { Environment } from "./setup/environment.ts";

/**
 * Where the world finds a function, and the Auth server that signs its users
 * in.
 */
export interface PublicUrls {
  readonly resource: string;
  readonly auth: string;
}

const FUNCTIONS = "/functions/v1";

/**
 * An http(s) URL with no slash at its end, which is safe between a header's
 * quotes. Undefined for anything else.
 */
export function plainUrl(text: string): string | undefined {
  if (!/^https?:\/\/[^?#]+$/i.test(text) || !URL.canParse(text)) {
    return undefined;
  }
  const { href, host, username, password } = new URL(text);
  // The parser escapes a quote in a path, but lets one stand in a host.
  return username || password || !/^[\w.:[\]-]+$/.test(host)
    ? undefined
    : href.replace(/\/+$/, "");
}

/**
 * The path that a function sees, which starts with its slug. Some gateways
 * leave their own prefix on.
 */
export function ownPath(request: Request): string {
  return new URL(request.url).pathname.replace(/^\/functions\/v1(?=\/)/, "");
}

/**
 * Anybody can send a forwarded header, so those count only where nothing is
 * configured.
 */
export function publicUrlReader(
  url: string | undefined,
  { url: internal, slug, read }: Environment,
): ((request: Request) => PublicUrls) | Refusal {
  const variable = read("SUPABASE_PUBLIC_URL");
  if (variable && !plainUrl(variable)) {
    return misconfigured("SUPABASE_PUBLIC_URL is not a plain http(s) URL.");
  }
  // Plain HTTP means a name inside the project's own network, such as
  // kong:8000.
  const configured = plainUrl(variable) ??
    (internal.startsWith("https:") ? plainUrl(internal) : undefined) ??
    (url && projectOf(url));
  return (request) => {
    const project = configured ?? forwardedOrigin(request) ?? internal;
    const name = /^[\w-]*/.exec(slug || ownPath(request).slice(1));
    return {
      resource: url ?? `${project}${FUNCTIONS}/${name}`,
      auth: `${project}/auth/v1`,
    };
  };
}

function projectOf(functionUrl: string): string {
  const at = functionUrl.indexOf(`${FUNCTIONS}/`);
  return at < 0 ? new URL(functionUrl).origin : functionUrl.slice(0, at);
}

function forwardedOrigin({ headers, url }: Request): string | undefined {
  const own = new URL(url);
  // Behind several proxies, the first entry is the one that the client used.
  const forwarded = (part: string): string | undefined =>
    headers.get(`x-forwarded-${part}`)?.split(",")[0].trim();
  const protocol = forwarded("proto") || own.protocol.slice(0, -1);
  const host = forwarded("host") || own.host;
  const port = !/:\d+$/.test(host) && forwarded("port");
  const origin = `${protocol}://${host}${port ? `:${port}` : ""}`;
  return /^https?:\/\/[\w.:[\]-]{1,260}$/i.test(origin) && plainUrl(origin) ||
    plainUrl(own.origin);
}
