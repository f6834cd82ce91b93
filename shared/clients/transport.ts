import { type Fetch, readJson } from "../lib/upstream.ts";
import { pause } from "../lib/waiting.ts";
import type { Key } from "../setup/configured_keys.ts";
import { type Identity, mintedFor, type Project } from "./identity.ts";
import { climbs } from "./paths.ts";
import { canSendAgain, withinOrigin } from "./redirects.ts";

/**
 * What a client holds in place of a key, so that printing one gives nothing
 * away. It is random because a handler may pass on a header of its caller's.
 */
export const STAND_IN: string = `stand-in-${crypto.randomUUID()}`;

const CLIMBS = {
  code: "invalid_name",
  message: 'A name has ".." in its path.',
};
/** About 3 s in all. */
const CLOCK_PAUSES_MS = [100, 200, 400, 600, 800, 900];

/**
 * A `fetch` that calls the project as `identity`. Every call that carries a
 * caller's key or a picked one goes through here.
 */
export function fetchAs(
  project: Project,
  identity: Identity,
  base?: Fetch,
): Fetch {
  return async (input: RequestInfo | URL, init: RequestInit = {}) => {
    const url = String(input);
    if (climbs(url)) return Response.json(CLIMBS, { status: 400 });
    const path = url.slice(project.url.length);
    const service = path.split("/")[1];
    // Auth would let the token of an app key change its owner's account.
    const isShown = service !== "auth" ||
      path === "/auth/v1/user" && init.method === "GET";
    const minted = isShown ? identity.minted : undefined;
    const { revocation } = project;
    const pauses = [...CLOCK_PAUSES_MS];
    let choices = identity.choices ?? [];
    let key = revocation.firstLive(choices) ?? identity.key;
    while (true) {
      const headers = await headersFor(
        { ...identity, key, minted },
        service,
        init.headers,
      );
      const response = await withinOrigin(
        url,
        { ...init, headers },
        base ?? fetch,
      );
      if (response.status !== 401 || !canSendAgain(init)) return response;

      // What another function says is its own business, and may never end.
      const { body } = service === "functions"
        ? { body: {} }
        : await readJson(response.clone());
      if (service === "rest" && isClockFault(response, body)) {
        const wait = pauses.shift();
        if (!wait) return response;
        await pause(wait);
      } else {
        if (choices.length === 0 || !await isKeysFault(project, key, body)) {
          return response;
        }
        choices = choices.filter((other) => other !== key);
        const next = revocation.firstLive(choices);
        if (!next) return response;
        key = next;
      }
      await response.body?.cancel();
    }
  };
}

/** Fills in the credentials. One that the handler gave for this call stays. */
async function headersFor(
  identity: Identity,
  service: string,
  given: RequestInit["headers"],
): Promise<Headers> {
  const { key, session, presented } = identity;
  const headers = new Headers(given);
  const fill = (name: string, value: string | undefined): void => {
    if (headers.get(name)?.endsWith(STAND_IN) === false) return;
    if (value) headers.set(name, value);
    else headers.delete(name);
  };
  let apikey = key.text;
  let token = session?.token;
  if (service === "functions") {
    // Another function judges the caller for itself, and is never shown a
    // minted token.
    if (key.legacy) token ??= apikey;
    for (const [name, value] of Object.entries(presented ?? {})) {
      fill(name, value);
    }
  } else {
    apikey = key.translation?.apikey ?? apikey;
    token ??= await mintedFor(identity)?.fresh() ?? apikey;
  }
  fill("apikey", apikey);
  fill("authorization", token && `Bearer ${token}`);
  return headers;
}

/**
 * The gateway's clock can be ahead of the Data API's for a moment. Such a call
 * never ran.
 */
function isClockFault(
  { headers }: Response,
  body: Record<string, unknown>,
): boolean {
  // The answer to a HEAD request says it in the header alone.
  const reason = body.code === "PGRST303"
    ? body.message
    : headers.get("www-authenticate");
  return /issued at future/i.test(`${reason}`);
}

/**
 * A call that ran must not run again, so the gateway has to confirm that it
 * refused the key, or have said so.
 */
async function isKeysFault(
  { revocation }: Project,
  key: Key,
  body: Record<string, unknown>,
): Promise<boolean> {
  // The Data API and Auth give their own refusals a code, and the gateway does
  // not.
  if (body.code ?? body.error_code) return false;
  return await revocation.suspect(key) ?? /api ?key/i.test(`${body.message}`);
}
