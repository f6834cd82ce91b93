import type { Fetch } from "../lib/upstream.ts";

const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_HOPS = 5;

/**
 * Follows a redirect only within the origin, and never into Auth: `fetch` would
 * carry `apikey` wherever it is sent. Any other redirect is the answer.
 */
export async function withinOrigin(
  url: string,
  init: RequestInit,
  send: Fetch,
  hops = 0,
): Promise<Response> {
  const response = await send(url, { ...init, redirect: "manual" });
  const { status, headers } = response;
  const location = REDIRECTS.includes(status) && headers.get("location");
  if (
    !location || init.redirect || hops === MAX_HOPS ||
    !URL.canParse(location, url)
  ) return response;

  const target = new URL(location, url);
  const becomesGet = status === 303
    ? init.method !== "HEAD"
    : status < 303 && init.method === "POST";
  const next = becomesGet ? { ...init, method: "GET", body: null } : init;
  const isBarred = target.origin !== new URL(url).origin ||
    target.pathname.includes("/auth/v1/");
  if (isBarred || !canSendAgain(next)) return response;
  await response.body?.cancel();
  return withinOrigin(target.href, next, send, hops + 1);
}

/** A stream is used up by sending it. */
export function canSendAgain({ body }: RequestInit): boolean {
  return typeof body !== "object" || body === null ||
    !(Symbol.asyncIterator in body);
}
