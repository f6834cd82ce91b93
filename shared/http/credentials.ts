import { sha256 } from "../lib/values.ts";
import { Refusal } from "./refusals.ts";

const MAX_KEY = 2 * 1024;
const MAX_AUTHORIZATION = 16 * 1024;

/** What a request presents, none of it checked yet. */
export interface Credentials {
  /** Empty when there is none. */
  readonly apikey: string;
  /**
   * `Authorization` without its `Bearer` scheme, if it had that. Null when
   * there is none.
   */
  readonly token: string | null;
  /** The SHA-256 of `token`, by which keys and verdicts are looked up. */
  readonly tokenDigest: string;
  readonly isBearer: boolean;
  /** The credentials in a WebSocket's query, used or not. */
  readonly inUrl: readonly string[];
  /** When the request came. Every wait on its behalf is counted from here. */
  readonly arrivedAt: number;
}

/**
 * Reads the headers and, since browsers cannot set any on a WebSocket, an
 * upgrade's query.
 */
export function readCredentials(
  request: Request,
  webSocket: boolean,
): Credentials | Refusal {
  let apikey = request.headers.get("apikey") ?? "";
  let authorization = request.headers.get("authorization");
  let inUrl: string[] = [];
  if (webSocket && isUpgrade(request)) {
    const query = new URL(request.url).searchParams;
    inUrl = [query.get("apikey") ?? "", query.get("access_token") ?? ""];
    apikey ||= inUrl[0];
    if (query.has("access_token")) authorization ??= `Bearer ${inUrl[1]}`;
  }
  if (
    apikey.length > MAX_KEY || (authorization?.length ?? 0) > MAX_AUTHORIZATION
  ) {
    return new Refusal("credentials_too_large");
  }
  const token = authorization &&
    authorization.replace(/^bearer([ \t]+|$)/i, "");
  return {
    apikey,
    token,
    tokenDigest: token ? sha256(token) : "",
    isBearer: token?.length !== authorization?.length,
    inUrl,
    arrivedAt: Date.now(),
  };
}

function isUpgrade({ method, headers }: Request): boolean {
  return method === "GET" &&
    headers.get("upgrade")?.toLowerCase() === "websocket";
}
