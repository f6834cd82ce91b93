import { pathToFileURL } from "node:url";
import { bootFunction } from "../../tools/local/runtime/boot.ts";
import { quietly } from "../../tools/local/database/api/quietly.ts";
import { startStack } from "../../tools/local/stack.ts";
import { signUp } from "../../tools/local/users.ts";

/**
 * Runs functions in the test's own process, where they are quick to restart and
 * see the clock that it moves.
 */
function hostHere() {
  const { serve: listen } = Deno;
  const stopping = new AbortController();
  let queue = Promise.resolve();
  async function start({ entrypoint }, variables) {
    for (const name of Object.keys(Deno.env.toObject())) {
      if (/^(SUPABASE|KEYGATE)_(?!OFFLINE)/.test(name)) Deno.env.delete(name);
    }
    for (const [name, value] of Object.entries(variables)) {
      Deno.env.set(name, value);
    }
    const serve = await bootFunction(
      `${pathToFileURL(entrypoint)}?worker=${crypto.randomUUID()}`,
    );
    const server = listen(
      {
        hostname: "127.0.0.1",
        port: 0,
        signal: stopping.signal,
        onListen() {},
      },
      (request) => quietly(() => serve(request)),
    );
    return { port: server.addr.port, ended: server.finished, stop() {} };
  }
  return {
    // They share one environment, so they boot one at a time.
    start: (...args) =>
      queue = queue.catch(() => {}).then(() => start(...args)),
    [Symbol.asyncDispose]: () => Promise.resolve(stopping.abort()),
  };
}

/** One test with a local stack and two users, and a step for each entry of `steps`. */
export function onStack(name, steps, options = () => ({})) {
  Deno.test(
    { name, sanitizeOps: false, sanitizeResources: false },
    async (t) => {
      await using stack = await startStack({
        host: hostHere(),
        ...await options(),
      });
      const { url, keys, database } = stack;
      const [a, b] = [await signUp(stack), await signUp(stack)];

      /** `route` is a method and a path, such as "GET /functions/v1/notes". */
      async function request(route, [apikey, token], body?) {
        const [method, path] = route.split(" ");
        const response = await fetch(url + path, {
          method,
          headers: {
            "content-type": "application/json",
            ...apikey && { apikey },
            ...token && { authorization: `Bearer ${token}` },
          },
          body: body?.constructor === Object ? JSON.stringify(body) : body,
        });
        const text = await response.text();
        const json = text ? JSON.parse(text) : undefined;
        const { status, headers } = response;
        return {
          status,
          headers,
          body: json,
          outcome: `${status} ${json?.code ?? ""}`.trim(),
        };
      }

      const pub = keys.publishable.default;
      const context = {
        stack,
        url,
        keys,
        a,
        b,
        request,
        // Who calls: a key, and maybe a token.
        signedOut: [pub],
        asA: [pub, a.token],
        asB: [pub, b.token],
        server: [keys.secret.default],
        call: (route, who, body?) =>
          request(route.replace(" ", " /functions/v1/"), who, body),
        sql: async (query) => (await database.postgres.query(query)).rows,
      };
      for (const [step, run] of Object.entries(steps)) {
        await t.step(step, () => run(context));
      }
    },
  );
}
