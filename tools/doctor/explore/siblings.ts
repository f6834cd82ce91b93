import { variableSets } from "../hints/values.ts";
import type { Cast } from "../mocks/credentials.ts";
import { json } from "../mocks/effects.ts";
import type { Follow, Mocks } from "../mocks/mod.ts";
import type { Sandbox } from "../sandbox/mod.ts";
import { REQUEST_ID } from "../sandbox/protocol.ts";
import { type Bootable, start } from "./start.ts";

/** Each is a process of about 100 MB. */
const MAX_RUNNING = 3;

/** Runs the functions that one function calls, in the scene of that call. Each boots when it is first needed. */
export function siblingsAmong(
  functions: readonly Bootable[],
  cast: Cast,
  mocks: Mocks,
): { follow: Follow } & AsyncDisposable {
  const running = new Map<string, Promise<Sandbox | undefined>>();
  const busy = new Set<string>();

  const follow: Follow = async (slug, call, hasToken, scene) => {
    const sibling = functions.find((one) => one.slug === slug);
    if (!sibling || busy.has(slug)) return undefined;
    if (sibling.verifyJwt && !hasToken) {
      return json({ code: 401, message: "Invalid JWT" }, 401);
    }
    if (!running.has(slug) && running.size < MAX_RUNNING) {
      const [variables] = variableSets(sibling.hints);
      running.set(
        slug,
        start(sibling, cast, mocks, variables).catch(() => undefined),
      );
    }
    busy.add(slug);
    const answer = await (await running.get(slug))?.call(
      {
        method: call.method,
        url: call.url.replace("/functions/v1", ""),
        headers: { ...call.headers, [REQUEST_ID]: crypto.randomUUID() },
        body: call.body || undefined,
      },
      scene.answerTo(sibling.hints),
      scene.sql,
    ).catch(() => undefined);
    busy.delete(slug);
    scene.sentOut.push(answer?.sent ?? "");
    // One that failed has not shown what it does.
    return answer && answer.status > 0 && answer.status < 500
      ? { status: answer.status, headers: answer.headers, body: answer.whole }
      : undefined;
  };

  return {
    follow,
    async [Symbol.asyncDispose](): Promise<void> {
      for (const one of running.values()) {
        await (await one)?.[Symbol.asyncDispose]();
      }
    },
  };
}
