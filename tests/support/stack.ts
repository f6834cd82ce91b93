import { startStack } from "../../tools/stack/mod.ts";
import { signUp } from "../../tools/stack/users.ts";

/** One test with a local stack and two users, and a step for each entry of `steps`. */
export function onStack(name, steps, options = () => ({})) {
  // PGlite sets the exit code of the process whenever Postgres raises an error.
  Deno.test(
    { name, sanitizeOps: false, sanitizeResources: false, sanitizeExit: false },
    async (t) => {
      await using stack = await startStack(await options());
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
